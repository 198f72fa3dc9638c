"""Files to triangles, and tables to files."""
