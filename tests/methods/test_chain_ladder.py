"""The chain ladder, with Mack's errors."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import HIROTSU, R_TRIANGLES, RAA, TA, R, edited, quarterly, quiet, triangles


@pytest.mark.parametrize("name", R_TRIANGLES)
def test_matches_r(name):
    tri = gr.datasets.load(name)
    for case in R[name]["mack"]:
        fit = gr.ChainLadder(tri, variance_power=case["variance_power"]).fit()
        assert_allclose(fit.factors, case["factors"], rtol=1e-6)
        assert_allclose(fit.sigma, case["sigma"], rtol=1e-6)
        assert_allclose(fit.by_origin().se, case["se_by_origin"], rtol=1e-6)
        assert fit.reserve == pytest.approx(case["reserve"], rel=1e-6)
        for key in ("se", "process_se", "parameter_se"):
            assert getattr(fit.total, key) == pytest.approx(case[key], rel=1e-6)
        assert gr.Mack(tri, alpha=2 - case["variance_power"]).fit().se == fit.se
    expected = R[name].get("mack_loglinear_sigma_se")
    if expected:
        assert gr.Mack(tri, last_sigma="loglinear").fit().se == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("power", "reserve", "next_year"),
    [
        (0, (210, 2567, 4923), (363, 1320, 2277)),
        (1, (-46, 2497, 5040), (209, 1311, 2413)),
        (2, (-383, 2430, 5243), (3, 1302, 2600)),
        (3, (-842, 2368, 5578), (-268, 1292, 2853)),
    ],
)
def test_matches_hirotsu_kondo_and_saito(power, reserve, next_year):
    fit = gr.ChainLadder(HIROTSU, variance_power=power).fit()
    for estimate, published in ((fit.total, reserve), (fit.next_period, next_year)):
        low, high = estimate.interval(method="chebyshev")
        assert_allclose([low, estimate.mean, high], published, atol=1)


def test_a_given_tail_matches_r():
    case = dict(R["mortgage"]["mack_tail"])
    expected = case.pop("reserve"), case.pop("se")
    fit = gr.ChainLadder(gr.datasets.load("mortgage"), **case).fit()
    assert_allclose([fit.reserve, fit.se], expected, rtol=1e-6)
    assert fit.completed.columns[-1] == "tail"
    assert fit.tail == 1.05


@pytest.mark.parametrize(
    ("curve", "growth"),
    [("exponential", lambda t: 2 * 0.5**t), ("inverse_power", lambda t: 2 * t**-3.0)],
)
def test_a_fitted_tail_recovers_its_curve(curve, growth):
    factors = 1 + growth(np.arange(1.0, 110))
    fit = gr.ChainLadder(TA, factors=factors[:9], tail=curve).fit()
    assert fit.tail == pytest.approx(factors[9:].prod())
    assert 0 < fit.tables["factors"].sigma.iloc[-1] < fit.sigma.max()
    assert fit.by_origin().se.iloc[0] > 0


def test_the_regression_carries_macks_errors():
    fit = gr.ChainLadder(TA).fit()
    design = fit.regression.model.wexog
    volume = TA.cumulative.where(TA.link_ratios.notna()).sum().iloc[:-1]
    assert_allclose(np.diag(design.T @ design), volume / fit.sigma**2)
    assert_allclose(fit.regression.params, fit.factors)
    assert_allclose(fit.regression.bse, fit.sigma / np.sqrt(volume))
    assert "1-2" in str(fit.regression.summary())


def test_a_zero_cumulative_counts_in_the_factor_only():
    rows = [[100, 150], [0, 80], [50]]
    with pytest.warns(gr.ReservingWarning) as caught:
        fit = gr.ChainLadder(gr.Triangle(rows)).fit()
    assert "zero in origin 2, development 1" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert_allclose([fit.factors[1], fit.regression.params.iloc[0]], 2.3, rtol=1e-13)
    assert quiet(gr.ChainLadder(gr.Triangle(rows), alpha=0).fit).factors[1] == pytest.approx(1.5)
    more = quiet(gr.ChainLadder(gr.Triangle([[100, 170], *rows])).fit)
    assert more.sigma[1] ** 2 == pytest.approx(100 * (1.7 - 2) ** 2 + 100 * (1.5 - 2) ** 2)


def test_a_negative_cumulative_keeps_the_ratio_of_sums():
    with pytest.warns(gr.ReservingWarning, match="negative in origin 2, development 1"):
        fit = gr.ChainLadder(gr.Triangle([[100, 150], [-20, 30], [80, 140], [50]])).fit()
    assert fit.factors[1] == pytest.approx(320 / 160)
    assert fit.se > 0


@pytest.mark.parametrize("model", [gr.ChainLadder, gr.RandomWalk])
def test_the_advice_on_a_negative_cumulative_can_be_pasted(model):
    tri = edited(TA, (2003, 2, -5.0), cumulative=True)
    with pytest.raises((gr.ReservingWarning, gr.ModelError)) as caught:
        model(tri).fit()
    advice = str(caught.value).split('"')[1]
    gap = edited(TA, (2003, 2, np.nan), cumulative=True)
    assert model(tri, exclude=advice).fit().reserve == pytest.approx(model(gap).fit().reserve)


def test_a_column_with_a_negative_sum():
    fit = gr.ChainLadder(edited(TA, (slice(None), 8, -1000.0))).fit()
    assert fit.factors[7] < 1
    assert np.isfinite(fit.se)


def test_zero_origins_and_columns_are_forecast_as_zero():
    tri = edited(TA, (2001, slice(None), 0.0), (2010, 1, 0.0), (slice(None), 7, 0.0))
    fit = quiet(gr.ChainLadder(tri).fit)
    assert fit.by_origin().loc[2010].fillna(0).eq(0).all()
    assert fit.estimate("dev in [7, 10]").mean == 0
    assert fit.se < 0.3 * fit.reserve
    assert len(fit.warnings) == 3


def test_a_first_column_of_zeros_points_to_exposure_methods():
    tri = edited(TA, (slice(2001, 2009), 1, 0.0))
    with pytest.raises(gr.ModelError, match="Origin 2010 needs a factor.*BornhuetterFerguson"):
        gr.ChainLadder(tri).fit()
    with pytest.warns(gr.ReservingWarning):
        assert gr.ChainLadder(tri, factors={1: 3.5}).fit().reserve < 1e8


def test_gaps_lose_only_the_ratios_beside_them():
    gap = gr.ChainLadder(edited(TA, (2003, 4, np.nan), cumulative=True)).fit()
    same = gr.ChainLadder(TA, exclude="origin == 2003 & dev in [4, 5]").fit()
    assert_allclose(gap.by_origin(), same.by_origin())
    table = TA.to_long().query("observed and calendar >= 2004")
    late = gr.Triangle.from_long(table, origin="origin", dev="dev", value="cumulative")
    same = gr.ChainLadder(TA, exclude="calendar <= 2004").fit()
    assert_allclose(gr.ChainLadder(late).fit().by_origin(), same.by_origin())


def test_a_missing_increment_is_named():
    with pytest.raises(gr.DataError, match="origin 2003, development 4"):
        gr.ChainLadder(edited(TA, (2003, 4, np.nan))).fit()


def test_flat_development_has_finite_errors():
    fit = gr.ChainLadder(edited(TA, (slice(None), slice(6, None), 0.0))).fit()
    assert fit.sigma.loc[5:].eq(0).all()
    assert np.isfinite(fit.by_origin().se).all()


def test_errors_follow_each_origins_own_age():
    fit = gr.ChainLadder(gr.Triangle(RAA.cumulative.iloc[:-1]), last_sigma="loglinear").fit()
    assert round(fit.se) == 10_008
    trapezoid = gr.ChainLadder(gr.Triangle(TA.cumulative.iloc[:, :6])).fit()
    assert trapezoid.se == pytest.approx(gr.ChainLadder(TA).fit().estimate("dev <= 6").se)
    table = TA.cumulative
    table.loc[2011] = table.loc[2010]
    twins = gr.ChainLadder(gr.Triangle(table)).fit().by_origin()
    assert_allclose(twins.loc[2011], gr.ChainLadder(TA).fit().by_origin().loc[2010])


def test_quarterly_development_follows_the_real_diagonals():
    tri = quarterly()
    fit = quiet(gr.ChainLadder(tri).fit)
    ages = tri.cumulative.count(axis=1).to_numpy()[1:]
    expected = (tri.latest.to_numpy()[1:] * (fit.factors.to_numpy()[ages - 1] - 1)).sum()
    assert fit.next_period.mean == pytest.approx(expected)
    assert fit.by_calendar().index[:2].tolist() == [2020.25, 2020.5]


def test_an_excluded_diagonal_still_counts_as_paid():
    with pytest.warns(gr.ReservingWarning, match="from development 9.*taken as 1"):
        fit = gr.ChainLadder(TA, exclude="calendar == 2010").fit()
    assert_allclose(fit.factors.iloc[:-1], gr.ChainLadder(TA.drop_diagonals(1)).fit().factors)
    assert fit.by_origin().latest.equals(TA.latest)


def test_filters_apply_in_order():
    ratios = TA.link_ratios[1].drop([2008, 2010]).iloc[-5:].sort_values().iloc[1:-1]
    options = {"exclude": "(origin == 2008) & (dev == 2)", "last": 5, "drop_high_low": True}
    fit = gr.ChainLadder(TA, alpha=0, **options).fit()
    assert fit.factors[1] == pytest.approx(ratios.mean())
    assert fit.tables["factors"].ratios.tolist() == [3, 3, 3, 3, 3, 2, 1, 2, 1]


def test_weights_by_expression_or_shaped_like_the_ratios():
    weights = TA.link_ratios * 0 + np.arange(1, 11)[:, None]
    fit = quiet(gr.ChainLadder(TA, alpha=0, weights=weights[::-1]).fit)
    assert_allclose(fit.factors, (weights * TA.link_ratios).sum() / weights.sum())
    by_text = gr.Mack(TA, alpha=0, weights="origin - 2000").fit()
    assert fit.total.parameter_se == pytest.approx(by_text.total.parameter_se)
    assert gr.Mack(TA, alpha=0, weights=np.indices((10, 9))[0] + 1).fit().se == pytest.approx(
        by_text.se
    )


def test_selected_factors():
    plain = gr.ChainLadder(TA).fit()
    fit = gr.ChainLadder(TA, factors={1: 3.0}).fit()
    assert fit.factors.tolist() == [3.0, *plain.factors.iloc[1:]]
    ratio = fit.by_origin().ultimate / plain.by_origin().ultimate
    assert_allclose(ratio, [1] * 9 + [3 / plain.factors[1]])
    assert gr.ChainLadder(TA, factors=[3.0] + [None] * 8).fit().se == fit.se


def test_small_triangles():
    with pytest.warns(gr.ReservingWarning, match="No error can be estimated"):
        fit = gr.ChainLadder(gr.Triangle([[100, 150], [80]])).fit()
    assert fit.reserve == pytest.approx(40)
    assert np.isnan(fit.se)
    assert "can't be estimated" in str(fit.summary())
    with pytest.warns(gr.ReservingWarning, match="errors are rough"):
        fit = gr.ChainLadder(gr.Triangle([[100, 150, 175], [110, 168], [120]])).fit()
    assert fit.sigma[2] == fit.sigma[1]
    with pytest.warns(gr.ReservingWarning, match="standard errors are zero"):
        assert gr.ChainLadder(gr.Triangle([[1, 2, 3], [2, 4], [3]]), last_sigma=0).fit().se == 0


@given(triangles(), st.floats(-3, 5), st.sampled_from([1e-6, 1e9]))
def test_results_scale_with_the_amounts(tri, power, unit):
    fit = gr.ChainLadder(tri, variance_power=power).fit()
    scaled = gr.ChainLadder(gr.Triangle(tri.cumulative * unit), variance_power=power).fit()
    assert_allclose([scaled.reserve, scaled.se], [fit.reserve * unit, fit.se * unit], rtol=1e-7)


def test_process_error_of_a_weighted_sum_matches_simulation():
    fit = gr.ChainLadder(TA).fit()
    rng = np.random.default_rng(0)
    weights = pd.DataFrame(rng.normal(size=(10, 10)), TA.cumulative.index, range(1, 11))
    total = np.zeros(100_000)
    for age, (origin, amount) in zip(range(10, 0, -1), TA.latest.items(), strict=True):
        for dev in range(age, 10):
            noise = fit.sigma[dev] * np.sqrt(np.abs(amount)) * rng.normal(size=len(total))
            step = amount * (fit.factors[dev] - 1) + noise
            total = total + weights.loc[origin, dev + 1] * step
            amount = amount + step
    assert fit.estimate(weights).process_se == pytest.approx(total.std(), rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 1, "variance_power": 1}, "not both"),
        ({"last": 0}, "at least 1"),
        ({"tail": "weibull"}, "inverse_power"),
        ({"tail_se": 0.1}, "need a tail"),
        ({"factors": {12: 1.5}}, "names development 12"),
        ({"factors": [1.5]}, "needs 9"),
        ({"weights": "-dev"}, "negative"),
        ({"exclude": "year == 2"}, "'year' is not defined.*calendar"),
        ({"exclude": "dev"}, "true or false"),
        ({"exclude": "dev == 4"}, "from development 3 to 4.*factors="),
        ({"variance_power": 500}, "too extreme"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gr.ReservingError, match=message):
        gr.ChainLadder(TA, **options).fit()


def test_the_one_year_formula_names_the_options_that_it_refuses():
    fit = gr.ChainLadder(TA, last=5, drop_high_low=1, tail=1.05).fit()
    with pytest.raises(gr.ModelError, match="with last=, drop_high_low= and a tail") as refusal:
        fit.one_year(method="formula")
    assert refusal.value._note.advice == {"last": None, "drop_high_low": None}
