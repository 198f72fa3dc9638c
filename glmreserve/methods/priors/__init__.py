"""Methods that spread a prior ultimate over a development pattern."""
