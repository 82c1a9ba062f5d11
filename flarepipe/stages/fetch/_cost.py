"""About what a fetch will cost."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from flarepipe._text import counted

_AIA_PIXELS_A_PATCH_PIXEL = 0.84  # at the centre of the disk
# Compressed sizes, from real files.
_BYTES_A_PATCH_PIXEL = 1.75
_BYTES_AN_AIA_PIXEL = 0.65
_BYTES_A_SYNOPTIC_FILE = 1.05e6


@dataclass(frozen=True)
class Cost:
    requests: int = 0
    bytes: int = 0
    seconds: float | None = None  # None where the service's speed is not known

    def __str__(self) -> str:
        moved = f"{counted(self.requests, 'request')} and {self.bytes / 1e9:.3f} GB"
        if not self.seconds:
            return moved
        minutes = max(1, round(self.seconds / 60))
        return f"{moved}, for " + (
            counted(minutes, "minute") if minutes < 90 else f"{minutes / 60:.1f} hours"
        )


def estimate(shapes: Iterable[tuple[int, int]], route: str, wavelengths: Collection[int]) -> Cost:
    """Of patches of these shapes, each with its AIA channels."""
    series = len({wavelength >= 1600 for wavelength in wavelengths})
    requests = size = 0.0
    for shape in shapes:
        rows, cols = (_AIA_PIXELS_A_PATCH_PIXEL * n + 24 for n in shape)
        size += _BYTES_A_PATCH_PIXEL * shape[0] * shape[1]
        if route == "rows":
            requests += 1 + 2 * len(wavelengths) + series / 20
            size += len(wavelengths) * (2**16 + _BYTES_AN_AIA_PIXEL * 4096 * rows)
        elif route == "cutout":
            requests += 1 + len(wavelengths) + series * 13  # an export takes about a minute of polls
            size += len(wavelengths) * _BYTES_AN_AIA_PIXEL * (rows + 96) * (cols + 96)
        else:
            requests += 1 + len(wavelengths)
            size += len(wavelengths) * _BYTES_A_SYNOPTIC_FILE
    return Cost(round(requests), round(size))
