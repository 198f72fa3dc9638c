"""What a triangle shows of itself, and how it is cut."""

import pickle

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import TA, edited, odp_square
from tests.triangle.examples import SMALL


def test_long_table():
    table = gr.Triangle(pd.DataFrame(SMALL, [2008, 2009, 2010], [12, 24, 36])).to_long()
    assert table.dev.tolist() == [1, 2, 3] * 3
    assert table.dev_label.tolist() == [12, 24, 36] * 3
    assert table.calendar.tolist() == [2008, 2009, 2010, 2009, 2010, 2011, 2010, 2011, 2012]
    assert table.observed.tolist() == (table.calendar <= 2010).tolist()
    kinds = table.dtypes.astype(str)
    assert kinds[:7].tolist() == ["int64"] * 3 + ["float64"] * 3 + ["bool"]


def test_is_immutable_and_pickles():
    frame = TA.cumulative
    tri = gr.Triangle(frame)
    frame.iloc[0, 0] = -1
    for table in (tri.cumulative, tri.to_long()):
        table.iloc[0, 0] = -1
    assert tri == TA == pickle.loads(pickle.dumps(tri))
    with pytest.raises(AttributeError, match="immutable"):
        tri.exposure = 1


def test_a_gap_makes_both_increments_unknown():
    tri = edited(TA, (2003, 4, np.nan), cumulative=True)
    assert tri.incremental.loc[2003].isna().tolist()[2:6] == [False, True, True, False]
    cell = tri.to_long().query("origin == 2003 and dev == 4").iloc[0]
    assert not cell.observed
    assert not cell.future
    assert tri.latest.equals(TA.latest)


def test_a_cut_square():
    square = odp_square(np.random.default_rng(0), 5)
    tri = gr.Triangle(pd.DataFrame(square, range(2001, 2006)), cumulative=False).as_of(2005)
    assert tri.cumulative.count(axis=1).tolist() == [5, 4, 3, 2, 1]
    assert tri.drop_diagonals(2).shape == (3, 3)
    with pytest.raises(gr.DataError, match="Nothing is left"):
        tri.drop_diagonals(5)


def test_displays_as_a_triangle_with_labels_as_text():
    assert "3,901,463" in repr(TA)
    page = gr.Triangle(pd.DataFrame(SMALL, ["<script>", "b", "c"]))._repr_html_()
    assert "&lt;script&gt;" in page
    assert "nan" not in page.lower()
