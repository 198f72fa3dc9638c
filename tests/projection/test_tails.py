"""Tails have a timing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import RIEGEL, TA, mack, quiet, upper

FACTORS = 1 + 2 * 0.6 ** np.arange(1.0, 110)


def payments_by_year(factors):
    """Taylor-Ashe run off step by step, for as long as the factors last."""
    flows = np.zeros(len(factors))
    for age, latest in zip(range(9, -1, -1), TA.latest, strict=True):
        steps = np.diff(latest * np.cumprod([1, *factors[age:]]))
        flows[: len(steps)] += steps
    return flows


@pytest.mark.parametrize("tail", ["exponential", gr.Tail(start=4), FACTORS[9:].prod()])
def test_a_tail_is_paid_as_the_factors_decay(tail):
    fit, flows = gr.ChainLadder(TA, factors=FACTORS[:9], tail=tail).fit(), payments_by_year(FACTORS)
    assert_allclose(fit.by_calendar().reserve.iloc[:25], flows[:25])
    assert fit.by_calendar().reserve.sum() == pytest.approx(flows.sum())
    assert fit.next_period.mean == pytest.approx(flows[0])
    assert fit.present_value(0.05).mean == pytest.approx(flows @ 1.05 ** -(np.arange(109) + 0.5))
    assert fit.estimate("calendar_year <= 2013").mean == pytest.approx(flows[:3].sum())
    assert fit.estimate("calendar == 2012").se == pytest.approx(fit.by_calendar().se[2012])
    assert fit.completed.columns.tolist() == [*range(1, 11), "tail"]
    margin = quiet(gr.risk_margin, fit).table.reserve
    assert_allclose(margin.iloc[:12], flows[::-1].cumsum()[::-1][:12])
    simulated = fit.bootstrap(200, seed=1)
    assert simulated.by_calendar().reserve.sum() == pytest.approx(simulated.reserve)
    assert simulated.next_period.mean == pytest.approx(simulated.estimate("calendar == 2011").mean)


def test_start_and_until():
    odd = [9.0, 1.01, *FACTORS[2:9]]
    months = gr.Triangle(TA.cumulative.set_axis(range(12, 121, 12), axis=1))
    for tri, tail in ((TA, gr.Tail(start=3, until=15)), (months, gr.Tail(start=36, until=180))):
        fit = gr.ChainLadder(tri, factors=odd, tail=tail).fit()
        assert fit.tail == pytest.approx(FACTORS[9:14].prod())
        assert_allclose(fit.by_calendar().reserve, payments_by_year([*odd, *FACTORS[9:14]]))
    assert mack(TA, tail=gr.Tail(1.05, until=12)).by_calendar().index[-1] == 2021
    for tail, words in (
        (gr.Tail(until=20), "past the last development, 120"),
        (gr.Tail(start=3), "start"),
    ):
        with pytest.raises(gr.ReservingError, match=words):
            gr.ChainLadder(months, tail=tail).fit()


@pytest.mark.parametrize("size", [100, 1e6])
@pytest.mark.parametrize("curve", ["exponential", "inverse_power"])
def test_a_cent_in_a_flat_column_changes_nothing(size, curve):
    factors = np.array([1.6, 1.3, 1.2, 1.12, 1.08, 1.0, 1.04])
    flat = upper(np.outer(np.linspace(size, 2 * size, 8), np.cumprod([1, *factors])))
    cent = flat.copy()
    cent[0, 6:] *= 1 + 0.01 / cent[0, 6]
    a, b = (mack(gr.Triangle(x), tail=curve) for x in (flat, cent))
    assert b.tail == pytest.approx(a.tail) and "development 6" in b.warnings[0]
    assert curve != "exponential" or round(b.tail, 4) == 1.0646


@pytest.mark.parametrize("options", [{"tail": "exponential"}, {"last_sigma": "loglinear"}])
def test_a_cent_leaves_the_extrapolated_errors_alone(options):
    table = TA.incremental
    table[7] *= 0
    flat = mack(gr.Triangle(table, cumulative=False), **options)
    table.loc[2001, 7] = 0.01
    assert mack(gr.Triangle(table, cumulative=False), **options).se == pytest.approx(flat.se)


def test_a_prior_method_keeps_its_patterns_timing():
    pattern = gr.ChainLadder(RIEGEL, tail=1.1).fit()
    prior = pattern.by_origin().ultimate
    for given in (pattern, pattern.pattern, pattern.pattern.cumsum().iloc[:-1].tolist()):
        fit = gr.BornhuetterFerguson(RIEGEL, prior=prior, pattern=given).fit()
        pd.testing.assert_series_equal(fit.by_calendar().reserve, pattern.by_calendar().reserve)


def test_the_plot_shows_both_curves_against_the_factors():
    fit = gr.ChainLadder(TA, tail="exponential").fit()
    lines = {line.get_label(): line.get_ydata() for line in fit.plot_tail().lines}
    assert_allclose(lines["Factors"], fit.factors - 1)
    assert f"Exponential: {fit.tail:.4f} (in use)" in lines and len(lines) == 3
