"""Berquist and Sherman's adjustments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import CLOSED, PAID, REPORTED, edited, quiet, said

OPEN = REPORTED - CLOSED


def incurred_at(adequacy):
    """Case reserves of 8 a claim that grow by 5% an origin, times an adequacy."""
    case = OPEN.cumulative.mul(8 * 1.05 ** np.arange(8), axis=0) * adequacy
    return gr.Triangle(PAID.cumulative + case)


def test_case_reserves_are_brought_to_the_latest_adequacy():
    calendar = np.add.outer(np.arange(8), np.arange(8))
    changed = incurred_at(1.1 ** (calendar - 7.0))
    steady = incurred_at(1.0)
    restated = gr.adjust_case_reserves(PAID, changed, OPEN, trend=0.05)
    assert_allclose(restated.cumulative, steady.cumulative)
    assert restated.kind == "incurred" and restated.original.latest.equals(changed.latest)
    assert restated.diagnostic.trend == pytest.approx(1.1 * 1.05 - 1)
    assert "Practice has changed" in str(restated.diagnostic)
    assert "No sign" in str(gr.adjust_case_reserves(PAID, steady, OPEN, 0.05).diagnostic)
    assert "restated" in str(gr.Mack(restated).fit().summary())
    assert restated.diagnostic.plot().has_data()
    none_open = edited(OPEN, (1970, 7, 0.0), cumulative=True)
    assert "stays as it was" in said(gr.adjust_case_reserves, PAID, changed, none_open, 0.05)[1]


def test_settlement_on_berquist_and_shermans_auto_data():
    restated = gr.adjust_settlement_rate(PAID, CLOSED, REPORTED)
    assert round(restated.cumulative.loc[1969, 2], 2) == 4284.53
    assert restated.latest.equals(PAID.latest) and restated.diagnostic.p_value < 0.01
    linear = gr.adjust_settlement_rate(PAID, CLOSED, REPORTED, interpolation="linear")
    found = [gr.Mack(x).fit().reserve for x in (restated, linear)]
    assert_allclose(found, [40_929.26, 42_605.24], atol=0.005)
    friedland = [0.433, 0.773, 0.886]
    assert_allclose(np.diag(restated.diagnostic.table.iloc[::-1])[:3], friedland, atol=0.002)
    again = gr.adjust_settlement_rate(restated, restated.closed_counts, REPORTED)
    assert_allclose(again.cumulative, restated.cumulative)


def test_slips_are_refused():
    with pytest.raises(gr.DataError, match="closed_counts first"):
        gr.adjust_settlement_rate(PAID, REPORTED, CLOSED)
    with pytest.raises(gr.DataError, match="falls or is missing in origin 1970, development 5"):
        gr.adjust_settlement_rate(PAID, edited(CLOSED, (1970, 5, -3.0)), REPORTED)
    with pytest.raises(gr.ModelError, match="such as 0.05"):
        gr.adjust_case_reserves(PAID, incurred_at(1.0), OPEN, trend=15)


def test_a_hindsight_test_of_restated_amounts_says_that_it_sees_the_future():
    restated = quiet(gr.adjust_settlement_rate, PAID, CLOSED, REPORTED)
    model = gr.ChainLadder(gr.Triangle(restated, kind="paid"))
    assert "see the future" in said(gr.stability, model, 2)[1]


def test_a_saved_fit_remembers_that_its_amounts_are_restated(tmp_path):
    restated = quiet(gr.adjust_settlement_rate, PAID, CLOSED, REPORTED)
    gr.save(gr.ChainLadder(restated).fit(), tmp_path / "fit.json")
    assert "see the future" in said(gr.stability, gr.load(tmp_path / "fit.json").refit(), 1)[1]


def test_a_refusal_keeps_its_cells_and_its_advice_as_values():
    amounts = PAID.cumulative
    amounts.iloc[0, 0] = 0.0
    with pytest.raises(gr.DataError, match="isn't positive") as refusal:
        gr.adjust_settlement_rate(quiet(lambda: gr.Triangle(amounts)), CLOSED, REPORTED)
    assert refusal.value._note.cells == ((amounts.index[0], amounts.columns[0]),)
    assert refusal.value._note.advice == {"interpolation": "linear"}
