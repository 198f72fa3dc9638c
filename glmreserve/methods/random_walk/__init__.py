"""The random walk of the logarithm of the cumulatives."""
