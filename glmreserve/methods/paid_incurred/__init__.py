"""The classical methods on a paid and an incurred triangle together."""
