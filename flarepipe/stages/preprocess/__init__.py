"""`preprocess`: raw/ to tensors.h5.

Internal: only what `flarepipe` itself exports is public.
"""
