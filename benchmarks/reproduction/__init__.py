"""The parts of `benchmarks.reproduce`."""
