"""One small triangle, and the texts from which the reader should get it."""

import pytest

import glmreserve as gr

_ROWS = [[1038.5, 1500, 1750], [990, 1400.25], [1200]]
CLEAN = gr.Triangle(gr.Triangle(_ROWS).cumulative.set_axis([2019, 2020, 2021]))
BODY = "2019,1038.5,1500,1750\n2020,990,1400.25,\n2021,1200,,\n"
WIDE = "origin,1,2,3\n" + BODY


def long_text(header, line="{0},{1},{2}"):
    """Write a line for each cell, from its origin, age, amount and calendar year, in that order."""
    lines = [header]
    for origin, row in zip(CLEAN.cumulative.index, _ROWS, strict=True):
        for age, amount in enumerate(row, start=1):
            lines.append(line.format(origin, age, amount, origin + age - 1))
    return "\n".join(lines)


def assert_refused(text, words, **options):
    """Check that reading a text is refused, with a message that matches `words`."""
    with pytest.raises(gr.DataError, match=words):
        gr.read_triangle(text, **options)
