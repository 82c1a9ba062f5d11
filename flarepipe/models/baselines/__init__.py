"""The models that Tensor-GPST is compared with."""
