"""How fast JSOC is from here, as `fetch --check` measures it and a later estimate uses it."""

from dataclasses import asdict, dataclass
from typing import Self

from flarepipe.archive.source import Cache


@dataclass(frozen=True)
class Speed:
    """Times are in seconds."""

    query: float  # for each time of a list
    request: float  # for a file, however small
    rate: float  # bytes a second beyond that
    whole_file: int  # bytes of a level-1 file where Range is ignored, else 0
    export: float = 60.0  # a guess, unless one was tried

    def save(self, cache: Cache, url: str) -> None:
        cache.put({f"{url} speed": (asdict(self), True)})

    @classmethod
    def load(cls, cache: Cache, url: str) -> Self | None:
        stored = cache.get(f"{url} speed")
        return cls(**stored) if stored else None
