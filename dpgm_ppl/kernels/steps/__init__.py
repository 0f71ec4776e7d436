"""The steps of the DPGM's sweep: each hands a `Sweep`'s values to the conditionals of `updates`."""
