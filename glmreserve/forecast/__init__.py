"""Forecasts of future cells: their means, the variance of any weighted sum, and draws."""
