"""GOES classes, flare lists and the choice of flares.

Internal: only what `flarepipe` itself exports is public.
"""
