"""Running fetch in this process, which is quicker than by the command line, and reading what it stored."""

from dataclasses import replace
from datetime import datetime, timedelta

import h5py
from astropy.io import fits

from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.stage import fetch
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.store.manifest import LeftOut, read_entries, read_samples, read_settings
from flarepipe.store.workdir import Workdir
from tests.standin.archive import Region
from tests.standin.flares import write_list
from tests.support import Heard

X_FLARE = (datetime(2011, 2, 15, 1, 56), "X2.2", 11158)
WANTED = datetime(2011, 2, 15, 0, 56)


def flares_of_11158(count):
    """M flares three hours apart, the first at the time of X_FLARE."""
    return [(X_FLARE[0] + timedelta(hours=3 * n), "M1.0", 11158) for n in range(count)]


def region_at(harp, noaa, lon, lat, time=X_FLARE[0]):
    return Region(harp, noaa, time - timedelta(days=lon / 13.2), lat)


class Folder:
    """A work folder, and the options that its fetches share."""

    def __init__(self, root, **options):
        root.mkdir(parents=True, exist_ok=True)
        self.workdir = Workdir(root / "work")
        self.list = write_list(root / "flares.csv", [X_FLARE])
        self.options = FetchOptions(**{"catalogs": [self.list], "channels": "aia171,hmi"} | options)
        self.heard = Heard()

    def fetch(self, flares=None, **changes):
        if flares is not None:
            write_list(self.list, flares)
        return fetch(self.workdir, replace(self.options, **changes), self.heard)

    @property
    def settings(self):
        return read_settings(self.workdir.manifest)

    @property
    def samples(self):
        return list(read_samples(self.workdir.manifest))

    @property
    def left_out(self):
        return [entry for entry in read_entries(self.workdir.manifest) if isinstance(entry, LeftOut)]

    @property
    def reasons(self):
        return [entry.reason for entry in self.left_out]

    def frame(self, channel, index=0):
        return self.samples[index].observation.frames[channel]

    def path(self, channel, index=0):
        return self.workdir.raw / self.frame(channel, index).path

    def image(self, channel, index=0):
        return fits.getdata(self.path(channel, index), header=True, memmap=False)

    def cutouts(self):
        """The content of every file of the manifest, by its name."""
        paths = (frame.path for sample in self.samples for frame in sample.observation.frames.values())
        return {path: (self.workdir.raw / path).read_bytes() for path in paths}

    def tensors(self):
        """Preprocess, and return the tensors in their own units."""
        preprocess(self.workdir, self.heard, jobs=1)
        with h5py.File(self.workdir.tensors) as file:
            return file["x"][:] * file["scale"][:]
