"""The three models that the paper compares the DPGM with."""
