"""Flags, progress and printing: a module for each command.

Internal: only what `flarepipe` itself exports is public.
"""

from flarepipe.cli._app import main

__all__ = ["main"]
