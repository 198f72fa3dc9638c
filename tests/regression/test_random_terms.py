"""re(), rw() and s() in a formula."""

import re  # noqa: F401  # a module of that name must not hide the term
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import glmreserve as gr
from tests.helpers import RAA, RIEGEL, TA, edited, quarterly, quiet, said, upper

# Equal to R's mgcv (bam, fREML): the sds, the scale, edf, the reserve, its two errors.
MGCV = {
    "C(dev) + re(origin)": (0.07279, 50465, 12.185, 17133478, 1391885, 929863),
    "C(origin) + s(dev)": (0.40445, 53551, 15.917, 18892150, 2792219, 1005833),
    "rw(origin) + s(dev)": (0.06821, 0.41646, 51440, 8.966, 18740048, 1965010, 981824),
    "C(origin) + C(dev) + rw(calendar)": (0.04932, 51584, 19.658, 18833637, 2969025, 1627386),
    "C(dev) + (1|origin) + re(calendar)": (
        0.06349,
        0.09873,
        45018,
        15.239,
        16505436,
        1418158,
        1114283,
    ),
}
WALK = "rw(origin) + s(dev) + rw(calendar)"


def figures(fit):
    return (
        *fit.random_sd,
        fit.scale,
        fit.edf,
        fit.reserve,
        fit.total.parameter_se,
        fit.total.process_se,
    )


@pytest.mark.parametrize("formula", MGCV)
def test_against_mgcv(formula):
    fit = gr.GLM(TA, formula).fit()
    assert_allclose(figures(fit), MGCV[formula], rtol=2e-4)
    assert_allclose(fit.regression.params, fit.params, atol=1e-6)
    table = fit.tables["coefficients"]
    assert_allclose(fit.regression.bse[table.index], table.standard_error, rtol=1e-6)
    assert_allclose(np.exp(fit.regression.predict(fit.cells)), fit.cells.fitted, rtol=1e-5)


def test_the_log_linear_model_against_mixedlm():
    cells = RIEGEL.to_long().query("observed")
    with warnings.catch_warnings(action="ignore"):
        model = smf.mixedlm("np.log(incremental) ~ C(dev)", cells, groups=cells.origin)
        theirs = model.fit(method="nm", xtol=1e-9, ftol=1e-12)
    ours = gr.LogLinear(RIEGEL, "C(dev) + re(origin)").fit()
    assert_allclose(
        [ours.random_sd.item() ** 2, ours.scale], [theirs.cov_re.iloc[0, 0], theirs.scale], 1e-4
    )
    effects = [x.item() for x in theirs.random_effects.values()]
    assert_allclose(ours.params, [*theirs.fe_params, *effects], atol=1e-5)


def test_priors_copies_weights_and_dispersion_against_a_direct_likelihood():
    formula = "dev + re(origin, by=dev, prior=(0.02, 0.5)) + rw(dev, by=C(origin > 2004))"
    fit = gr.LogLinear(TA, formula, weights="1 / dev", dispersion="C(dev > 3)").fit()
    c = TA.to_long().query("observed")
    origin = c.origin.to_numpy()
    dev = c.dev.to_numpy()
    y = np.log(c.incremental.to_numpy())
    slopes = np.equal.outer(origin, origin) * np.outer(dev, dev)
    walks = np.equal.outer(origin > 2004, origin > 2004) * (np.minimum.outer(dev, dev) - 1)
    x = np.column_stack([dev**0, dev])

    def loss(t):
        v = np.exp(2 * t[0]) * slopes + np.exp(2 * t[1]) * walks
        inverse = np.linalg.inv(v + np.diag(dev * np.exp(t[2] + t[3] * (dev > 3))))
        information = x.T @ inverse @ x
        r = y - x @ np.linalg.solve(information, x.T @ inverse @ y)
        logs = np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]
        return r @ inverse @ r + logs + ((t[0] - np.log(0.02)) / 0.5) ** 2

    best = optimize.minimize(loss, [-3, -1, -3, 0], tol=1e-9).x
    assert_allclose(np.log(fit.random_sd), best[:2], atol=1e-4)
    assert_allclose(fit.tables["dispersion"].coefficient, best[2:], atol=1e-4)


@pytest.mark.parametrize("family", ["odp", "gamma", "tweedie", "normal"])
def test_a_wide_term_is_a_factor_and_a_narrow_one_is_nothing(family):
    for term, fixed in (("re(origin, sd=1e6)", "C(origin)"), ("rw(origin, sd=0)", "1")):
        ours, plain = (gr.GLM(TA, f"C(dev) + {x}", family=family).fit() for x in (term, fixed))
        assert_allclose(
            [ours.reserve, ours.se, ours.edf], [plain.reserve, plain.se, plain.edf], 1e-6
        )


def test_a_known_scale_and_an_estimated_power():
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 0.3, (30, 1))
    counts = gr.Triangle(
        upper(rng.poisson(np.exp(5 + levels - 0.2 * np.arange(30)))), cumulative=False
    )
    fit = gr.GLM(counts, "dev + re(origin)", family="poisson").fit()
    assert fit.scale == 1 and fit.random_sd.item() == pytest.approx(levels.std(ddof=1), rel=0.1)
    fit = quiet(gr.GLM(TA, "s(dev) + re(origin)", family="tweedie", power="estimate").fit)
    assert fit.reserve == pytest.approx(fit.update(power=fit.power).reserve)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(-6, 9), st.floats(-4, 4), st.sampled_from([gr.GLM, gr.LogLinear]))
def test_units_order_and_the_scale_of_weights_do_not_matter(unit, weight, model):
    plain = model(TA, WALK, weights="1 / dev").fit()
    other = model(
        TA * 10**unit, "rw(calendar) + s(dev) + rw(origin)", weights=f"{10**weight} / dev"
    ).fit()
    assert_allclose([other.reserve, other.se], np.array([plain.reserve, plain.se]) * 10**unit, 1e-5)


@pytest.mark.parametrize("model", [gr.GLM, gr.LogLinear])
def test_the_bootstrap_keeps_the_mean_and_adds_the_error_of_the_spreads(model):
    given_sds = "C(dev) + rw(origin, sd=0.05) + rw(calendar, sd=0.05)"
    fit = model(RIEGEL, given_sds).fit()
    simulated = fit.bootstrap(20_000, seed=1)
    assert simulated.reserve == pytest.approx(fit.reserve, rel=0.01)
    for part in ("process_se", "parameter_se"):
        assert getattr(simulated.total, part) == pytest.approx(getattr(fit.total, part), rel=0.05)
    fit = model(TA, "C(origin) + C(dev) + rw(calendar)").fit()
    simulated = fit.bootstrap(10_000, seed=1, n_jobs=1)
    assert simulated.se > 1.2 * fit.se and simulated.param_samples["sd rw(calendar)"].std() > 0.01
    assert simulated.reserve == pytest.approx(fit.reserve, rel=0.02)
    assert_allclose(simulated.samples, fit.bootstrap(10_000, seed=1, n_jobs=2).samples)


def test_intervals_cover_where_the_calendar_walks():
    rng = np.random.default_rng(2)
    covered = []
    origin, dev = np.indices((12, 12))
    for k in range(100):
        mean = np.exp(9 - 0.3 * dev + rng.normal(0, 0.08, 23).cumsum()[origin + dev])
        square = rng.gamma(mean / 20, 20)
        tri = gr.Triangle(upper(square), cumulative=False)
        outcome = square[origin + dev > 11].sum()
        fits = gr.GLM(tri, "dev + rw(calendar)").fit().bootstrap(400, seed=k), gr.GLM(tri).fit()
        covered.append([abs(x.total.cdf(outcome) - 0.5) < 0.45 for x in fits])
    ours, fixed = np.mean(covered, axis=0)
    assert 0.83 < ours < 0.97 and fixed < 0.7


def test_the_unbiased_mean_is_unbiased():
    rng = np.random.default_rng(0)
    sums = np.zeros(3)
    origin, dev = np.indices((6, 6))
    for _ in range(150):
        logs = 3 - 0.2 * dev + rng.normal(0, 0.5, (6, 1))
        tri = gr.Triangle(upper(np.exp(logs + rng.normal(0, 0.6, (6, 6)))), cumulative=False)
        fit = quiet(gr.LogLinear(tri, "C(dev) + re(origin, sd=0.5)", mean="unbiased").fit)
        truth = np.exp(logs + 0.18)[origin + dev > 5].sum()
        sums += truth, fit.reserve, quiet(fit.update, mean="predictive").reserve
    assert sums[1] == pytest.approx(sums[0], rel=0.06) and sums[2] > 1.1 * sums[0]


def test_a_smooth_takes_a_column_with_a_negative_sum():
    tri = edited(TA, (2001, 10, -50_000.0))
    with pytest.raises(gr.ModelError, match="Development 10 has increments that sum to"):
        gr.GLM(tri, "re(origin) + C(dev)").fit()
    for family in ("odp", "tweedie", "gamma"):
        assert 10e6 < quiet(gr.GLM(tri, "C(origin) + s(dev)", family=family).fit).reserve < 20e6
    assert gr.GLM(RAA, "rw(origin) + s(dev)").fit().se > 0


def test_a_tail_goes_on_in_a_straight_line_and_a_walk_fans_out():
    fit = quiet(gr.GLM(quarterly(), WALK, tail_periods=4, exclude="calendar == 2018").fit)
    logs = np.log(fit.cells.query("origin == origin.min()").fitted.to_numpy())
    assert_allclose(np.diff(logs[-5:], 2), 0, atol=1e-9)
    figure = gr.GLM(TA, "C(origin) + C(dev) + rw(calendar)").fit().plot_terms()
    band = pd.DataFrame(figure.axes[2].collections[0].get_paths()[0].vertices).groupby(0)[1]
    widths = (band.max() - band.min()).to_numpy()
    assert (np.diff(widths[9:]) > 0).all() and "Extrapolation" in str(
        list(figure.legends[0].get_texts())
    )


def test_exact_data_are_fitted():
    exact = gr.Triangle(upper(np.outer([1, 2, 4, 3, 5, 6], [9, 5, 3, 2, 1, 0.5])), cumulative=False)
    fit = quiet(gr.GLM(exact, "C(dev) + re(origin)").fit)
    assert fit.reserve == pytest.approx(quiet(gr.ChainLadder(exact).fit).reserve, rel=1e-5)


def test_the_users_own_names_keep_working():
    s = 0.1  # noqa: F841
    assert gr.GLM(TA, "C(origin) + s(dev, sd=s)").fit().random_sd.to_dict() == {"s(dev)": 0.1}

    def rw(x):
        return np.log(x)

    fit = gr.GLM(TA, "C(origin) + dev + rw(dev)").fit()
    assert fit.random_sd.empty and fit.edf == 12


def test_the_workbench_allows_for_them():
    small = gr.GLM(TA, "C(dev)").fit()
    fit = small.update("+ (1|origin)")
    table = gr.anova(gr.GLM(TA).fit(), fit, small)
    assert_allclose(table.parameters, [10, 12.185, 19], rtol=1e-4)
    assert table.p_value.notna().tolist() == [False, True, True]
    assert fit.update("- (1|origin)").reserve == small.reserve
    assert fit.residuals().leverage.sum() == pytest.approx(fit.edf)
    assert gr.cross_validate({"a": small, "b": fit}).scores().cells.tolist() == [21, 21]
    held = fit.update(f"C(dev) + re(origin, sd={fit.random_sd.item()})")
    refit = held.update(exclude="origin == 2008 & dev == 3").reserve - held.reserve
    assert fit.residuals().influence[72] == pytest.approx(refit, rel=0.1)


def test_a_second_optimum_is_warned_of():
    rng = np.random.default_rng(1)
    texts = []
    origin, dev = np.indices((8, 8))
    for _ in range(25):  # a steady growth, which either walk can take
        mean = np.exp(8 - 0.3 * dev + 0.12 * origin)
        tri = gr.Triangle(upper(rng.gamma(mean / 30, 30)), cumulative=False)
        texts.append(said(gr.GLM(tri, "C(dev) + rw(origin) + rw(calendar)").fit)[1])
    assert any("fit nearly as well" in text for text in texts)


@pytest.mark.parametrize(
    "formula, words",
    [
        ("C(dev) + re(origin):dev", "must stand alone"),
        ("C(dev) + I(2 * re(origin))", "must stand alone"),
        ("C(dev) + (dev|origin)", r"re\(origin, by=dev\)"),
        ("C(dev) + re(origin, sd=0.1, prior=0.1)", "not both"),
        ("C(dev) + re(origin, sd=-1)", "sd in"),
        ("C(dev) + re(origin, prior=(1, 2, 3))", "is a median"),
        ("C(origin) + s(dev, k=5)", "choose their own smoothness"),
        ("C(origin) + s(dev > 3)", "too few values"),
        ("C(dev) + re(origin) + re(origin, sd=1)", "the same term"),
        ("0 + re(origin) + re(dev)", "Keep its intercept"),
        ("C(dev) + re(origin, by='np.log(dev)')", "without quotation marks"),
        ("C(dev) + re(nothing)", "'nothing' is not defined"),
        ("C(dev) + re(origin, by=np.log(dev - 1))", "not a finite number"),
    ],
)
def test_slips_are_refused(formula, words):
    with pytest.raises(gr.ModelError, match=words):
        gr.GLM(TA, formula).fit()


def test_doubtful_terms_are_warned_of():
    assert (
        "leave nothing for re(origin)" in said(gr.GLM(TA, "C(origin) + C(dev) + re(origin)").fit)[1]
    )
    assert "by=C(origin)" in said(gr.GLM(TA, "C(dev) + rw(dev, by=origin)").fit)[1]
    with pytest.raises(gr.ModelError, match="resamples no residuals"):
        gr.GLM(TA, WALK).fit().bootstrap(residuals="hat")
    with pytest.raises(gr.ModelError, match="no random term"):
        gr.GLM(TA, dispersion="re(dev)").fit()


def test_a_fixed_term_beside_random_ones_gets_walds_test():
    small = gr.GLM(TA, "C(dev) + re(origin)").fit()
    large = small.update("+ origin")
    test = gr.anova(large, small).iloc[1]
    row = large.tables["coefficients"].loc["origin"]
    assert_allclose([test.F, test.p_value, test.reserve], [row.t**2, row.p_value, large.reserve])


@pytest.mark.parametrize("part", ["re(origin)", "rw(calendar)", "rw(calendar, sd=0.05)"])
def test_a_term_is_removed_by_its_name(part):
    fit = gr.GLM(TA, "C(dev) + (1|origin) + rw(calendar, sd=.05)").fit().update(f". - {part}")
    assert list(fit.random_sd.index) == ["re(origin)" if "rw" in part else "rw(calendar)"]
