"""Figures drawn from plain tables. Nothing here knows a model."""
