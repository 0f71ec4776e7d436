"""The rate of a pair's events, and one module for each of its terms."""
