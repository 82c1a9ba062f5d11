"""The unit of a user's pixels, from the many ways in which headers spell it."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import astropy.units as u

# Spellings that astropy does not know, or knows as something else. Pixels count for nothing.
_SPELLINGS = {
    r"\bcps\b": "DN/s",
    r"\b(dns?|adus?|cts?|cnts?|counts?|data[ _]?numbers?|digital[ _]?numbers?)\b": "DN",
    r"\b(s|secs?|seconds?)\b": "s",
    r"\b(pix|px|pixels?)\b": "pix",
    r"\b(g|gauss|gs)\b": "G",
    r"\bkg(auss)?\b": "kG",
    r"\b(mx|maxwells?)\b": "Mx",
    r"\btesla\b": "T",
    r"\bcm(?![a-z])": "cm",
    r"\bper\b": "/",
    r"\b(corrected|raw|intensity|none|unknown|n/a)\b|[\[\]${}]|\\mathrm": "",
}
_NORMALISED = re.compile(
    r"exp\w*([ _-]time)?[ _-]normali[sz]|normali[sz]e_exp"
    r"|(normali[sz](ed|ing|ation)|divided) (by|to|for|with) (the |its )?(exp|1 ?s)",
    re.I,
)
_DENIED = re.compile(r"\b(no|not|without|skip\w*|false)\b", re.I)


def seconds_in(cards: Mapping[str, Any]) -> float | None:
    """For AIA counts that are a rate, the seconds that it is per; None for counts in the whole exposure.

    Raises ValueError for any other unit.
    """
    for key in ("BUNIT", "PIXLUNIT"):
        text = str(cards.get(key, ""))
        unit = _unit(text)
        if unit in (u.DN, u.one):
            continue
        if unit is None or not unit.is_equivalent((u.DN / u.s, 1 / u.s)):
            raise ValueError(f"its {key} is {text!r}, and AIA is read in DN or DN/s only")
        return 1 / unit.to(u.DN / u.s if u.DN in unit.bases else 1 / u.s)
    return 1.0 if in_history(cards, _NORMALISED) else None


def gauss_in(cards: Mapping[str, Any]) -> float | None:
    """The gauss in one unit of a magnetogram; None if its unit is not one of a magnetic field."""
    unit = _unit(str(cards.get("BUNIT", "")))
    if unit in (u.one, u.G, u.Mx / u.cm**2):
        return 1.0
    return unit.to(u.G) if unit is not None and unit.is_equivalent(u.G) else None


def in_history(cards: Mapping[str, Any], step: re.Pattern[str]) -> bool:
    lines = str(cards.get("HISTORY", "")).splitlines()
    return any(step.search(line) and not _DENIED.search(line) for line in lines)


@lru_cache(maxsize=256)
def _unit(text: str) -> Any:
    """None if astropy can make nothing of it."""
    text = text.replace("⁻", "-").replace("¹", "1").replace("²", "2")
    text = re.sub(r"(?i)(?<![a-z])(dn|counts?)(?=s(ec)?[-^*])", r"\1 ", text.replace("_per_", "/"))
    for spelling, name in _SPELLINGS.items():
        text = re.sub(spelling, name, text, flags=re.I)
    try:
        unit = u.Unit(re.sub(r"^\((.*)\)$", r"\1", text.strip()))
    except (ValueError, TypeError):
        return None
    if not isinstance(unit, u.UnitBase):  # a magnitude or a logarithm
        return None
    powers = dict(zip(unit.bases, unit.powers, strict=True))
    return unit / u.pix ** powers.get(u.pix, 0)
