"""`flarepipe.read_flares`."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from astropy.table import MaskedColumn, Table
from astropy.time import Time

from flarepipe._errors import InputError
from flarepipe.stages.catalog import catalog_columns
from flarepipe.stages.progress import Collected

_NUMBERS = {"flux": (float, "W / m2"), "noaa": (int, None), "lon": (float, "deg"), "lat": (float, "deg")}


def read_flares(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]], *, flux_scale: str | None = None
) -> Table:
    """Read GOES flare lists of any known format, as ``flarepipe catalog`` does.

    Parameters
    ----------
    paths : path or list of paths
        Where several lists hold a flare, the first stands and the others fill in its unknowns.
    flux_scale : {"operational", "science"}, optional
        Convert every class to this scale. By default they are as listed.

    Returns
    -------
    astropy.table.Table
        A row for each flare, by ``peak_time`` (a `~astropy.time.Time`), with ``goes_class``, ``flux``,
        ``noaa``, and the Stonyhurst ``lon`` and ``lat``; the last three are masked where unknown.
        ``flux_scale`` is added where the dates do not tell it. ``meta["notes"]`` says how each list was read.

    Raises
    ------
    FlarepipeError
        If a file is no flare list. Rows that are skipped give a warning.

    Examples
    --------
    >>> import flarepipe, pathlib
    >>> _ = pathlib.Path("list.csv").write_text("peak,class,AR,location\\n2011-02-15 01:56,X2.2,1158,S20W12")
    >>> print(flarepipe.read_flares("list.csv")["peak_time", "goes_class", "noaa", "lon"])
         peak_time      goes_class  noaa lon
                                         deg
    ------------------- ---------- ----- ----
    2011-02-15T01:56:00       X2.2 11158 12.0
    """
    try:
        files = [
            Path(path).expanduser() for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)
        ]
    except TypeError:
        files = []
    if not files:
        raise InputError(
            f"read_flares needs the path of a flare list, or a list of paths, not {paths!r:.80}."
        )
    messages = Collected()
    columns = catalog_columns(files, flux_scale, messages)
    for message in messages.warnings:
        warnings.warn(message, stacklevel=2)

    table = Table(meta={"notes": messages.notes})
    peaks = [peak.isoformat() for peak in columns.pop("peak_time")]
    table["peak_time"] = Time(peaks, format="isot", scale="utc", precision=0)
    for name, values in columns.items():
        dtype, unit = _NUMBERS.get(name, (str, None))
        known = [0 if value is None else value for value in values]
        table[name] = MaskedColumn(known, mask=[value is None for value in values], dtype=dtype, unit=unit)
    return table
