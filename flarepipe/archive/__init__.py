"""Clients for JSOC, HEK and NOAA, and the index of local folders.

Private: only what `flarepipe` itself exports is public.
"""
