"""Periods, ages and dates: when each origin ran, and when each cell was valued."""
