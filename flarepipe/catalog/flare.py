"""One flare of a flare list, and the two scales on which its flux may be given."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal, cast, get_args

from flarepipe._errors import check_choice
from flarepipe.catalog.classes import class_of

# Operational classes up to GOES-15 are 0.7 times the true flux, which the "science" scale gives.
FluxScale = Literal["operational", "science"]
FLUX_SCALES: tuple[FluxScale, ...] = get_args(FluxScale)

_OPERATIONAL_FACTOR = 0.7
_SWITCH = datetime(2019, 12, 1)  # the month in which SWPC's lists moved to GOES-16


@dataclass(unsafe_hash=True)  # never changed in place; `frozen` would make a long list slow to build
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


def parse_flux_scale(text: str) -> FluxScale:
    check_choice(text, FLUX_SCALES, "flux scale", "--flux-scale")
    return cast(FluxScale, text)


def swpc_scale(peak_time: datetime) -> FluxScale:
    """The scale of a class that SWPC issued, where its satellite is unknown."""
    return "science" if peak_time >= _SWITCH else "operational"


def true_flux(flare: Flare) -> float:
    return flare.flux / _OPERATIONAL_FACTOR if flare.flux_scale == "operational" else flare.flux


def on_scale(flare: Flare, scale: FluxScale) -> Flare:
    """The same flare, with its flux and class as a list on `scale` would give them."""
    if flare.flux_scale == scale:
        return flare
    flux = true_flux(flare) * (_OPERATIONAL_FACTOR if scale == "operational" else 1)
    return replace(flare, flux=flux, goes_class=class_of(flux), flux_scale=scale)
