"""Flags, progress and printing.

Private: only what `flarepipe` itself exports is public.
"""
