"""Tensor-GPST, its solver and the models it is compared with: arrays only.

Private: only what `flarepipe` itself exports is public.
"""
