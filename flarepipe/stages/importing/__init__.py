"""`import`: a user's own samples to tensors.h5."""
