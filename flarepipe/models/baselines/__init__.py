"""The models that Tensor-GPST is compared with.

Internal: only what `flarepipe` itself exports is public.
"""
