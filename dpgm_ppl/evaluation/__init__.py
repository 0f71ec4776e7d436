"""Scores, baselines and comparisons of specifications."""
