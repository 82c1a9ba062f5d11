"""The work folder and its file formats.

Private: only what `flarepipe` itself exports is public.
"""
