"""GOES classes, flare-list readers and the choice of flares.

Private: only what `flarepipe` itself exports is public.
"""
