"""The check that `run` makes before its first stage."""

import inspect
from collections.abc import Mapping
from typing import Any

from flarepipe.evaluation.lineup import parse_models
from flarepipe.evaluation.splits import parse_kinds
from flarepipe.stages.preprocess.stage import check_window
from flarepipe.stages.shared.model_flags import override


def check_later_flags(flags: Mapping[str, Any]) -> None:
    """A slip in a flag of a later stage should not wait for hours of downloading to be found."""
    check_window(flags["crop"], flags["size"])
    override(**{name: flags[name] for name in inspect.signature(override).parameters if name in flags})
    parse_kinds(flags["split"])
    parse_models(flags["models"])
