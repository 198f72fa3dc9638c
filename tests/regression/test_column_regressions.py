"""The errors of the ratio methods, built from their regressions' designs and covariances."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import HIROTSU, RAA, RIEGEL, TA, quiet

EXPOSURE = [200, 210, 220, 230, 240]
FLAT = gr.Triangle(
    [[100, 150, 170, 170, 170], [110, 170, 185, 185], [120, 175, 200], [130, 190], [140]],
    exposure=EXPOSURE,
)
FREE = {"drift": "free", "volatility": "free"}


def refitted(results):
    """Fit a regression's response, design and weights afresh, with statsmodels alone."""
    model = results.model
    if isinstance(model, sm.GLS):
        return sm.GLS(model.endog, model.exog, model.sigma).fit(cov_type="fixed scale")
    return sm.WLS(model.endog, model.exog, model.weights).fit(cov_type="fixed scale")


def unit_variances(results, power):
    """Read each column's variance from the weight of its first row."""
    design, weights = results.model.exog, results.model.weights
    first = (design != 0).argmax(axis=0)
    return 1 / (weights[first] * design[first].diagonal() ** power)


def macks_errors(triangle, results, power):
    """Follow Mack's recursion for the total, and give the reserve and its two variances."""
    factors, covariance = np.asarray(results.params), np.asarray(results.cov_params())
    variances = unit_variances(results, power)
    reserve, process, gradient = 0.0, 0.0, np.zeros(len(factors))
    for latest, age in zip(triangle.latest, triangle.cumulative.count(axis=1), strict=True):
        amount, variance = latest, 0.0
        for step in range(age - 1, len(factors)):
            variance = variance * factors[step] ** 2 + variances[step] * amount**power
            amount *= factors[step]
        reserve += amount - latest
        process += variance
        gradient[age - 1 :] += amount / factors[age - 1 :]
    return reserve, process, gradient @ covariance @ gradient


def figures(fit):
    return fit.reserve, fit.total.process_se**2, fit.total.parameter_se**2


@pytest.mark.parametrize("power", [0, 1, 2])
@pytest.mark.parametrize("triangle", [TA, RAA, FLAT])
def test_macks_errors_follow_from_the_regression(triangle, power):
    fit = quiet(gr.ChainLadder(triangle, variance_power=power).fit)
    for results in (fit.regression, refitted(fit.regression)):
        assert_allclose(macks_errors(triangle, results, power), figures(fit), rtol=1e-7)


def test_they_are_those_that_mack_published():
    _, process, parameter = macks_errors(TA, refitted(gr.ChainLadder(TA).fit().regression), 1)
    assert round(np.sqrt(process + parameter)) == 2_447_095


def test_a_prediction_has_the_variance_of_its_own_column():
    fit = gr.ChainLadder(TA).fit()
    row = np.eye(9)[[3]] * TA.latest[2007]
    error = fit.estimate("origin == 2007 & dev == 5").se
    assert_allclose(fit.regression.get_prediction(row).se_obs, error)


def test_the_rows_are_cells_of_the_long_table():
    exclude = "origin == 2002 & dev == 3"
    ladder = gr.ChainLadder(TA, tail=1.05, exclude=exclude).fit()
    walk = quiet(gr.RandomWalk(TA, tail_periods=2, exclude=exclude).fit)
    for fit in (ladder, walk):
        cells = fit.cells.assign(before=fit.cells.groupby("origin").cumulative.shift())
        cells = cells.query("observed & dev > 1 & ~(origin == 2002 & dev == 3)")
        model = fit.regression.model
        assert fit.regression.resid.index.equals(cells.index)
        if fit is ladder:
            assert_allclose([model.endog, model.exog.sum(axis=1)], [cells.cumulative, cells.before])
        else:
            assert_allclose(model.endog, np.log(cells.cumulative / cells.before))


@pytest.mark.parametrize("start", [0, -10])
def test_a_pair_that_starts_at_or_below_zero_counts_as_in_a_ratio_of_sums(start):
    triangle = gr.Triangle([[100, 170, 180, 185], [start, 80, 95], [90, 150], [50]])
    fit = quiet(gr.ChainLadder(triangle).fit)
    plain = refitted(fit.regression)
    assert plain.params[0] == pytest.approx(400 / (190 + start))
    assert plain.bse[0] == pytest.approx(fit.sigma[1] * np.sqrt(190 - start) / (190 + start))


@pytest.mark.parametrize("model", [gr.ChainLadder, gr.Additive])
def test_a_variance_that_is_zero_or_unknown_is_shown_as_such(model):
    flat = quiet(model(FLAT).fit).regression
    assert (flat.bse.iloc[-2:] == 0).all() and (flat.bse.iloc[:-2] > 0).all()
    single = quiet(model(gr.Triangle([[100, 150]], exposure=[200])).fit).regression
    assert single.bse.isna().all() and single.params.notna().all()
    for results in (flat, single):
        assert "Regression Results" in str(results.summary())
        assert len(results.get_prediction().summary_frame()) == results.nobs


def walk_moments(triangle, means, variances):
    """Give the reserve and the process variance of lognormal steps."""
    steps = triangle.cumulative.isna().to_numpy()[:, 1:]
    ultimates = triangle.latest * np.exp(steps @ (means + variances / 2))
    return (ultimates - triangle.latest).sum(), ultimates**2 @ np.expm1(steps @ variances)


@pytest.mark.parametrize("triangle", [TA, HIROTSU])
def test_the_reserve_and_the_process_error_of_a_free_walk_follow_from_the_regression(triangle):
    fit = quiet(gr.RandomWalk(triangle, **FREE).fit)
    plain = refitted(fit.regression)
    assert_allclose(
        walk_moments(triangle, plain.params, unit_variances(plain, 0)), figures(fit)[:2]
    )
    assert_allclose(fit.regression.bse.iloc[:-1], np.log(triangle.link_ratios).sem().iloc[:-1])


def test_the_parameter_error_of_a_free_walk_follows_from_the_regression():
    triangle = gr.Triangle(TA.cumulative.iloc[:, :8])  # so that every column has its own variance
    fit = quiet(gr.RandomWalk(triangle, **FREE).fit)
    plain = refitted(fit.regression)
    variances = unit_variances(plain, 0)
    df = plain.model.exog.sum(axis=0) - 1

    def log_moment(k):
        """A factor is exp(mean + variance / 2), of a normal mean and a chi-squared variance."""
        of_mean = k * plain.params + k**2 * plain.cov_params().diagonal() / 2
        return of_mean - df / 2 * np.log(1 - k * variances / df)

    steps = triangle.cumulative.isna().to_numpy()[:, 1:]
    ultimates = triangle.latest.to_numpy() * np.exp(steps @ log_moment(1))
    shared = steps * (log_moment(2) - 2 * log_moment(1)) @ steps.T
    exact = np.sqrt(ultimates @ np.expm1(shared) @ ultimates)
    # Ours is the standard deviation of 2,000 refits, whose own relative error is 1.6%.
    assert fit.total.parameter_se == pytest.approx(exact, rel=4 * 0.016)


def test_with_curves_the_regression_holds_what_they_are_fitted_to():
    fit = quiet(gr.RandomWalk(HIROTSU).fit)
    plain, logs = refitted(fit.regression), np.log(HIROTSU.link_ratios)
    assert_allclose(plain.params, logs.mean())
    assert_allclose(unit_variances(plain, 0)[:-1], logs.var().iloc[:-1])
    curves = fit.tables["logarithms"]
    means, variances = curves.fitted_mean.to_numpy(), curves.fitted_variance.to_numpy()
    assert_allclose(walk_moments(HIROTSU, means, variances), figures(fit)[:2])


@pytest.mark.parametrize("triangle", [RIEGEL, FLAT])
def test_the_additive_errors_follow_from_the_regression(triangle):
    fit = quiet(gr.Additive(triangle).fit)
    results = fit.regression
    past = fit.cells.loc[results.resid.index]
    assert_allclose(results.model.endog, past.incremental / past.exposure)
    variances = (past.exposure / results.model.weights).groupby(past.dev).mean().to_numpy()
    volumes = triangle.exposure.to_numpy() @ triangle.cumulative.isna().to_numpy()
    plain = refitted(results)
    built = volumes @ plain.params, volumes @ variances, volumes @ plain.cov_params() @ volumes
    assert_allclose(built, figures(fit), rtol=1e-7)


def test_given_weights_give_the_variance_of_their_weighted_mean():
    weights = np.arange(1.0, 9.0)[:, None] * np.ones(8)
    plain = refitted(gr.Additive(RIEGEL, weights=weights).fit().regression)
    ratios = RIEGEL.incremental.div(RIEGEL.exposure, axis=0).iloc[:, :-1]
    volumes = ratios.notna().mul(RIEGEL.exposure, axis=0)
    by_volume = (ratios * volumes).sum() / volumes.sum()
    variances = ((ratios - by_volume) ** 2 * volumes).sum() / (ratios.count() - 1)
    shares = pd.DataFrame(weights[:, :-1], ratios.index, ratios.columns).where(ratios.notna())
    shares /= shares.sum()
    assert_allclose(plain.params[:-1], (shares * ratios).sum())
    assert_allclose(plain.bse[:-1] ** 2, variances * (shares**2 / volumes).sum())


@pytest.mark.parametrize("options", [{"epsilon": 0.05}, {"weights": "optimal"}])
def test_with_uncertain_volumes_a_plain_fit_gives_the_ratios_and_their_errors(options):
    fit = gr.Additive(RIEGEL, **options).fit()
    plain = refitted(fit.regression)
    assert_allclose([plain.params, plain.bse], [fit.params, fit.tables["ratios"].ratio_se])


def test_optimal_weights_on_ratios_that_never_vary():
    rows = [[100, 150, 170, 180], [200, 300, 340], [300, 450], [400]]
    fit = quiet(
        gr.Additive(gr.Triangle(rows, exposure=[200, 400, 600, 800]), weights="optimal").fit
    )
    assert_allclose(fit.regression.params, [0.5, 0.25, 0.1, 0.05])
