"""`preprocess`: raw/ to tensors.h5."""
