"""Least squares on the logarithms of the increments."""
