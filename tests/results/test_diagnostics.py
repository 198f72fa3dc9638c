import matplotlib
import numpy as np
import pytest
from hypothesis import given
from scipy import stats

import glmreserve as gr
from tests.helpers import (
    CASE,
    HOERL,
    MEDMAL_PAID,
    R_TRIANGLES,
    RAA,
    RIEGEL,
    TA,
    R,
    mack_triangle,
    odp_square,
    odp_triangle,
    quarterly,
    quiet,
    triangles,
    upper,
)


def test_glm_residuals_are_those_of_statsmodels():
    fit = gr.GLM(TA, "origin + dev + np.log(dev)", family="gamma", weights="1 + dev / 10").fit()
    table, theirs = fit.residuals(), fit.regression.get_influence(observed=False)
    for ours, expected in {
        "raw": fit.regression.resid_response,
        "pearson": fit.regression.resid_pearson,
        "deviance": fit.regression.resid_deviance,
        "studentised": theirs.resid_studentized,
        "leverage": theirs.hat_matrix_diag,
        "cooks_distance": theirs.cooks_distance[0],
    }.items():
        np.testing.assert_allclose(table[ours], expected, rtol=1e-6, err_msg=ours)
    assert table.actual.equals(fit.cells.incremental[table.index])


def test_log_linear_residuals_are_those_of_statsmodels():
    fit = gr.LogLinear(TA, "origin + dev + np.log(dev)").fit()
    table, theirs = fit.residuals(), fit.regression.get_influence()
    np.testing.assert_allclose(table.studentised, theirs.resid_studentized_internal)
    np.testing.assert_allclose(table.cooks_distance, theirs.cooks_distance[0])


def test_a_negative_increment_has_no_deviance_and_a_corner_no_studentised_residual():
    table = gr.GLM(RAA).fit().residuals().set_index(["origin", "dev"])
    assert table.index[table.deviance.isna()].tolist() == [(1982, 7)]
    assert table.index[table.studentised.isna()].tolist() == [(1981, 10), (1990, 1)]


@pytest.mark.parametrize(
    "model, tri, options",
    [
        (gr.GLM, TA, {}),
        (gr.GLM, RAA, {"formula": HOERL}),
        (gr.GLM, TA, {"family": "gamma"}),
        (gr.LogLinear, TA, {}),
        (gr.LogLinear, TA, {"mean": "unbiased", "weights": "1 / dev"}),
        (gr.ChainLadder, RAA, {}),
        (gr.ChainLadder, RAA, {"variance_power": 2, "tail": 1.05, "factors": {2: 1.6}}),
        (gr.Additive, RIEGEL, {}),
    ],
)
def test_influence_is_the_change_on_refitting_without_the_cell(model, tri, options):
    fit = model(tri, **options).fit()
    for cell in fit.residuals().dropna(subset="influence").iloc[::4].itertuples():
        exclude = f"(origin == {cell.origin}) & (dev == {cell.dev})"
        change = quiet(model(tri, exclude=exclude, **options).fit).reserve - fit.reserve
        assert cell.influence == pytest.approx(change, abs=1e-6 * fit.reserve)


def test_influence_in_the_random_walk_is_near_the_change_on_refitting():
    options = {"drift": "power", "volatility": "power", "parameter_risk": False}
    fit = gr.RandomWalk(TA, **options).fit()
    change = gr.RandomWalk(TA, exclude="(origin == 2004) & (dev == 4)", **options).fit().reserve
    influence = fit.residuals().query("origin == 2004 and dev == 4").influence.item()
    assert influence == pytest.approx(change - fit.reserve, rel=0.15)


def test_cape_cod_has_one_parameter_and_a_given_prior_none():
    assert gr.CapeCod(RIEGEL).fit().residuals().leverage.sum() == pytest.approx(1)
    table = gr.BornhuetterFerguson(RIEGEL, 0.75).fit().residuals()
    assert not table.leverage.any() and np.allclose(table.influence, 0)


def test_influence_with_several_regressions_is_that_of_selecting_the_other_ratio():
    fit = gr.CaseDevelopment(MEDMAL_PAID, CASE).fit()
    cell = fit.residuals().query("regression == 'payment_ratios' and dev == 2").iloc[0]
    ratio = MEDMAL_PAID.incremental.iloc[1:-1, 1].sum() / CASE.cumulative.iloc[1:-1, 0].sum()
    other = gr.CaseDevelopment(MEDMAL_PAID, CASE, payment_ratios={1: ratio}).fit()
    assert cell.influence == pytest.approx(other.reserve - fit.reserve)


@given(triangles())
def test_leverages_add_up_to_the_parameters(tri):
    for fit in (gr.GLM(tri).fit(), gr.ChainLadder(tri).fit(), gr.Additive(tri).fit()):
        assert fit.residuals().leverage.sum() == pytest.approx(len(fit.params))


@pytest.mark.parametrize("name", R_TRIANGLES)
def test_macks_tests_match_r(name):
    checks = (
        quiet(gr.ChainLadder(gr.datasets.load(name)).fit)
        .check()
        .rename(columns={"expected": "mean"})
    )
    for ours, theirs in (("calendar_effect", "calendar_test"), ("correlation", "correlation_test")):
        for key, value in R[name][theirs].items():
            assert checks.loc[ours, key] == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    "model, simulate",
    [
        (gr.GLM, odp_triangle),
        (gr.ChainLadder, mack_triangle),
        (
            gr.LogLinear,
            lambda rng: gr.Triangle(upper(rng.lognormal(5, 0.3, (10, 10))), cumulative=False),
        ),
    ],
)
def test_false_alarms_come_at_the_stated_rate(model, simulate):
    rng, count = np.random.default_rng(0), 300
    alarms = sum(model(simulate(rng)).fit().check(0.9).alarm.astype(int) for _ in range(count))
    assert alarms.between(*stats.binom.interval(0.999, count, 0.1)).all(), alarms


@pytest.mark.parametrize("model", [gr.GLM, gr.ChainLadder, gr.LogLinear])
def test_planted_faults_are_found(model):
    rng, found = np.random.default_rng(0), []
    calendar = np.add.outer(np.arange(10), np.arange(10))
    for _ in range(20):
        inflated = odp_square(rng, scale=5.0) * 1.1 ** np.maximum(calendar - 5, 0)
        odd = odp_square(rng, scale=5.0)
        odd[2, 2] *= 1.6
        first, second = (
            model(gr.Triangle(upper(x), cumulative=False)).fit().check() for x in (inflated, odd)
        )
        found.append(
            [first.alarm["calendar_trend"], "origin 3, development 3" in second.advice["outliers"]]
        )
    assert (np.mean(found, axis=0) >= 0.9).all()


def test_the_wrong_variance_power_shows_as_uneven_dispersion():
    mean = np.outer(np.full(15, 1e4), np.exp(-0.4 * np.arange(15)))
    tri = gr.Triangle(upper(np.random.default_rng(0).gamma(30, mean / 30)), cumulative=False)
    assert "higher variance power" in gr.GLM(tri).fit().check().advice["dispersion"]


def test_an_intercept_is_found():
    square = np.random.default_rng(0).gamma(100, 1, (10, 10))
    square[:, 0] *= np.arange(1, 11)
    checks = gr.ChainLadder(gr.Triangle(upper(square), cumulative=False)).fit().check()
    assert checks.alarm["intercept"]


@pytest.mark.parametrize("model", [gr.GLM, gr.ChainLadder, gr.LogLinear])
@pytest.mark.parametrize(
    "rows", [[[1, 2], [3]], [[1, 2, 3], [2, 4], [3]], [[1, 2, 3], [2, 5], [3]]]
)
def test_tiny_triangles_have_nothing_to_test(model, rows):
    fit = quiet(model(gr.Triangle(rows)).fit)
    assert not fit.check().alarm.any() and "nothing to test" in fit.check().advice["outliers"]
    assert len(fit.residuals()) and fit.plot_diagnostics().axes


def test_plots_use_the_users_labels_and_leave_the_settings_alone():
    import matplotlib.pyplot as plt

    plt.figure()
    before, (_, ax) = dict(matplotlib.rcParams), plt.subplots()
    fit = quiet(gr.ChainLadder(quarterly()).fit)
    fit.plot_diagnostics().canvas.draw()
    assert fit.plot_diagnostics("calendar", ax) is ax
    assert ax.get_xticklabels()[0].get_text() == "2015Q2"
    assert dict(matplotlib.rcParams) == before
    with pytest.raises(gr.ModelError, match="single panel"):
        fit.plot_diagnostics(ax=ax)


def test_a_triangle_that_never_moves_has_residuals_and_checks():
    still = np.tile(np.linspace(100.0, 300, 10)[:, None], 10)
    still[np.add.outer(np.arange(10), np.arange(10)) > 9] = np.nan
    tri = gr.Triangle(still, kind="incurred", exposure=1.2 * still[:, 0])
    assert not quiet(gr.RandomEffects(tri).fit, seed=1).check().alarm["dispersion"]
    # One cell tells the loss ratio here, so without it there is none.
    lone = gr.Triangle(still[-3:, :3], exposure=[0, 0, 400])
    assert quiet(gr.CapeCod(lone).fit).residuals().influence.isna().tolist()[-2:] == [False, True]
