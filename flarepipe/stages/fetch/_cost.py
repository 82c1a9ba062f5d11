"""About what a fetch will cost."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from flarepipe._text import counted
from flarepipe.archive.source import Cache
from flarepipe.stages.fetch.options import FetchOptions

_AIA_PIXELS_A_PATCH_PIXEL = 0.84  # at the centre of the disk
# Compressed sizes, from real files.
_BYTES_A_PATCH_PIXEL = 1.75
_BYTES_AN_AIA_PIXEL = 0.65
_BYTES_A_SYNOPTIC_FILE = 1.05e6


@dataclass(frozen=True)
class Speed:
    """How fast JSOC is from here, as `fetch --check` measures it. Times are in seconds."""

    query: float  # for each time of a list
    request: float  # for a file, however small
    rate: float  # bytes a second beyond that
    whole_file: int  # bytes of a level-1 file where Range is ignored, else 0
    export: float = 60.0  # a guess, unless one was tried

    def save(self, cache: Cache, url: str) -> None:
        cache.put({f"{url} speed": (asdict(self), True)})

    @staticmethod
    def load(cache: Cache, url: str) -> "Speed | None":
        stored = cache.get(f"{url} speed")
        return Speed(**stored) if stored else None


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
        duration = counted(minutes, "minute") if minutes < 90 else f"{minutes / 60:.1f} hours"
        return f"{moved}, for {duration}"


def estimate(shapes: Sequence[tuple[int, int]], options: FetchOptions, speed: Speed | None) -> Cost:
    """Of patches of these shapes, each with its AIA channels."""
    route, wavelengths = options.route, options.aia.values()
    series = 0 if route == "synoptic" else len({wavelength >= 1600 for wavelength in wavelengths})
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
    if speed is None:
        return Cost(round(requests), round(size))
    whole_files = len(shapes) * len(wavelengths) * speed.whole_file if route == "rows" else 0
    each_series = speed.query + speed.export if route == "cutout" else speed.query
    waiting = len(shapes) * series * each_series + requests * speed.request
    seconds = waiting + max(size, whole_files) / speed.rate
    return Cost(round(requests), round(size), seconds)
