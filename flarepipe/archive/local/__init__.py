"""FITS files that the user already has.

Internal: only what `flarepipe` itself exports is public.
"""
