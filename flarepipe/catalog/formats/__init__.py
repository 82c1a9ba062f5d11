"""A reader for each kind of flare list.

Internal: only what `flarepipe` itself exports is public.
"""
