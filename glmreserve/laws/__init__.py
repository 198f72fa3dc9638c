"""What must hold for all results, as checks that can be run."""
