"""The earned part of a reserve, and the unpaid of an incurred fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import CASES, HOERL, RIEGEL, TA, mack, quiet, said

MID_YEAR = gr.read_triangle(CASES / "mid_year.csv")
AGES = range(9, 96, 12)
# Riegel's triangle as if it stood in September, with nine months of the last premium.
SEPTEMBER = gr.Triangle(
    RIEGEL.cumulative.set_axis(range(2017, 2025)).set_axis(AGES, axis=1),
    exposure=RIEGEL.exposure.to_numpy() * ([1] * 7 + [0.75]),
)
INCURRED = gr.Triangle(TA, kind="incurred", exposure=6e6)
DEVELOPED = np.array([0.2, 0.4, 0.55, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97])
PAID = gr.Triangle(TA.cumulative * DEVELOPED, kind="paid")
EXPOSURE_MODELS = {
    "bf": lambda tri, **k: gr.BornhuetterFerguson(tri, 0.7, **k),
    "benktander": lambda tri, **k: gr.Benktander(tri, 0.7, **k),
    "expected": lambda tri, **k: gr.ExpectedLoss(tri, 0.7, **k),
    "cape cod": gr.CapeCod,
    "additive": gr.Additive,
    "offset": lambda tri, **k: gr.GLM(tri, "C(dev)", offset="np.log(exposure)", **k),
}


@pytest.mark.parametrize("model", [gr.ChainLadder, gr.GLM, *EXPOSURE_MODELS.values()])
def test_half_a_year(model):
    fit, text = said(model(gr.read_triangle(CASES / "mid_year.csv")).fit)
    assert fit.reserve == pytest.approx(800) and fit.earned().reserve == pytest.approx(450)
    assert "6 of its 12 months" in text and "it is 450" in text and "earned to date" in text
    assert_allclose(fit.earned().by_origin().ultimate, [700, 700, 700, 350])
    for results in (fit, fit.earned()):
        assert_allclose(results.by_origin().loss_ratio, 0.7)
    assert "450" in fit.summary().facts["Earned reserve"]
    assert fit.earned().earned().reserve == pytest.approx(450)


@pytest.mark.parametrize(
    "model",
    [
        *EXPOSURE_MODELS.values(),
        gr.GeneralizedLossRatio,
        lambda tri, **k: gr.Additive(tri, weights="optimal", **k),
    ],
)
def test_an_earned_exposure_is_a_full_one_in_proportion(model):
    whole = quiet(model(RIEGEL).fit)
    full = gr.Triangle(SEPTEMBER, exposure=RIEGEL.exposure.to_numpy())
    for fit in (quiet(model(SEPTEMBER).fit), quiet(model(full, full_exposure=True).fit)):
        assert_allclose(fit.by_origin(), whole.by_origin(), atol=1e-9)
    assert "looks like a whole period's" in said(model(full).fit)[1]


def test_a_cut_keeps_a_whole_years_exposure_whole():
    fit = quiet(gr.BornhuetterFerguson(MID_YEAR.as_of("2023-06-30"), 0.7).fit)
    assert_allclose(fit.by_origin().reserve, [0, 700 * (1 - 520 / 700), 700 * (1 - 520 / 3500)])
    ours, whole = (quiet(gr.stability, gr.CapeCod(x), 2).table for x in (SEPTEMBER, RIEGEL))
    assert_allclose(ours.expected, whole.expected)
    assert ours.valuation.tolist() == ["2023-09", "2022-09"]


@pytest.mark.parametrize("model", [gr.ChainLadder(SEPTEMBER, tail=1.05), gr.GLM(SEPTEMBER, HOERL)])
def test_errors_and_replicates_of_the_earned_part(model):
    fit = quiet(model.fit)
    earned, weights = fit.earned(), "np.where(origin == 2024, 0.75, 1)"
    assert earned.se == pytest.approx(fit.estimate(weights).se)
    simulated = quiet(fit.bootstrap, 500, seed=1)
    expected = simulated.estimate(weights).samples - 0.25 * SEPTEMBER.latest[2024]
    assert_allclose(simulated.earned().samples, expected)
    assert_allclose(quiet(earned.bootstrap, 500, seed=1).samples, expected)
    assert earned.by_calendar().reserve.sum() == pytest.approx(earned.reserve)
    assert not earned.warnings and earned.check().equals(fit.check())
    assert gr.risk_margin(earned, "quantile").best_estimate == pytest.approx(earned.reserve)
    assert gr.compare({"a": fit}).earned["a"] == pytest.approx(earned.reserve)


def test_ibnr_is_called_so_and_is_no_cash():
    fit = gr.ChainLadder(INCURRED).fit()
    assert fit.by_origin().ibnr.equals(fit.by_origin().reserve) and "ibnr" in fit.by_calendar()
    book = gr.Portfolio({"a": INCURRED}).fit(gr.ChainLadder)
    for shown in (fit, fit.summary(), fit.one_year(), book.summary(), gr.compare({"a": fit})):
        assert "IBNR" in str(shown) and "reserve" not in str(shown).lower()
    for call in (lambda: fit.present_value(0.03), lambda: gr.risk_margin(fit)):
        assert said(call)[1].count("isn't cash") == 1
    assert "is IBNR" in said(gr.compare, {"paid": mack(PAID), "incurred": fit})[1]


def test_unpaid_is_the_ultimate_less_paid_on_the_paid_pattern():
    fit = gr.ChainLadder(INCURRED).fit()
    unpaid, ours = fit.unpaid(PAID), fit.by_origin()
    table = unpaid.by_origin()
    assert_allclose(table.reserve, ours.ultimate - PAID.latest)
    assert_allclose(table.case, TA.latest - PAID.latest)
    assert_allclose(
        table[["ultimate", "ibnr", "se"]], ours[["ultimate", "reserve", "se"]], atol=1e-6
    )
    assert_allclose(table.loss_ratio, ours.ultimate / 6e6)
    assert table.paid.equals(PAID.latest.rename("paid")) and unpaid.se == pytest.approx(fit.se)
    paid = mack(PAID)
    flows = paid.completed.loc[2010].diff().dropna()
    assert_allclose(
        unpaid.completed.loc[2010].diff().iloc[1:-1], flows / flows.sum() * table.reserve[2010]
    )
    assert unpaid.completed.loc[2001, "tail"] == pytest.approx(ours.ultimate[2001])
    assert_allclose(fit.unpaid(paid).by_calendar(), unpaid.by_calendar())
    assert unpaid.present_value(0.03).mean < unpaid.reserve and "Unpaid" in unpaid.summary().facts
    slower = fit.unpaid(mack(PAID, tail=1.2))
    assert slower.present_value(0.03).mean < unpaid.present_value(0.03).mean
    assert slower.reserve == pytest.approx(unpaid.reserve)


def test_the_bootstrap_of_the_unpaid():
    fit, case = gr.GLM(INCURRED).fit(), (TA.latest - PAID.latest).sum()
    simulated = fit.bootstrap(300, seed=2, process="gamma")
    for unpaid in (
        simulated.unpaid(PAID),
        fit.unpaid(PAID).bootstrap(300, seed=2, process="gamma"),
    ):
        assert_allclose(unpaid.samples, simulated.samples + case)
        assert unpaid.triangle == PAID and unpaid.by_origin().case.sum() == pytest.approx(case)
        assert pickle.loads(pickle.dumps(unpaid)).by_calendar().equals(unpaid.by_calendar())
        assert unpaid.residuals().equals(fit.residuals())


def test_earned_and_unpaid_in_either_order(tmp_path):
    paid = gr.Triangle(SEPTEMBER.cumulative * DEVELOPED[:8])
    fit = quiet(gr.CapeCod(gr.Triangle(SEPTEMBER, kind="incurred")).fit)
    a, b = quiet(fit.unpaid, paid).earned(), quiet(fit.earned).unpaid(paid)
    pd.testing.assert_frame_equal(a.by_origin(), b.by_origin())
    assert a.by_origin().ultimate[2024] == pytest.approx(0.75 * fit.by_origin().ultimate[2024])
    page = quiet(
        gr.report, {"a": quiet(a.bootstrap, 200, seed=1)}, tmp_path / "r.html", diagonals=1
    )
    assert ".fit().unpaid(paid).earned().bootstrap(" in page.read_text(encoding="utf-8")


def test_what_unpaid_refuses():
    with pytest.raises(gr.ModelError, match="fit of incurred"):
        mack(PAID).unpaid(INCURRED)
    with pytest.raises(gr.DataError, match="2010 is in only one"):
        mack(INCURRED).unpaid(PAID.drop_diagonals(1))
    assert "swapped" in said(mack(gr.Triangle(PAID.cumulative)).unpaid, TA)[1]


def test_the_earned_part_says_how_far_its_process_error_may_be_low():
    # Half of a Poisson count has its standard deviation over the root of 2, and not over 2.
    earned = quiet(gr.GLM(MID_YEAR).fit).earned()
    assert any("process error may be 1.41 times" in note for note in earned.notes)
