"""`fetch`: from a flare list to cutouts in raw/.

Internal: only what `flarepipe` itself exports is public.
"""
