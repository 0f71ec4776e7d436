"""Convergence, predictive checks, calibration, plots and the report."""
