"""`fit`: tensors.h5 to model.h5.

Internal: only what `flarepipe` itself exports is public.
"""
