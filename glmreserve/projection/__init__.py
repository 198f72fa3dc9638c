"""Projections of cumulative amounts step by step, their tails, and development patterns."""
