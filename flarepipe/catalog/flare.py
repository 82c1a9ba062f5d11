"""One flare of a flare list."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

# Operational classes up to GOES-15 are 0.7 times the true flux, which the "science" scale gives.
FluxScale = Literal["operational", "science"]


@dataclass(frozen=True)
class Flare:
    """Times are UTC without a zone; `lon` and `lat` are Stonyhurst degrees, west and north positive."""

    peak_time: datetime
    goes_class: str
    flux: float  # W/m², on `flux_scale`
    flux_scale: FluxScale
    noaa: int | None = None
    lon: float | None = None
    lat: float | None = None
    start_time: datetime | None = None
    end_time: datetime | None = None

    @property
    def name(self) -> str:
        """Unique in a list without duplicates, and safe as a file name."""
        return f"{self.peak_time:%Y%m%dT%H%M%S}_{self.goes_class}_{self.noaa or 0}"
