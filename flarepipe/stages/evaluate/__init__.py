"""`evaluate`: tensors.h5 to scores/."""
