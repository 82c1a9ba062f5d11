"""`import`: a user's own samples to tensors.h5.

Internal: only what `flarepipe` itself exports is public.
"""
