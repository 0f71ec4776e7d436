"""Simulation-based calibration."""

from dpgm_ppl.diagnostics.calibration.study import calibrate

__all__ = ["calibrate"]
