"""Channel names and their order."""

from flarepipe._errors import InputError

AIA_WAVELENGTHS = {f"aia{w}": w for w in (94, 131, 171, 193, 211, 304, 335, 1600)}
CHANNELS = (*AIA_WAVELENGTHS, "hmi", "pil")


def parse_channels(text: str) -> tuple[str, ...]:
    """The channels of a comma list, in the tensors' order."""
    names = {name.strip().lower() for name in text.split(",")} - {""}
    unknown = sorted(names - set(CHANNELS))
    if unknown or not names:
        cause = f"Unknown channel {', '.join(unknown)}" if unknown else "No channel was named"
        raise InputError(f"{cause}. Give --channels a comma list from: {', '.join(CHANNELS)}.")
    return tuple(name for name in CHANNELS if name in names)
