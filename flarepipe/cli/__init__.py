"""Flags, progress and printing."""

from flarepipe.cli._app import main

__all__ = ["main"]
