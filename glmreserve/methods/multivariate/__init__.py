"""The multivariate chain ladder: each step is a seemingly unrelated regression over the lines."""
