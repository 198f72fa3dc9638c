"""Several segments as one model."""
