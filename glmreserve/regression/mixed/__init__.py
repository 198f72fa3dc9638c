"""Random terms: their columns, their standard deviations, and the draws of their effects."""
