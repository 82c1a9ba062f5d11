"""The roles that a table's columns can have, the names that tell them, and the user's own choice."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

from flarepipe._errors import InputError
from flarepipe.catalog.times import has_date

_UNITS = re.compile(r"\(.*\)|\[.*\]|[ _](utc?|w[_/]?m_?2)$|\.jd1$|\b(arcsecs?|asec)$")
# Another frame, angle or unit of flux, or a fluence.
_OTHER_QUANTITY = re.compile(r"carr|\b(rad(ians?|ii)?|arcmin|r_?sun|ergs?|[muµμn]w)\b|\bj ?/? ?m")
_IN_ARCSEC = re.compile(r'\b(arcsec|asec)|[(\[]("|helioproj|hpc)')


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """Without case, spaces or punctuation, and with a unit only where it changes the meaning."""
    name = name[:200].lower()
    if not _OTHER_QUANTITY.search(name):
        name = _UNITS.sub("", name) + ("arcsec" if _IN_ARCSEC.search(name) else "")
    return re.sub(r"[^a-z0-9]", "", name)


class ColumnChoices:
    """What the user said with `--column ROLE=NAME`. NAME may also be a column's number, or "none".

    One command may read several tables. A choice holds for each that has such a role and such a column,
    so only `check_used`, after all are read, can tell that a choice was mistyped.
    """

    def __init__(self, given: Iterable[str] = ()) -> None:
        self.pairs: list[tuple[str, str]] = []
        for text in given:
            role, _, name = text.partition("=")
            if not (role.strip() and name.strip()):
                raise InputError(f"--column {text} is not ROLE=NAME. Write it as in --column peak=t_max.")
            self.pairs.append((role.strip(), name.strip()))
        self.used: set[tuple[str, str]] = set()
        self.roles_seen: dict[str, None] = {}
        self.names_seen: dict[str, None] = {}

    def check_used(self) -> None:
        for role, name in self.pairs:
            if (role, name) in self.used:
                continue
            if not self.names_seen:
                raise InputError(f"--column {role}={name} is for a table, and none was given. Leave it out.")
            raise InputError(
                f"--column {role}={name} fits no table that was read. Give a role from: "
                f"{', '.join(self.roles_seen)}; and a column from: {listing(list(self.names_seen))}."
            )


def listing(names: Sequence[str], most: int = 40) -> str:
    return ", ".join(name[:40] for name in names[:most]) + (", ..." if len(names) > most else "")


def _holds_a_date(cells: Sequence[str]) -> bool:
    return sum(map(bool, cells)) > 1 and any(map(has_date, cells))


class Merit(NamedTuple):
    """How like a header a row is."""

    is_complete: bool  # it names every role that is needed
    known: int  # how many of its names are known


@dataclass(frozen=True)
class Schema:
    """A kind of table. To teach flarepipe another name for a column, add it to the `names` of its role."""

    noun: str  # as in "it is not a flare list"
    names: Mapping[str, str]  # for each role, its names with spaces between; the earlier is preferred
    needs: Sequence[str]  # roles that must be there; "class flux" means either of the two
    is_record: Callable[[Sequence[str]], bool] = _holds_a_date  # tells a row of values from a header
    telltale: str = ""  # a pattern that the JSON or XML text of such a table holds
    choices: ColumnChoices = field(default_factory=ColumnChoices)

    def choosing(self, choices: ColumnChoices) -> Self:
        return replace(self, choices=choices, telltale="" if choices.pairs else self.telltale)

    @cached_property
    def known(self) -> dict[str, list[str]]:
        return {role: list(map(plain_name, names.split())) for role, names in self.names.items()}

    @cached_property
    def _roles_by_name(self) -> dict[str, set[str]]:
        chosen = [(role, [plain_name(name)]) for role, name, _ in self._choices]
        roles: dict[str, set[str]] = {}
        for role, names in [*self.known.items(), *chosen]:
            for name in filter(None, names):
                roles.setdefault(name, set()).add(role)
        return roles

    @cached_property
    def _choices(self) -> list[tuple[str, str, tuple[str, str]]]:
        """The role, the name and the pair as typed. Any known name of a role stands for it."""
        roles = {name: role for role, names in reversed(self.known.items()) for name in names}
        roles |= {plain_name(role): role for role in self.names}
        return [
            (roles[plain_name(typed)], name, (typed, name))
            for typed, name in self.choices.pairs
            if plain_name(typed) in roles
        ]

    def knows(self, title: str) -> bool:
        return plain_name(title) in self._roles_by_name

    def merit(self, cells: Sequence[str]) -> Merit:
        names = self._roles_by_name.keys() & map(plain_name, cells)
        roles = {role for name in names for role in self._roles_by_name[name]}
        return Merit(all(roles.intersection(either.split()) for either in self.needs), len(names))

    def chosen(self, header: Sequence[str]) -> dict[str, list[int]]:
        """The column that the user chose for each role, or none where the role is to stay empty."""
        self.choices.roles_seen |= dict.fromkeys(self.names)
        self.choices.names_seen |= dict.fromkeys(name or str(i) for i, name in enumerate(header, 1))
        chosen = {}
        for role, name, pair in self._choices:
            columns = [i for i, title in enumerate(header) if title == name]
            columns += [i for i, title in enumerate(header) if title.casefold() == name.casefold()]
            columns += [i for i, title in enumerate(header) if "" != plain_name(title) == plain_name(name)]
            columns += [i for i in range(len(header)) if name in (str(i + 1), f"column {i + 1}")]
            if columns or name.lower() == "none":
                chosen[role] = columns[:1]
                self.choices.used.add(pair)
        return chosen

    def not_found(self, role: str) -> list[str]:
        """The names that the user gave for a role, and that no table so far has had."""
        return [name for own, name, pair in self._choices if own == role and pair not in self.choices.used]

    def stated(self, role: str, values: Sequence[str]) -> str:
        """The one of `values` that the user gave for all rows, in place of a column; or nothing."""
        for chosen_role, name, pair in self._choices:
            if chosen_role == role and name.lower() in values:
                self.choices.used.add(pair)
                return name.lower()
        return ""
