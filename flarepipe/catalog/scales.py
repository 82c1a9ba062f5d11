"""The two flux scales of GOES classes, a factor 0.7 apart."""

from dataclasses import replace
from datetime import datetime
from typing import get_args

from flarepipe._errors import InputError
from flarepipe.catalog.classes import class_of
from flarepipe.catalog.flare import Flare, FluxScale

FLUX_SCALES: tuple[FluxScale, ...] = get_args(FluxScale)

_OPERATIONAL_FACTOR = 0.7
_SWITCH = datetime(2019, 12, 1)  # the month in which SWPC's lists moved to GOES-16
_FIRST_UNSCALED_SATELLITE = 16


def parse_flux_scale(text: str) -> FluxScale:
    if text not in FLUX_SCALES:
        raise InputError(f"Unknown flux scale {text!r}. Give --flux-scale one of: {', '.join(FLUX_SCALES)}.")
    return text


def swpc_scale(peak_time: datetime) -> FluxScale:
    """The scale of a class that SWPC issued, where its satellite is unknown."""
    return "science" if peak_time >= _SWITCH else "operational"


def satellite_scale(goes: int) -> FluxScale:
    return "science" if goes >= _FIRST_UNSCALED_SATELLITE else "operational"


def true_flux(flare: Flare) -> float:
    return flare.flux / _OPERATIONAL_FACTOR if flare.flux_scale == "operational" else flare.flux


def on_scale(flare: Flare, scale: FluxScale) -> Flare:
    """The same flare, with its flux and class as a list on `scale` would give them."""
    if flare.flux_scale == scale:
        return flare
    flux = true_flux(flare) * (_OPERATIONAL_FACTOR if scale == "operational" else 1)
    return replace(flare, flux=flux, goes_class=class_of(flux), flux_scale=scale)
