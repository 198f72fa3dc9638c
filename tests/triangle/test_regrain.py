"""Longer periods, and valuations that lie further apart than the columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import CASES, ROWS, exact_payments, frame, from_payments, mack, quiet, said
from tests.triangle.examples import YEARS


def test_quarterly_valuations_by_year():
    tri = gr.read_triangle(CASES / "quarterly_valuations.csv", dev_grain="Y")
    factors = 2430 / 1230, 2420 / 1620
    assert mack(tri).reserve == pytest.approx(810 * factors[1] + 420 * np.prod(factors) - 1230)
    assert tri == gr.read_triangle(CASES / "quarterly_valuations.csv").to_grain(dev_grain="Y")
    by_age = gr.read_triangle(CASES / "quarterly_valuations.csv").cumulative
    assert gr.Triangle(by_age, dev_grain="Y") == tri


def test_quarters_valued_yearly_are_refused_with_a_cure_that_works():
    path = CASES / "quarters_valued_yearly.csv"
    tri = quiet(gr.read_triangle, path)
    for model in (gr.ChainLadder, gr.GLM, gr.RandomWalk):
        with pytest.raises(gr.DataError, match='grain="Y"'):
            model(tri).fit()
    for yearly in (gr.read_triangle(path, grain="Y"), tri.to_grain("Y")):
        assert_allclose(mack(yearly).by_origin().ultimate, [4 * 800] * 4)


def test_a_short_diagonal_is_named_and_can_be_projected():
    path = CASES / "short_diagonal.csv"
    tri, text = said(gr.read_triangle, path)
    with pytest.raises(gr.DataError, match='2024-09-30, is short.*dev_grain="Y".*"2023-12-31"'):
        gr.ChainLadder(tri).fit()
    september = [[300, 775, 1087.5, 1225], [322.5, 857.5, 1200], [292.5, 760], [300]]
    by_age = frame([[*ROWS[0][:3], 1225], [430, 1000, 1200], [390, 760], [300]], YEARS)
    by_year = pd.read_csv(path, index_col=0).set_axis(YEARS, axis=1)
    for call in (
        lambda: gr.read_triangle(path, dev_grain="Y"),
        lambda: tri.to_grain(dev_grain="Y"),
        lambda: gr.Triangle(by_age.set_axis([12, 24, 36, 48], axis=1), as_of="2024-09-30"),
        lambda: gr.Triangle(by_year, as_of="2024-09-30"),
    ):
        restated, text = said(call)
        assert "is short" in text and "interpolated" in text
        pd.testing.assert_frame_equal(
            restated.cumulative, frame(september, YEARS, [9, 21, 33, 45]), check_names=False
        )
    earlier = quiet(gr.read_triangle, path, as_of="2023-12-31")
    assert earlier == gr.Triangle(frame(ROWS, YEARS, [1, 2, 3, 4])).as_of(2023)


def test_to_grain_adds_exposures_and_keeps_what_is_paid():
    table, _ = exact_payments("2021-01", "2024-08", [10] * 30)
    quarters = from_payments(table, grain="Q", exposure=[30] * 14 + [20])
    years = quarters.to_grain("Y")
    assert years.exposure.tolist() == [120, 120, 120, 80]
    assert_allclose(mack(years).by_origin().loss_ratio.iloc[0], 3600 / 120)
    narrow = gr.Triangle(quarters.cumulative.iloc[:, :6]).to_grain("Y")
    assert narrow.latest.sum() == quarters.cumulative.iloc[:, :6].ffill(axis=1).iloc[:, -1].sum()
    increments = quarters.incremental
    increments.iloc[1, 0] = np.nan
    gap = gr.Triangle(increments, cumulative=False).to_grain("Y").incremental
    assert gap.isna().equals(years.incremental.isna() | (gap.isna() & (gap.index == 2021)[:, None]))
    assert gap.iloc[0, 1:].equals(years.incremental.iloc[0, 1:])
    assert "first 6 months" in said(from_payments(table, grain="M").to_grain, "Y", year_end=6)[1]
    for options, words in (
        ({"grain": "M"}, "can't be split"),
        ({"dev_grain": "Y"}, "grain='Y' too"),
    ):
        with pytest.raises(gr.DataError, match=words):
            quarters.to_grain(**options)
