"""The errors that users see. Each message names the cause and the cure."""

from collections.abc import Sequence


class FlarepipeError(Exception):
    """Base of every error that flarepipe raises on purpose."""


class InputError(FlarepipeError, ValueError):
    """An option, array or file that cannot be used as given."""


class StoreError(FlarepipeError):
    """A file of the work folder that is missing, damaged, locked or too new."""


class ServiceError(FlarepipeError):
    """An archive that cannot be reached, or that refuses to go on."""


class SampleError(FlarepipeError):
    """Trouble that costs one sample and never the run.

    `reason` is a short fixed phrase by which samples are counted; `detail` is this sample's story.
    """

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}" if self.detail else self.reason


def known_names(text: str, known: Sequence[str], noun: str, flag: str) -> tuple[str, ...]:
    """The names of a comma list in any case, in the order of `known`; an error for any other name."""
    given = {name.strip().lower(): name.strip() for name in text.split(",") if name.strip()}
    unknown = sorted(given[key] for key in given.keys() - map(str.lower, known))
    if unknown or not given:
        cause = f"Unknown {noun} {', '.join(unknown)}" if unknown else f"No {noun} was named"
        raise InputError(f"{cause}. Give {flag} a comma list from: {', '.join(known)}.")
    return tuple(name for name in known if name.lower() in given)


def check_choice(value: str | None, known: Sequence[str], noun: str, flag: str) -> None:
    """None stands for a flag that was not given."""
    if value is not None and value not in known:
        raise InputError(f"Unknown {noun} {value!r}. Give {flag} one of: {', '.join(known)}.")
