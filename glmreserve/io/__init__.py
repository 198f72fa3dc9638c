"""Reading triangles from files, and writing tables to files.

A file is read in steps, which `read` runs in order. `source` turns it into sheets of cells.
`locate` finds the tables on them, and `choose` picks one. `wide` or `long` reads that table's
rows, from which the triangle is built. Last, `doubts` warns of what looks misread.
"""
