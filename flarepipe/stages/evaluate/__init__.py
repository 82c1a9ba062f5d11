"""`evaluate`: tensors.h5 to scores/.

Internal: only what `flarepipe` itself exports is public.
"""
