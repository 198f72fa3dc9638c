"""Many segments: fitting them in one call, adding them up, and back-testing them."""
