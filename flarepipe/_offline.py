"""Keeps astropy off the network: it uses the IERS and leap-second tables that it ships, however old."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def astropy_offline() -> Iterator[None]:
    """Put it around any use of astropy's times. The user's own settings are put back afterwards."""
    from astropy.utils import data, iers

    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
        data.conf.set_temp("allow_internet", False),
    ):
        yield
