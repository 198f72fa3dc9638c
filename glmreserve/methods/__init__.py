"""The reserving methods, with one file or folder for each."""
