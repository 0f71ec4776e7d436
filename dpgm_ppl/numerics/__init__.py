"""Fast random bits, gamma variates and fused loops, shared by the models and the kernels."""
