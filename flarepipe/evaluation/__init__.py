"""Splits and scores.

Internal: only what `flarepipe` itself exports is public.
"""
