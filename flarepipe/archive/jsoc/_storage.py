"""Telling an outage of JSOC's storage from files that are on tape or gone.

One record looks the same in both: `NoDataDirectory`, or HTTP 404. So other records of its series, days and
years away, are called as witnesses. Storage works if any of them has a file.
"""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta

from flarepipe._errors import ServiceError
from flarepipe.archive.jsoc.client import EUV_SERIES, FILE, SHARP_SERIES, Jsoc
from flarepipe.archive.transport import RequestError

# Hours before much-studied X flares, whose files are the least likely to leave the disks.
_FAMOUS = (datetime(2011, 2, 15, 1), datetime(2017, 9, 6, 11), datetime(2024, 5, 14, 16))
_NEARBY = (timedelta(hours=-39), timedelta(days=14))


class Storage:
    def __init__(self, jsoc: Jsoc, warn: Callable[[str], None]) -> None:
        self._jsoc, self._warn = jsoc, warn
        self._online_at: dict[str, datetime] = {}  # by series
        self._written_off: set[tuple[str, bool]] = set()  # (series, download) that are not waited for again

    def saw_online(self, series: str, time: datetime) -> None:
        self._online_at[series] = time
        self._written_off.discard((series, False))

    def works(self, series: str, near: datetime, download: bool) -> bool:
        """Whether a witness has a file listed or, with `download`, sent. True without any witness."""
        try:
            has_witness = False
            for url in self._witnesses(series, near):
                has_witness = True
                if url and (not download or self._jsoc.transport.sends(url)):
                    return True
        except RequestError:
            return False
        return not has_witness

    def wait_for(self, series: str, near: datetime, download: bool) -> None:
        """Wait out an outage, if there is one. Raises ServiceError if it lasts and strikes HMI and AIA."""
        if (series, download) in self._written_off:
            return
        cause = f"its storage {'sends' if download else 'lists'} no file of {series}, from any date tried"
        try:
            self._jsoc.transport.wait_until(lambda: self.works(series, near, download), cause)
        except ServiceError:
            other = EUV_SERIES if series.startswith(SHARP_SERIES) else SHARP_SERIES
            if not self.works(other, near, download):
                raise
            self._written_off.add((series, download))
            self._warn(
                f"JSOC has no file of {series} online, though it has others. "
                "This run goes on without them, and a rerun asks again."
            )

    def _witnesses(self, series: str, near: datetime) -> Iterator[str]:
        """For each time that has records, the address of a file; empty if none of them has one."""
        for time in filter(None, (self._online_at.get(series), *(near + gap for gap in _NEARBY), *_FAMOUS)):
            if rows := self._jsoc.glance(series, time):
                yield next(filter(None, (self._jsoc.file_url(row.get(FILE, "")) for row in rows)), "")
