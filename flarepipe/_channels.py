"""Channel names and their order."""

from flarepipe._errors import known_names

AIA_WAVELENGTHS = {f"aia{w}": w for w in (94, 131, 171, 193, 211, 304, 335, 1600)}
CHANNELS = (*AIA_WAVELENGTHS, "hmi", "pil")
SEGMENTS = ("Br", "magnetogram")  # of a SHARP, which can be the hmi channel


def parse_channels(text: str) -> tuple[str, ...]:
    """The channels of a comma list, in the tensors' order."""
    return known_names(text, CHANNELS, "channel", "--channels")
