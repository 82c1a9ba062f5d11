"""Keeps astropy off the network: it uses the IERS and leap-second tables that it ships, however old."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


def keep_astropy_offline() -> None:
    """For the rest of a command's process."""
    for section, name, value in _settings():
        setattr(section, name, value)


@contextmanager
def astropy_offline() -> Iterator[None]:
    """For a while in a user's own process, whose settings are then put back."""
    with ExitStack() as stack:
        for section, name, value in _settings():
            stack.enter_context(section.set_temp(name, value))
        yield


def _settings() -> list[tuple[Any, str, object]]:
    from astropy.utils import data, iers

    return [
        (iers.conf, "auto_download", False),
        (iers.conf, "auto_max_age", None),
        (iers.conf, "iers_degraded_accuracy", "ignore"),
        (data.conf, "allow_internet", False),
    ]
