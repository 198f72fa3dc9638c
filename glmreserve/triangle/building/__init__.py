"""The ways to build a triangle: from the user's tables, or from single payments."""
