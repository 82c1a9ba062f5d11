"""`fit`: tensors.h5 to model.h5."""
