"""Flags, progress and printing: a module for each command."""

from flarepipe.cli._app import main

__all__ = ["main"]
