"""The triangle, its periods and its long table."""
