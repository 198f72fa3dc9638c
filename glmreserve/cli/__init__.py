"""The ``glmreserve`` command."""
