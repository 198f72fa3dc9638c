"""What tells whether a regression fits: its residuals, its tests and its effects."""
