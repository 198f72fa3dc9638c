"""Generalized linear models of the increments, and their bootstrap."""
