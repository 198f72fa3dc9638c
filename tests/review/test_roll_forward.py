"""Actual against expected, patterns at other ages, and the bridge."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import glmreserve as gr
from tests.helpers import RIEGEL, TA, edited, quiet, said
from tests.methods.test_random_effects import INCURRED, PAID

# Each month's claims of 100 are paid along one known curve.
SHARES = np.diff(stats.gamma(1.5, scale=9).cdf(np.arange(100) - 0.5))
MONTHS = pd.period_range("2017-01", "2025-09", freq="M")
PAYMENTS = pd.DataFrame(
    [(m, m + k, 100 * x) for m in MONTHS for k, x in enumerate(SHARES)],
    columns=["loss", "date", "paid"],
)


def known(as_of, **options):
    rows = PAYMENTS[PAYMENTS.date <= pd.Period(as_of, "M")]
    columns = {"origin": "loss", "valuation": "date", "value": "paid"}
    return quiet(gr.Triangle.from_transactions, rows, **columns, as_of=as_of, **options)


YEARLY = quiet(gr.ChainLadder(known("2024-12-31")).fit)
GRAINS = [{}, {"dev_grain": "Q"}, {"grain": "Q"}]


def test_a_year_later_it_is_the_next_diagonal():
    fit = gr.ChainLadder(TA.as_of(2009)).fit()
    result = fit.actual_vs_expected(TA)
    table, latest = result.by_origin(), fit.triangle.latest
    assert_allclose(table.actual, TA.latest[:-1] - latest)
    assert_allclose(table.expected[1:], latest[1:] * (fit.factors.to_numpy()[::-1] - 1))
    assert result.percentile == pytest.approx(fit.next_period.cdf(result.actual))
    assert "2001" in str(result) and result.plot().has_data()


@pytest.mark.parametrize("options", GRAINS)
@pytest.mark.parametrize("date", ["2025-03-31", "2025-09-30"])
def test_at_a_quarter_end_it_expects_what_the_curve_gives(date, options):
    table = YEARLY.actual_vs_expected(known(date, **options)).by_origin()
    assert table.expected.sum() == pytest.approx(table.actual.sum(), rel=0.02)
    assert_allclose(table.expected[-3:], table.actual[-3:], rtol=0.02)


def test_part_of_a_period_has_that_part_of_the_process_variance():
    dated = gr.Triangle(TA.cumulative.set_axis(range(12, 121, 12), axis=1))
    fit = gr.GLM(dated).fit()
    march = gr.Triangle(dated.cumulative.set_axis(range(15, 124, 12), axis=1))
    result = fit.actual_vs_expected(march)
    assert 1 < result.se**2 / (fit.scale * result.expected) < 1.4


def test_the_pattern_between_ages():
    ages = np.arange(3, 60, 3)
    true = [sum(SHARES[: max(age - m, 0)].sum() for m in range(12)) / 12 for age in ages]
    assert_allclose(YEARLY.pattern_at(ages), true, atol=0.005)
    assert_allclose(YEARLY.pattern_at([12, 24, 96]), YEARLY.pattern.cumsum().iloc[[0, 1, -1]])
    tailed = gr.ChainLadder(TA, tail=1.1).fit()
    assert tailed.pattern_at(0) == 0 and 1 / 1.1 < tailed.pattern_at(130) < tailed.pattern_at(900)
    assert tailed.pattern_at(900) == pytest.approx(1)


@pytest.mark.parametrize("options", GRAINS)
def test_yearly_factors_and_patterns_suit_a_quarter_end(options):
    tri = known("2025-03-31", **options)
    whole = 300 if options.get("grain") else 1200
    by_month = YEARLY.factors.set_axis(range(12, 85, 12))
    for factors in (YEARLY, YEARLY.factors, by_month):
        table = quiet(gr.ChainLadder(tri, factors=factors).fit).by_origin()
        assert_allclose(table.ultimate[: -4 if options.get("grain") else -1], whole, rtol=0.04)
    for pattern in (YEARLY, YEARLY.pattern, YEARLY.pattern.cumsum().set_axis(range(12, 97, 12))):
        fit = quiet(gr.BornhuetterFerguson(tri, prior=whole, pattern=pattern).fit)
        assert fit.reserve == pytest.approx(whole * tri.shape[0] - tri.latest.sum(), rel=0.03)


def test_factors_of_single_quarters_stay_so():
    tri = known("2025-03-31", dev_grain="Q")
    own = quiet(gr.ChainLadder(tri).fit).factors
    chosen = quiet(gr.ChainLadder(tri, factors=own[[12, 24]] + 0.01).fit).factors
    assert_allclose(chosen - own, 0.01 * own.index.isin([12, 24]), atol=1e-12)


def test_an_interpolated_pattern_is_bootstrapped():
    yearly = gr.ChainLadder(TA).fit()
    march = gr.Triangle(TA.cumulative.set_axis(range(15, 124, 12), axis=1))
    fit = gr.BornhuetterFerguson(march, prior=5e6, pattern=yearly).fit()
    simulated = fit.bootstrap(2000, seed=1)
    assert (
        simulated.reserve == pytest.approx(fit.reserve, rel=0.02)
        and simulated.total.parameter_se > 5e5
    )


def test_what_cannot_be_compared_is_refused_or_warned_of():
    fit = gr.ChainLadder(PAID.drop_diagonals(1)).fit()
    for later, words in (
        (fit.triangle, "not after"),
        (INCURRED, "same kind"),
        (TA, "share no origin"),
    ):
        with pytest.raises(gr.DataError, match=words):
            fit.actual_vs_expected(later)
    assert "restates origin" in said(fit.actual_vs_expected, PAID * 1000)[1]


def bridge(make, tri=RIEGEL, **later):
    before = make(tri.drop_diagonals(1)).fit()
    after = quiet(make(tri).fit().update, **later)
    table = gr.roll_forward(before, after).by_origin()
    assert_allclose(table.iloc[:, :-1].sum(axis=1), table.closing, atol=1e-9 * table.closing.sum())
    assert_allclose([table.opening.sum(), table.closing.sum()], [before.reserve, after.reserve])
    return before, table.iloc[:-1], -table.actual_vs_expected[:-1]


def test_the_chain_ladders_experience_is_the_surprise_times_the_earlier_factor():
    for make in (gr.ChainLadder, gr.GLM):
        before, table, surprise = bridge(make)
        onward = np.cumprod([1, 1, *gr.ChainLadder(before.triangle).fit().factors[:0:-1]])
        assert_allclose(table.experience, surprise * onward)


def test_the_experience_of_the_methods_with_a_prior():
    _, table, surprise = bridge(lambda tri: gr.BornhuetterFerguson(tri, 0.75), loss_ratio=0.8)
    assert_allclose(table.experience, surprise)
    assert_allclose(
        bridge(lambda tri: gr.ExpectedLoss(tri, 0.75))[1][["experience", "assumptions"]],
        0,
        atol=1e-9,
    )
    before, table, surprise = bridge(lambda tri: gr.Benktander(tri, 0.75))
    ahead = 1 - np.append(1, before.pattern.cumsum().to_numpy()[:0:-1])
    assert_allclose(table.experience, surprise * (1 + ahead), atol=1e-9)


def test_what_was_expected_is_no_experience():
    before = gr.ChainLadder(TA.as_of(2009)).fit()
    expected = before.cells.query("calendar == 2010")
    tri = edited(
        TA, (2001, 10, 0), *zip(expected.origin, expected.dev, expected.fitted, strict=True)
    )
    table = gr.roll_forward(before, gr.ChainLadder(tri).fit()).by_origin()
    assert_allclose(table[["actual_vs_expected", "experience", "assumptions"]], 0, atol=1e-6)


def test_a_selections_experience_is_its_weighted_fits():
    def fits(k):
        return {
            "p": gr.Mack(PAID.drop_diagonals(k)).fit(),
            "i": gr.Mack(INCURRED.drop_diagonals(k)).fit(),
        }

    before, after = (gr.select(fits(k), {"p": 0.3, "i": 0.7}, {8: 700}) for k in (1, 0))
    result = gr.roll_forward(before, after)
    own = [gr.roll_forward(fits(1)[x], fits(0)[x]).by_origin().experience for x in "pi"]
    assert_allclose(
        result.by_origin().experience, (0.3 * own[0] + 0.7 * own[1]) * (own[0].index != 8)
    )
    assert (
        result.total.iloc[:-1].sum() == pytest.approx(after.reserve)
        and len(result.plot().patches) == 7
    )
    assert "no incurred triangle" in said(gr.roll_forward, before, fits(0)["p"])[1]


@pytest.mark.parametrize("options", GRAINS)
def test_a_bridge_to_a_quarter_end(options):
    after = quiet(gr.ChainLadder(known("2025-03-31", **options)).fit).earned()
    total = gr.roll_forward(YEARLY, after).total
    assert total.iloc[:-1].sum() == pytest.approx(after.reserve)
    assert total.new_origins == pytest.approx(300 - 100 * SHARES[:3].cumsum().sum(), rel=0.01)
    assert abs(total.experience + total.assumptions) < 0.01 * total.opening


@pytest.mark.parametrize("view", ["plain", "unpaid", "loaded"])
@pytest.mark.parametrize("options", GRAINS)
def test_a_bridge_between_earned_reserves(options, view, tmp_path):
    def booked(as_of, **options):
        paid = known(as_of, **options)
        if view == "plain":
            return quiet(gr.ChainLadder(paid).fit).earned()
        incurred = gr.Triangle(paid, kind="incurred")
        return quiet(quiet(gr.ChainLadder(incurred).fit).unpaid, paid).earned()

    before, after = booked("2025-06-30"), booked("2025-09-30", **options)
    if view == "loaded":
        gr.save(before, tmp_path / "june.json")
        before = quiet(gr.load, tmp_path / "june.json")
    total = gr.roll_forward(before, after).total
    assert total.iloc[:-1].sum() == pytest.approx(after.reserve)
    assert total.opening == pytest.approx(before.reserve)
    # Three more months of 100 have occurred, and no ultimate has moved.
    assert total.new_origins == pytest.approx(300, rel=0.01)
    assert abs(total.experience + total.assumptions) < 0.01 * total.opening
    came = before.actual_vs_expected(after.triangle)
    whole = quiet(gr.ChainLadder(known("2025-06-30")).fit).actual_vs_expected(after.triangle)
    assert came.expected == pytest.approx(whole.expected, rel=1e-3)
    assert came.expected == pytest.approx(-total.expected_change)


def test_an_earned_fit_is_scored_with_the_whole_periods_error():
    noise = np.random.default_rng(0).gamma(4, 0.25, len(PAYMENTS))
    rows = PAYMENTS.assign(paid=PAYMENTS.paid * noise)
    columns = {"origin": "loss", "valuation": "date", "value": "paid"}
    june, later = (
        quiet(gr.Triangle.from_transactions, rows, **columns, as_of=x)
        for x in ("2025-06-30", "2025-09-30")
    )
    fit = quiet(gr.ChainLadder(june).fit)
    assert_allclose(*(x.actual_vs_expected(later).by_origin() for x in (fit, fit.earned())))
    assert (
        "pass before.earned()"
        in said(gr.roll_forward, fit, quiet(fit.update, triangle=later).earned())[1]
    )


def test_a_quarter_end_in_another_unit_gets_a_warning():
    assert "in one unit" in said(YEARLY.actual_vs_expected, known("2025-03-31") / 1000)[1]
