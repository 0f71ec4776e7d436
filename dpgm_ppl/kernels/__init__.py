"""One module for each conditional, and the NumPyro kernels that sweep through them."""
