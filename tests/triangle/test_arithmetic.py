import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import CASE, INCURRED, MEDMAL_PAID, PAID, REPORTED, RIEGEL, TA, edited, said


def test_between_triangles():
    assert INCURRED - MEDMAL_PAID == CASE and MEDMAL_PAID + CASE == INCURRED
    assert_allclose((PAID / REPORTED).cumulative, PAID.cumulative / REPORTED.cumulative)
    assert_allclose((PAID / REPORTED * REPORTED).incremental, PAID.incremental)
    assert (INCURRED - MEDMAL_PAID).kind is None
    assert (PAID + PAID).kind == "paid"
    assert (PAID / 1000).kind == "paid"
    assert (1 / PAID).kind is None
    assert gr.Triangle(MEDMAL_PAID + CASE, kind="incurred").kind == "incurred"


def test_with_numbers_and_series_matched_by_label():
    table = RIEGEL.cumulative
    volumes = RIEGEL.exposure
    assert_allclose((RIEGEL / volumes[::-1]).cumulative, table.div(volumes, axis=0))
    assert_allclose((volumes[::-1] - RIEGEL).cumulative, table.rsub(volumes, axis=0))
    assert np.float64(2) * RIEGEL == RIEGEL * 2 == RIEGEL + RIEGEL == volumes / volumes * 2 * RIEGEL
    assert_allclose((RIEGEL + 5).cumulative, table + 5)
    assert "the exposure was not" in (RIEGEL * 2).notes[0]


def test_rows_in_another_order_and_two_books():
    words = TA.cumulative.iloc[:3, :2].set_axis(list("abc"))
    assert_allclose((gr.Triangle(words) + gr.Triangle(words[::-1])).cumulative, 2 * words)
    other = gr.Triangle(RIEGEL, exposure=1.0)
    assert_allclose((RIEGEL + other).exposure, RIEGEL.exposure + 1)


def test_known_increments_survive_a_gap():
    gap = edited(TA, (2003, 4, np.nan))
    assert_allclose((gap * 2 + gap).incremental, 3 * gap.incremental)


def test_what_does_not_match_is_named():
    with pytest.raises(gr.DataError, match="2010 is in only one"):
        TA + TA.drop_diagonals(1)
    with pytest.raises(gr.DataError, match="2010-12-31 and 2010-06-30"):
        TA - gr.Triangle(TA.cumulative.set_axis(range(6, 120, 12), axis=1))
    with pytest.raises(gr.DataError, match="differ in their ages"):
        TA + gr.Triangle(TA.cumulative.iloc[:, :5])
    with pytest.raises(gr.DataError, match="no value for origin 2001"):
        TA * pd.Series(1.0, range(2002, 2011))
    with pytest.raises(TypeError, match="Series by origin"):
        TA * np.ones(10)
    ratio, text = said(lambda: TA / edited(TA, (2010, 1, 0.0)))
    assert np.isnan(ratio.cumulative.loc[2010, 1]) and "origin 2010, development 1" in text
