"""A share of results is what fitting that share of the data would give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import INCURRED, MEDMAL_PAID, RIEGEL, TA, lines, quarterly, quiet, said

BY_ORIGIN = pd.Series(np.linspace(0.5, 1.0, 10), TA.cumulative.index)
AMOUNTS = ["latest", "ultimate", "reserve", "se", "process_se", "parameter_se"]


def times(triangle, factor):
    exposure = None if triangle.exposure is None else triangle.exposure * factor
    return gr.Triangle(triangle * factor, exposure=exposure)


def selection(paid, incurred):
    fits = {"paid": gr.Mack(paid, tail=1.5).fit(), "incurred": gr.Mack(incurred).fit()}
    return quiet(gr.select, fits, {"paid": 0.4, "incurred": 0.6})


@pytest.mark.parametrize("model", [gr.ChainLadder, gr.GLM, gr.CapeCod, gr.Additive])
def test_it_is_the_fit_of_that_share_of_the_data(model):
    ours = model(RIEGEL).fit() * 0.8
    theirs = model(times(RIEGEL, 0.8)).fit()
    assert ours.triangle == theirs.triangle
    for table in ("by_origin", "by_calendar"):
        assert_allclose(getattr(ours, table)(), getattr(theirs, table)(), rtol=1e-7)
    assert_allclose(ours.completed, theirs.completed, rtol=1e-7)
    columns = ["incremental", "exposure", "fitted", "se", "low", "high"]
    assert_allclose(ours.predict()[columns], theirs.predict()[columns], rtol=1e-7)
    assert ours.present_value(0.03).se == pytest.approx(theirs.present_value(0.03).se)
    assert quiet(gr.risk_margin, ours).margin == pytest.approx(quiet(gr.risk_margin, theirs).margin)


def test_a_factor_for_each_origin_is_a_weighted_sum():
    fit = gr.ChainLadder(TA).fit()
    net = fit * BY_ORIGIN.iloc[::-1]  # matched by label
    weighted = fit.estimate(np.outer(BY_ORIGIN, np.ones(10)))
    assert [net.reserve, net.se] == pytest.approx([weighted.mean, weighted.se])
    assert_allclose(net.by_origin()[AMOUNTS], fit.by_origin()[AMOUNTS].mul(BY_ORIGIN, axis=0))


def test_the_one_year_formula_holds_for_a_factor_in_each_origin():
    net = gr.ChainLadder(TA).fit() * BY_ORIGIN
    view = net.one_year()
    assert np.hypot.reduce(view.run_off().se) == pytest.approx(net.se)
    assert net.one_year("simulate", seed=1).total.se == pytest.approx(view.total.se, rel=0.05)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gr.GLM(TA).fit(),
        lambda: selection(MEDMAL_PAID, INCURRED),
        lambda: gr.GLM(lines(count=2, n=6), "C(segment):C(origin) + C(dev)").fit(),
    ],
)
def test_its_replicates_are_that_share_of_the_fits(make):
    fit = quiet(make)
    expected = 0.8 * quiet(fit.bootstrap, 100, seed=1).samples
    assert_allclose(quiet((fit * 0.8).bootstrap, 100, seed=1).samples, expected)
    assert_allclose((0.8 * quiet(fit.bootstrap, 100, seed=1)).samples, expected)


def test_it_can_be_taken_before_or_after_any_other_view():
    part = quiet(gr.ChainLadder(quarterly()).fit)
    assert_allclose(
        quiet(lambda: part * 0.8).earned().by_origin(), (part.earned() * 0.8).by_origin()
    )
    incurred = gr.ChainLadder(INCURRED).fit()
    assert_allclose(
        (incurred * 0.8).unpaid(MEDMAL_PAID * 0.8).by_origin(),
        (incurred.unpaid(MEDMAL_PAID) * 0.8).by_origin(),
    )
    fits = {name: gr.Mack(triangle).fit() for name, triangle in lines().items()}
    assert_allclose(
        gr.combine({name: fit * 0.8 for name, fit in fits.items()}, 0.3).by_segment(),
        (gr.combine(fits, 0.3) * 0.8).by_segment(),
    )


def test_a_selection_of_shares_is_a_share_of_the_selection():
    whole = selection(MEDMAL_PAID, INCURRED)
    ours = quiet(gr.select, {name: fit * 0.8 for name, fit in whole.fits.items()}, whole.weights)
    columns = [*AMOUNTS, "case", "ibnr"]
    assert_allclose(ours.by_origin()[columns], 0.8 * whole.by_origin()[columns])
    year, whole_year = (quiet(x.one_year, "simulate", n=200, seed=1) for x in (ours, whole))
    assert year.total.se == pytest.approx(0.8 * whole_year.total.se)
    tests = [quiet(gr.stability, x, 1).table for x in (ours, whole)]
    assert_allclose(tests[0][["expected", "actual"]], 0.8 * tests[1][["expected", "actual"]])


@pytest.mark.parametrize("share_first", [False, True])
def test_its_bridge_is_that_share_of_the_bridge(share_first, tmp_path):
    before = selection(MEDMAL_PAID.drop_diagonals(1), INCURRED.drop_diagonals(1))
    after = selection(MEDMAL_PAID, INCURRED)
    expected = 0.8 * quiet(gr.roll_forward, before, after).by_origin()
    opening = before * 0.8
    if share_first:
        shares = {name: fit * 0.8 for name, fit in before.fits.items()}
        opening = quiet(gr.select, shares, before.weights)
    gr.save(opening, tmp_path / "net.json")
    for same in (opening, gr.load(tmp_path / "net.json")):
        assert_allclose(quiet(gr.roll_forward, same, after * 0.8).by_origin(), expected, atol=1e-3)


def test_it_is_saved_updated_and_fitted_again(tmp_path):
    net = gr.ChainLadder(TA).fit() * BY_ORIGIN
    gr.save(net, tmp_path / "net.json")
    loaded = gr.load(tmp_path / "net.json")
    refit, warnings = said(loaded.refit)
    assert not warnings and refit.by_origin().equals(net.by_origin())
    assert (loaded * 0.5).one_year().total.se == pytest.approx(0.5 * net.one_year().total.se)
    assert net.update(last=3).reserve == (gr.ChainLadder(TA, last=3).fit() * BY_ORIGIN).reserve


def test_either_side_and_any_kind_of_number():
    fit = gr.ChainLadder(TA).fit()
    factors = BY_ORIGIN.copy()
    nets = [fit * factors, factors * fit, fit * factors.to_dict()]
    factors[:] = 0.0
    assert len({net.update().reserve for net in nets}) == 1 and nets[0].update().reserve > 0
    assert (np.float32(0.5) * fit).reserve == (fit * np.int64(2) * 0.25).reserve
    assert (fit * 0).reserve == (fit * 0).se == 0


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (-0.2, "at least 0"),
        (np.nan, "missing"),
        (BY_ORIGIN.iloc[1:], "no value for origin 2001"),
        ("0.8", "not by a str"),
        (TA, "not by a Triangle"),
    ],
)
def test_a_wrong_factor_is_refused(factor, words):
    with pytest.raises(gr.ReservingError, match=words):
        gr.ChainLadder(TA).fit() * factor


@pytest.mark.parametrize("share", [0.8, 1.1])
def test_later_amounts_without_the_share_are_warned_of(share):
    june = quarterly().drop_diagonals(2)
    net = quiet(gr.ChainLadder(june.to_grain(dev_grain="Y")).fit) * share
    gross = quarterly()
    assert "look as if they weren't" in said(net.actual_vs_expected, gross)[1]
    assert "look as if they weren't" not in said(net.actual_vs_expected, gross * share)[1]
    later = quiet(gr.ChainLadder(gross).fit)
    assert "different shares" in said(gr.roll_forward, net, later)[1]
    assert "different shares" not in said(gr.roll_forward, net, later * share)[1]
