"""Refits of a regression on many sets of pseudo-data at once, for the bootstrap."""
