"""The samplers of the rival models."""
