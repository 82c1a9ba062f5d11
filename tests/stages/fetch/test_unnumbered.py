"""Regions whose patch lists no NOAA number."""

import math
from datetime import datetime, timedelta
from statistics import median

import numpy as np
import pytest

from flarepipe._errors import InputError
from flarepipe.archive.harp_matching import UNNUMBERED
from flarepipe.archive.region_tracks import OTHER_FLARES, REGION_SUMMARIES, RegionTracks
from flarepipe.catalog.read import read_flare_list
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.regions import observe_regions
from flarepipe.stages.samples import read_samples
from flarepipe.store.tensors import open_tensors
from tests.stages.fetch.harness import region_at
from tests.support import Heard

PEAK = datetime(2014, 9, 10, 17, 45)  # of the X1.6 of NOAA 12158, at N14E02
DAY = timedelta(days=1)


def test_a_position_is_borrowed_from_the_regions_other_flares(jsoc, folder):
    jsoc.archive.regions = [region_at(1, (), 20, -30, PEAK), region_at(2, (), -6, -30, PEAK)]
    lenders = [(PEAK + n * DAY, "C1.0", 12158, 20 + 13 * n, -30) for n in (-2, 1)]
    misassigned = (PEAK - DAY / 2, "C1.0", 12158, -12, -30)
    others = [(PEAK - n * DAY, "C2.0", 12100) for n in range(1, 11)]
    flares = [(PEAK, "X1.6", 12158), (PEAK + DAY / 4, "B5.0", 12158), *lenders, misassigned, *others]
    assert folder.fetch(flares, channels="hmi,pil").borrowed == 2
    seen = {(s.observation.harp, s.observation.noaa_ars, s.observation.placed_by) for s in folder.samples}
    assert seen == {(1, (12158,), OTHER_FLARES)}

    folder.tensors()
    with open_tensors(folder.workdir.tensors) as tensors:
        assert len(set(read_samples(tensors).region)) == 1
        assert np.isfinite(tensors.covariates["history"]).all()


def test_a_list_with_no_positions_is_helped_by_noaas_summaries(jsoc, folder):
    jsoc.archive.regions = [region_at(4536, (), -2, 14, PEAK), region_at(4530, (), 8, -14, PEAK)]
    folder.fetch([(PEAK, "X1.6", 12158)], channels="hmi")
    seen = folder.samples[0].observation
    assert (seen.harp, seen.placed_by) == (4536, REGION_SUMMARIES)

    options = FetchOptions(channels="hmi", jsoc_url=jsoc.url)
    for name in {"noaa": 12158}, {"harp": 4536}:
        assert observe_regions(folder.workdir, options, seen.wanted_time, progress=Heard(), **name) == [seen]


def test_the_gap_is_named_where_no_position_helps(jsoc, folder):
    jsoc.archive.regions = [region_at(1, (), 40, -30, PEAK)]
    with pytest.raises(InputError, match=r"no HARP found.*numbers no HARP for NOAA 12135-12176"):
        folder.fetch([(PEAK, "X1.6", 12158)], channels="hmi")
    assert "for 1 flare of those regions" in folder.heard.warnings[-1]


def test_a_borrowed_position_does_not_choose_among_numbered_patches(jsoc, folder):
    jsoc.archive.regions = [region_at(1, (12000,), 0, 10, PEAK), region_at(2, (12000,), 30, 10, PEAK)]
    folder.fetch([(PEAK, "M1.0", 12000), (PEAK + DAY / 8, "M2.0", 12000, 31, 10)], channels="hmi")
    assert [(s.observation.harp, s.observation.placed_by) for s in folder.samples] == [(1, ""), (2, "")]


def in_the_gap(data, name):
    return [flare for flare in read_flare_list(data / "catalogs" / name).flares if flare.noaa in UNNUMBERED]


def test_the_real_flares_of_the_gap_get_a_position(data):
    flares = {f.name: f for f in in_the_gap(data, "hek_2010_2018.csv")}.values()  # none has one of its own
    tracks = RegionTracks(flares)
    placed = [f.goes_class[0] for f in flares if tracks.of_flare(f, f.peak_time).position]
    assert (len(flares), len(placed), placed.count("M") + placed.count("X")) == (275, 273, 18)


@pytest.mark.parametrize(("source", "degrees"), [(OTHER_FLARES, 2.5), (REGION_SUMMARIES, 3.8)])
def test_borrowed_positions_lie_near_the_real_ones(data, source, degrees):
    flares = in_the_gap(data, "goes-xrs-report_2014.txt")
    errors = []
    for flare in (flare for flare in flares if abs(flare.lon) <= 60):
        lenders = [other for other in flares if other is not flare and source == OTHER_FLARES]
        target = RegionTracks(lenders).of_region(flare.noaa, flare.peak_time)
        if target.borrowed == source:
            lon, lat = target.position
            errors.append(math.hypot((lon - flare.lon) * math.cos(math.radians(lat)), lat - flare.lat))
    assert len(errors) >= 130 and median(errors) < degrees and np.quantile(errors, 0.95) < 8.5
