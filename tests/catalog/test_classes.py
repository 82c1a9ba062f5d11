import numpy as np
import pytest

from flarepipe import FlarepipeError
from flarepipe.catalog.classes import class_of, flux_of_class, flux_of_label, label_of, parse_classes
from flarepipe.catalog.selection import NO_HARP, OTHER_CLASS, QUIET_HARP, not_selected
from tests.catalog.lists import flare


@pytest.mark.parametrize(
    ("text", "flux"),
    [
        ("A7.1", 7.1e-8),
        ("b1", 1e-7),
        ("C 3,4", 3.4e-6),
        ("M9.9", 9.9e-5),
        ("X17.", 1.7e-3),
        ("X28.0", 2.8e-3),
        ("X28+", 2.8e-3),
        ("M5.2/2B", 5.2e-5),
    ],
)
def test_flux_of_a_class(text, flux):
    assert flux_of_class(text) == flux


@pytest.mark.parametrize("text", ["", "M", "Z1.0", "A0.0", "M-1", "M1.0.0", "1.0"])
def test_what_is_no_class_is_refused(text):
    with pytest.raises(FlarepipeError, match="not a GOES class"):
        flux_of_class(text)


def test_every_class_survives_the_trip_through_its_label():
    classes = [f"{c}{n / 10:.1f}" for c in "ABCMX" for n in range(10, 300 if c == "X" else 100)]
    labels = label_of(np.array([flux_of_class(text) for text in classes]))
    assert np.all(np.diff(labels) > 0)
    assert [class_of(flux) for flux in flux_of_label(labels)] == classes


def test_a_flux_that_rounds_up_takes_the_next_letter():
    assert [class_of(flux) for flux in (9.94e-6, 9.96e-6, 4e-9)] == ["C9.9", "M1.0", "A0.4"]


def test_labels_leave_the_papers_gap_between_b_and_m():
    assert label_of(flux_of_class("B9.9")) < -0.5
    assert label_of(flux_of_class("M1.0")) == 0.5


def test_class_letters():
    assert parse_classes("x, b,M,b") == ("B", "M", "X")
    with pytest.raises(FlarepipeError, match="Unknown GOES class M5"):
        parse_classes("B,M5")


def test_the_papers_choice_goes_by_harp_and_gives_reasons():
    big, sibling, quiet, middling, lost, lost_weak = flares = [
        flare(f"2012-03-0{day}T12:00", goes_class, noaa)
        for day, (goes_class, noaa) in enumerate(
            [
                ("X1.0", 11401),
                ("B5.0", 11402),
                ("B2.0", 11403),
                ("C1.0", 11401),
                ("M1.0", None),
                ("B1.0", None),
            ],
            1,
        )
    ]
    harps = {big: 7, sibling: 7, quiet: 8, middling: 7, lost: None, lost_weak: None}

    def chosen(select, classes):
        return [flare for flare in flares if flare not in not_selected(harps, select, classes)]

    assert chosen("paper", "BMX") == [big, sibling]
    left_out = not_selected(harps, "paper", "BMX")
    assert left_out == {quiet: QUIET_HARP, middling: OTHER_CLASS, lost: NO_HARP, lost_weak: NO_HARP}
    assert chosen("all", "BC") == [sibling, quiet, middling]
    assert chosen("paper", "B") == [sibling]
