"""The network type, readers, time windows, hold-outs and synthetic networks. No JAX."""
