"""The work folder that every stage takes, for callers that may not import `store`."""

from flarepipe.store._workdir import Workdir

__all__ = ["Workdir"]
