"""update, predict, trends, the dispersion, and their pictures."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import HOERL, RIEGEL, TA, mack_triangle, odp_square, quiet, upper

ODP = gr.GLM(TA).fit()
MODELS = [gr.GLM, gr.LogLinear]


@pytest.mark.parametrize(
    "change, formula",
    [
        ("+ I((dev == 4) * origin)", "C(origin) + C(dev) + I((dev == 4) * origin)"),
        (". - C(origin) + origin", "C(dev) + origin"),
        (
            ". ~ . - C(dev) + dev + np.maximum(dev - 2.5, .0)",
            "C(origin) + dev + np.maximum(dev - 2.5, .0)",
        ),
        ("- C(origin) - 1", "0 + C(dev)"),
        ("C(dev) + calendar", "C(dev) + calendar"),
    ],
)
def test_update_changes_the_formula(change, formula):
    fit = ODP.update(change, family="gamma")
    assert fit.model.formula == formula and ODP.model.family == "odp"
    assert fit.se == gr.GLM(TA, formula, family="gamma").fit().se


def test_update_keeps_the_rest():
    def first():
        knot = 4  # noqa: F841
        return gr.GLM(TA, "dev + np.maximum(dev - knot, 0)", family="tweedie", power=1.3).fit()

    knot, year = 2, 2005  # noqa: F841
    fit = first().update("+ I(origin > year)", family="gamma")
    expected = gr.GLM(TA, "dev + np.maximum(dev - 4, 0) + I(origin > 2005)", family="gamma").fit()
    assert fit.reserve == expected.reserve
    moved = fit.update(variables={"knot": 3}).reserve
    change = "- np.maximum(dev - 4, 0) + np.maximum(dev - 3, 0)"
    assert moved == pytest.approx(expected.update(change).reserve)
    with pytest.raises(gr.ModelError, match=r"no term origin.*C\(origin\) and C\(dev\)"):
        ODP.update("- origin")
    with pytest.raises(gr.ModelError, match="has no formula"):
        gr.ChainLadder(TA).fit().update("+ dev")
    with pytest.raises(gr.ModelError, match="no option tail"):
        ODP.update(tail=1.05)
    assert gr.ChainLadder(TA).fit().update(last=3).se == gr.ChainLadder(TA, last=3).fit().se


def lognormal_square(rng):
    return np.exp(
        9 - 0.3 * np.arange(10) + 0.05 * np.arange(10)[:, None] + rng.normal(0, 0.3, (10, 10))
    )


@pytest.mark.parametrize(
    "model, square",
    [
        (lambda tri: gr.GLM(tri, "origin + dev"), lambda rng: odp_square(rng, scale=150.0)),
        (gr.GLM, lambda rng: odp_square(rng, scale=50.0)),
        (gr.LogLinear, lognormal_square),
    ],
)
def test_predicted_intervals_cover_as_stated(model, square):
    rng, inside = np.random.default_rng(0), []
    for _ in range(150):
        outcomes = square(rng)
        table = model(gr.Triangle(upper(outcomes), cumulative=False)).fit().predict(0.9)
        # A past cell's interval is for a new outcome in its place.
        new = np.where(table.future, outcomes.ravel(), square(rng).ravel())
        inside.append(((table.low < new) & (new < table.high)).groupby(table.future).mean())
    assert_allclose(np.mean(inside, axis=0), 0.9, atol=0.02)


def test_predict_by_formula_and_by_bootstrap():
    mack = gr.ChainLadder(mack_triangle(np.random.default_rng(0))).fit()
    for fit in (ODP, gr.LogLinear(TA).fit(), mack):
        table, simulated = fit.predict(), fit.bootstrap(5000, seed=1)
        assert table.se.iloc[95] == pytest.approx(fit.estimate(table.index == 95).se)
        drawn = simulated.predict(0.8)
        assert_allclose(
            drawn.iloc[95][["low", "high"]].tolist(),
            simulated.estimate(table.index == 95).interval(0.8),
        )
        assert_allclose(drawn.se[table.observed], table.se[table.observed])
    before, step = mack.triangle.cumulative.loc[2, 3], mack.tables["factors"].iloc[2]
    assert table.se.iloc[13] ** 2 == pytest.approx(
        step.sigma**2 * before + (step.factor_se * before) ** 2
    )


@pytest.mark.parametrize("model", MODELS)
def test_a_trends_coefficients_are_its_slopes(model):
    fit = model(TA, "C(dev) + trend(calendar, knots=[2004, 2007])").fit()
    kinks = "C(dev) + calendar + np.maximum(calendar - 2004, 0) + np.maximum(calendar - 2007, 0)"
    plain = model(TA, kinks).fit()
    assert_allclose(fit.params.iloc[-3:], plain.params.iloc[-3:].cumsum())
    assert fit.params.index[-2:].tolist() == [
        f"trend(calendar)[{x}]" for x in ("2004 to 2007", "2007 to 2010")
    ]
    assert fit.se == pytest.approx(plain.se)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("grain, per_year", [("Y", 1), ("Q", 4)])
def test_a_future_rate_replaces_the_last_slope(model, grain, per_year):
    tri = gr.Triangle(TA.cumulative.to_numpy(), grain=grain)
    fit = model(tri, "C(dev) + trend(calendar, knots=[5], future=0.05)").fit()
    level = "C(dev) + np.minimum(calendar, 10) + np.clip(calendar, 5, 10)"
    years = f"np.maximum(calendar - 10, 0) / {per_year}"
    by_hand = model(tri, level, offset=f"np.log(1.05) * {years}").fit()
    assert_allclose(fit.by_origin(), by_hand.by_origin())
    unsure = fit.update("C(dev) + trend(calendar, knots=[5], future=0.05, future_se=0.2)")
    assert unsure.reserve == pytest.approx(fit.reserve)
    assert unsure.se > fit.se and "5.00% a year" in str(unsure.summary())


@pytest.mark.parametrize("model", MODELS)
def test_the_error_of_a_future_rate(model):
    def at(rate, error=0.0):
        return model(TA, "C(dev) + trend(calendar, future=rate, future_se=error)").fit()

    slope, fit = (at(0.0501).reserve - at(0.0499).reserve) / 2e-4, at(0.05, 0.02)
    assert fit.se**2 - at(0.05).se ** 2 == pytest.approx((0.02 * slope) ** 2, rel=0.03)
    simulated = quiet(fit.bootstrap, 10_000, seed=1)
    assert simulated.se == pytest.approx(fit.se, rel=0.04)
    assert simulated.total.parameter_se == pytest.approx(fit.total.parameter_se, rel=0.04)


@pytest.mark.parametrize(
    "formula, words",
    [
        ("C(origin) + C(dev) + trend(calendar, future=0.05)", "absorb the past trend"),
        ("C(dev) + trend(origin, future=0.05)", "must be calendar"),
        ("C(dev) + trend(calendar, future=5)", "such as 0.05"),
        ("C(dev) + trend(calendar, future_se=0.02)", "Give that rate"),
        ("C(dev) + dev:trend(calendar, future=0.05)", "term of its own"),
        ("poly(dev, 10)", "only 10 values"),
    ],
)
def test_bad_terms(formula, words):
    with pytest.raises(gr.ModelError, match=words):
        gr.GLM(TA, formula).fit()


def test_the_users_own_trend_and_poly_keep_working():
    def poly(x):
        return np.log(x)

    index = pd.DataFrame({"calendar": range(2001, 2020), "trend": range(19)})
    fit = gr.GLM(TA, "dev + poly(dev) + trend", covariates=index).fit()
    assert fit.reserve == pytest.approx(gr.GLM(TA, "dev + np.log(dev) + calendar").fit().reserve)


@pytest.mark.parametrize("model", MODELS)
def test_the_dispersion_solves_its_equations(model):
    assert model(TA, dispersion="1").fit().se == pytest.approx(model(TA).fit().se)
    fit = model(TA, HOERL, dispersion="C(dev > 3)").fit()
    residuals, ratio = fit.residuals(), fit.tables["dispersion"].exp_coefficient.iloc[1]
    squares = residuals.assign(free=1 - residuals.leverage, d=residuals.pearson**2)
    sums = squares.groupby(squares.dev > 3)[["d", "free"]].sum()
    assert_allclose(sums.d / sums.free, fit.scale)
    same = model(TA, HOERL, weights=f"np.where(dev > 3, 1 / {ratio}, 1)").fit()
    assert_allclose(fit.by_origin(), same.by_origin(), rtol=1e-6)
    assert_allclose(*(quiet(x.bootstrap, 50, seed=1).samples for x in (fit, same)), rtol=1e-5)
    assert gr.anova(fit, fit.update("+ I(dev == 4)")).p_value.iloc[1] > 0


def test_a_known_dispersion_is_recovered():
    rng, late = np.random.default_rng(0), np.arange(30) >= 3
    square = odp_square(rng, 30, scale=np.where(late, 5.0, 50.0), decay=0.1)
    tri = gr.Triangle(upper(square), cumulative=False)
    table = gr.GLM(tri, dispersion="C(dev > 3)").fit().tables["dispersion"]
    assert (abs(table.coefficient - np.log([50, 0.1])) < 3 * table.standard_error).all()
    with pytest.raises(gr.ModelError, match="development 10.*Group the periods"):
        gr.GLM(TA, dispersion="C(dev)").fit()


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_the_terms_plot_shows_the_curve_its_extrapolation_and_the_free_factors():
    fit = gr.GLM(TA, HOERL, tail_periods=3).fit()
    figure = fit.plot_terms()
    shown, dev = lines(figure.axes[1]), np.arange(1, 11)
    curve = fit.params["dev"] * dev + fit.params["np.log(dev)"] * np.log(dev)
    assert_allclose(np.diff(shown["Effect"][:, 1]), np.diff(curve))
    free = shown["Free factor estimates"][:, 1]
    assert_allclose(free[1:] - free[0], ODP.params.filter(like="dev"))
    assert (
        np.isfinite(shown["Extrapolation"][:, 1]).sum() == 4
        and len(shown["Partial residuals"]) == 55
    )
    for drawn in (figure, fit.plot_fitted(), fit.plot_diagnostics()):
        assert HOERL in drawn.texts[0].get_text()


def test_the_heatmap_has_the_numbers():
    ax, cells = ODP.plot_heatmap(), ODP.cells.query("observed")
    assert [x.get_text() for x in ax.texts] == [
        f"{x:.2f}" for x in cells.incremental / cells.fitted
    ]
    assert "C(origin) + C(dev)" in ax.get_title("left")


@pytest.mark.parametrize(
    "formula", ["1", "C(dev) + origin:I(dev > 3) + np.log(exposure)", "dev + C(origin > 4):dev"]
)
def test_any_formula_can_be_drawn(formula):
    figure = quiet(gr.LogLinear(RIEGEL, formula).fit).plot_terms()
    figure.draw_without_rendering()
    assert len(figure.axes) == {"1": 1, "C": 3, "d": 2}[formula[0]]


def test_poly_is_orthonormal_on_the_fitted_cells():
    design = gr.LogLinear(TA, "poly(dev, 3)").fit().regression.model.exog[:, 1:]
    assert_allclose(design.T @ design, np.eye(3), atol=1e-12)
    dev = TA.to_long().query("observed").dev
    assert sm.OLS(dev**3, sm.add_constant(design)).fit().rsquared == pytest.approx(1)


def test_a_keyword_is_not_taken_for_a_column():
    figure = gr.GLM(TA, "C(dev) + trend(calendar, future=0.05)").fit().plot_terms()
    assert figure.axes[1].get_xlabel() == "Calendar period"


def test_intervals_allow_for_a_column_with_few_cells():
    rng, inside = np.random.default_rng(5), []
    for _ in range(150):
        square = rng.normal(100 * 0.7 ** np.arange(10), 5 * 0.8 ** np.arange(10), (10, 10))
        known = np.where(np.add.outer(range(10), range(10)) < 10, square, np.nan)
        table = gr.Additive(gr.Triangle(known, cumulative=False, exposure=[1] * 10)).fit()
        table = table.predict(0.9).assign(actual=square.ravel()).query("future")
        inside.append(table.actual.between(table.low, table.high).mean())
    assert np.mean(inside) == pytest.approx(0.9, abs=0.04)


def test_an_interaction_that_is_not_centred_is_drawn_with_its_main_effects():
    figure = gr.GLM(TA, "C(origin) + dev + np.log(dev) + dev:origin").fit().plot_terms()
    assert all(np.abs(ax.get_ylim()).max() < 6 for ax in figure.axes)
