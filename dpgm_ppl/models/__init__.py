"""Declarative NumPyro models and their distributions. No inference."""
