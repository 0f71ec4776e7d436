"""The NumPyro kernels, the plan of their sweep, and in `updates` its conditionals."""
