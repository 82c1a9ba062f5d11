"""`flarepipe.read_flares`."""

import io
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from astropy.table import MaskedColumn, Table
from astropy.time import Time

from flarepipe._errors import InputError
from flarepipe.stages.catalog import catalog_columns
from flarepipe.stages.progress import Collected

_NUMBERS = {"flux": (float, "W / m2"), "noaa": (int, None), "lon": (float, "deg"), "lat": (float, "deg")}


def read_flares(
    paths: Any, *, flux_scale: str | None = None, columns: Mapping[str, str | int] | None = None
) -> Table:
    """Read GOES flare lists of any known format, as ``flarepipe catalog`` does.

    Parameters
    ----------
    paths : path, `pandas.DataFrame` or `astropy.table.Table`, or a list of them
        A path is a file, a folder or a tar. Where several lists hold a flare, the first stands
        and the others fill in its unknowns.
    flux_scale : {"operational", "science"}, optional
        Convert every class to this scale. By default they are as listed.
    columns : dict, optional
        The column for a role, as ``--column`` gives it: ``{"peak": "t_max", "class": "CMX"}``.
        ``{"scale": "science"}`` states the flux scale that the list is on.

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
    is_many = isinstance(paths, Iterable) and not (_is_table(paths) or isinstance(paths, str | Mapping))
    given = list(paths) if is_many else [paths]
    if not given or not all(_is_table(one) or isinstance(one, str | os.PathLike) for one in given):
        raise InputError(f"read_flares needs flare lists as paths, DataFrames or Tables, not {paths!r:.80}.")
    if not isinstance(columns, Mapping | None):
        raise InputError(f"columns is {columns!r:.80}. Give a dict such as {{'peak': 't_max'}}.")
    sources: dict[str, Path | bytes] = {}
    for number, one in enumerate(given, 1):
        if _is_table(one):
            sources[f"{type(one).__name__} {number}"] = _as_csv(one).encode(errors="replace")
        else:
            sources[os.fsdecode(one)] = Path(os.fsdecode(one)).expanduser()
    messages = Collected()
    try:
        chosen = [f"{role}={name}" for role, name in (columns or {}).items()]
        flares = catalog_columns(sources, flux_scale, chosen, messages)
    except InputError as error:
        raise InputError(_in_python(str(error))) from None
    for message in messages.warnings:
        warnings.warn(_in_python(message), stacklevel=2)

    table = Table(meta={"notes": list(map(_in_python, messages.notes))})
    peaks = [peak.isoformat() for peak in flares.pop("peak_time")]
    table["peak_time"] = Time(peaks, format="isot", scale="utc", precision=0)
    for name, values in flares.items():
        dtype, unit = _NUMBERS.get(name, (str, None))
        known = [0 if value is None else value for value in values]
        table[name] = MaskedColumn(known, mask=[value is None for value in values], dtype=dtype, unit=unit)
    return table


def _is_table(value: object) -> bool:
    return isinstance(value, Table) or (hasattr(value, "to_csv") and hasattr(value, "columns"))


def _as_csv(table: Any) -> str:
    """So that a table in memory is read and checked exactly as its file would be."""
    if not isinstance(table, Table):
        return table.to_csv(index=table.index.dtype.kind != "i" or any(table.index.names))
    table = Table(table, copy=False)
    for name in table.colnames:
        column = table[name]
        if isinstance(column, Time):
            table.replace_column(name, Time(column.utc, format="isot"))
        elif len(column.shape) > 1:
            table.remove_column(name)
        elif unit := getattr(column, "unit", None):
            usual = next(filter(unit.is_equivalent, ("W / m2", "deg")), None)
            if usual and unit != "arcsec":
                table.replace_column(name, column.value * unit.to(usual))
            else:
                table.rename_column(name, f"{name} [{unit}]")
    text = io.StringIO()
    table.write(text, format="ascii.csv")
    return text.getvalue()


def _in_python(message: str) -> str:
    """With the arguments of `read_flares` in place of the flags of the command."""
    message = re.sub(r"--column (')?(\w+)=((?(1)[^']+|[\w-]+))'?", r"columns={'\2': '\3'}", message)
    return re.sub(r"--flux-scale (operational|science)", r"flux_scale='\1'", message)
