"""The work folder and its file formats.

Internal: only what `flarepipe` itself exports is public.
"""
