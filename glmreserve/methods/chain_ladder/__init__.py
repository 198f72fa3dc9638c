"""The chain ladder as weighted regressions, with Mack's errors."""
