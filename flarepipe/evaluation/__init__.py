"""Splits and scores.

Private: only what `flarepipe` itself exports is public.
"""
