"""Running chains, the fit, label alignment, prediction and saving."""
