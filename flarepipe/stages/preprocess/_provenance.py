"""Moved to stages/shared/provenance.py."""

from flarepipe.stages.shared.provenance import CalibrationTally, announce, frame_columns

__all__ = ["CalibrationTally", "announce", "frame_columns"]
