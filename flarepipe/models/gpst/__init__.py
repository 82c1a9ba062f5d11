"""Tensor-GPST and its solver.

Internal: only what `flarepipe` itself exports is public.
"""
