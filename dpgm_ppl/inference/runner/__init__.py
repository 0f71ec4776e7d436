"""Chains, the executors that run them, and their checkpoints."""
