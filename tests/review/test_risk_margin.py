import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmreserve as gr
from tests.helpers import (
    RIEGEL,
    TA,
    R,
    odp_triangle,
    quarterly,
    quiet,
)

FIT = gr.ChainLadder(TA).fit()


@pytest.mark.parametrize("timing, shift", [("middle", 0.5), ("end", 0), ("start", 1)])
def test_present_value_is_a_weighted_sum(timing, shift):
    value, expected = (
        FIT.present_value(0.03, timing=timing),
        FIT.estimate(f"1.03 ** -(calendar - 2010 - {shift})"),
    )
    assert (value.mean, value.se) == pytest.approx((expected.mean, expected.se))
    assert f"at the {timing} of each year" in value.note


def test_quarters_are_discounted_as_quarters():
    fit = quiet(gr.GLM(quarterly()).fit)
    flows = fit.by_calendar().reserve.to_numpy()
    assert fit.present_value(0.04).mean == pytest.approx(
        flows @ 1.04 ** -((np.arange(len(flows)) + 0.5) / 4)
    )
    assert "3-month period" in fit.present_value(0.04).note


def test_every_form_of_curve():
    spot = 0.01 + 0.002 * np.arange(1, 10)
    expected = FIT.by_calendar().reserve @ (1 + spot) ** -np.arange(1, 10)
    for curve in (
        spot,
        {9: spot[-1], 1: spot[0]},
        pd.Series(spot, range(1, 10)),
        lambda t: 0.01 + 0.002 * t,
    ):
        assert FIT.present_value(curve, timing="end").mean == pytest.approx(expected)


@pytest.mark.parametrize(
    "rate", [3, [0.97, 0.94], np.nan, "3%", {2011: 0.01}, pd.Series([0.01, 0.02]), [], None]
)
def test_a_wrong_rate_is_refused(rate):
    with pytest.raises(gr.ModelError, match="rate"):
        FIT.present_value(rate)


def test_many_periods_of_unknown_length_get_a_warning():
    fit = gr.ChainLadder(odp_triangle(np.random.default_rng(0), 24, decay=0.1)).fit()
    with pytest.warns(gr.ReservingWarning, match="taken as a year"):
        fit.present_value(0.03)


def test_cost_of_capital_from_rs_one_year_errors():
    reserve = FIT.by_calendar().reserve[::-1].cumsum()[::-1].to_numpy()
    s = np.sqrt(np.log1p((R["taylor_ashe"]["cdr_se_by_future_period"] / reserve) ** 2))
    capital = stats.lognorm.ppf(0.995, s, scale=reserve * np.exp(-(s**2) / 2)) - reserve
    result = gr.risk_margin(FIT, discount=0.02)
    assert result.margin == pytest.approx(0.06 * capital @ 1.02 ** -np.arange(1, 10))
    same = gr.risk_margin(FIT, "quantile", q=result.confidence, discount=0.02)
    assert same.margin == pytest.approx(result.margin)


def test_without_a_one_year_formula_capital_follows_the_reserve():
    fit = gr.GLM(TA).fit().bootstrap(2000, seed=1)
    with pytest.warns(gr.ReservingWarning, match="in proportion"):
        table = gr.risk_margin(fit).table
    np.testing.assert_allclose(
        table.capital / table.reserve, fit.total.quantile(0.995) / fit.reserve - 1
    )
    with pytest.raises(gr.ModelError, match="no prediction error"):
        gr.risk_margin(bare := gr.CapeCod(RIEGEL, decay=0.9).fit())
    found = gr.risk_margin(bare, one_year="simulate")
    assert found.best_estimate == pytest.approx(bare.reserve) and 0.5 < found.confidence < 0.9


def test_a_reserve_near_zero_keeps_its_margin():
    def fit(x):
        return gr.ChainLadder(
            gr.Triangle([[100, 112, 108, 107], [120, 121, 119], [90, 99], [x]])
        ).fit()

    below, above = (quiet(gr.risk_margin, fit(x)) for x in (134, 135))
    assert below.best_estimate < 0 < above.best_estimate
    assert (above.margin, above.confidence) == pytest.approx(
        (below.margin, below.confidence), rel=0.02
    )
    with pytest.warns(gr.ReservingWarning, match="far too narrow"):
        fit(135).total.interval()
    assert "far too narrow" in str(fit(135).summary())


def test_estimation_error_alone_is_flagged():
    simulated = gr.GLM(TA).fit().bootstrap(500, seed=1, process=None)
    with pytest.warns(gr.ReservingWarning, match="no process error"):
        gr.risk_margin(simulated, "quantile")
    assert gr.compare({"a": simulated}).interval.item() == "percentile, no process"
