"""One module for each command, which is imported only when it is run."""
