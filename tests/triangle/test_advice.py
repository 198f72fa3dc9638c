"""Refusals and notes on the data hold their advice and their cells as values."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import CASES, TA, edited, quiet
from tests.triangle.examples import LONG_KEYS, observed_rows


def refusal_of(call, *args, **options):
    with pytest.raises(gr.DataError) as caught:
        call(*args, **options)
    return caught.value._note


def test_a_repeated_cell_is_recorded_with_its_cure():
    rows = observed_rows(TA)
    rows = pd.concat([rows, rows.query("origin == 2003 and dev == 2")])
    note = refusal_of(gr.Triangle.from_long, rows, **LONG_KEYS)
    assert note.cells == ((2003, 2),)
    assert note.advice == {"duplicates": "sum"}


def test_segments_are_offered_a_sum_only_where_their_cells_repeat():
    rows = pd.concat(observed_rows(TA).assign(line=name) for name in ("motor", "fire"))
    rows = rows[["origin", "dev", "cumulative", "line"]]
    note = refusal_of(gr.Triangle.from_long, rows, **LONG_KEYS)
    assert note.advice == {"by": "line", "duplicates": "sum"}

    rows["premium"] = np.where(rows.line == "motor", 100, 200)
    note = refusal_of(gr.Triangle.from_long, rows, exposure="premium", **LONG_KEYS)
    assert note.advice == {"by": "line"}


def test_each_cure_of_a_short_diagonal_can_be_passed_as_it_is():
    path = CASES / "short_diagonal.csv"
    note = quiet(gr.read_triangle, path)._notes[-1]
    assert note.advice == {"dev_grain": "Y", "as_of": "2023-12-31"}
    for name, value in note.advice.items():
        cured = quiet(gr.read_triangle, path, **{name: value})
        assert quiet(gr.ChainLadder(cured).fit).reserve > 0


def test_a_lost_last_column_records_its_cell():
    (note,) = quiet(edited, TA, (2001, 10, np.nan))._notes
    assert note.cells == ((2001, 10),)
