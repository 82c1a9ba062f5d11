"""Keeps astropy off the network."""


def keep_astropy_offline() -> None:
    """Use the IERS and leap-second tables that astropy ships, however old they are."""
    from astropy.utils import data, iers

    iers.conf.auto_download = False
    iers.conf.auto_max_age = None
    iers.conf.iers_degraded_accuracy = "ignore"
    data.conf.allow_internet = False
