"""Results in a file that every later release opens, and that runs nothing when it does."""
