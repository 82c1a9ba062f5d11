"""Tensor-GPST and its solver."""
