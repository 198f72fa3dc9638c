"""The additive and the generalized loss ratio methods, against R and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import RIEGEL, TA, R, edited, odp_square, quiet, upper

GLR = gr.GeneralizedLossRatio
FIT = GLR(RIEGEL).fit()
ALL = slice(None)


def test_additive_matches_r():
    expected = R["riegel"]["additive"]
    fit = gr.Additive(RIEGEL).fit()
    assert_allclose([fit.reserve, fit.se], [expected["reserve"], expected["se"]], rtol=1e-6)
    assert_allclose(fit.tables["ratios"].variance, expected["s2"], rtol=1e-6)
    extended = gr.Additive(RIEGEL, epsilon="estimate").fit()
    assert extended.reserve == pytest.approx(fit.reserve)
    assert extended.se == pytest.approx(expected["se_extended_model"], rel=1e-3)
    optimal = gr.Additive(RIEGEL, weights="optimal").fit()
    assert optimal.reserve == pytest.approx(expected["reserve_optimal_weights"], rel=1e-6)
    assert optimal.se == pytest.approx(expected["se_extended_model_optimal_weights"], rel=1e-3)


def test_generalized_matches_r():
    ours = {
        "epsilon": FIT.epsilon,
        "volumes": FIT.volumes,
        "loss_ratios": FIT.params,
        "s2": FIT.tables["ratios"].variance,
        "reserve_by_origin": FIT.by_origin().reserve,
        "reserve": FIT.reserve,
    }
    for key, expected in R["riegel"]["generalized"].items():
        assert_allclose(ours[key], expected, rtol=1e-6, err_msg=key)


@pytest.mark.parametrize("start", [0.005, 0.05, 0.1])
def test_every_start_reaches_the_same_limit(start):
    history = GLR(RIEGEL, epsilon_start=start).fit().history
    assert history.epsilon[0] == start
    assert history.epsilon.iloc[-1] == pytest.approx(FIT.epsilon)
    assert history.reserve[0] == pytest.approx(gr.Additive(RIEGEL).fit().reserve)


def test_steps_one_and_two_are_generalized_least_squares():
    fits = FIT.regression
    assert_allclose([1 / fits[f"volume {i}"].params.item() for i in range(1, 8)], FIT.volumes[:7])
    means = (FIT.tables["ratio_weights"] * RIEGEL.incremental.div(FIT.volumes, axis=0)).sum()
    assert_allclose([fits[f"ratio {k}"].params.item() for k in range(1, 9)], means)
    total = FIT.tables["volume_weights"].sum(axis=1) + FIT.tables["volumes"].weight_of_given
    assert_allclose(total, 1)


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "origin ** 2", "exclude": "calendar == 4"}, {"weights": "optimal"}],
)
def test_additive_errors_agree_with_simulation_and_statsmodels(options):
    fit = gr.Additive(RIEGEL, **options).fit()
    simulated = fit.bootstrap(50_000, seed=1)
    for weights in ("1", "calendar == 9", "origin - 6"):
        assert simulated.estimate(weights).se == pytest.approx(fit.estimate(weights).se, rel=0.02)
    assert_allclose(fit.regression.params, fit.params)
    assert_allclose(
        fit.regression.bse, simulated.param_samples.filter(like="ratio").std(), rtol=0.02
    )


def test_additive_weights_by_origin():
    fit = gr.Additive(RIEGEL, weights=[1] * 8).fit()
    assert_allclose(fit.params, RIEGEL.incremental.div(RIEGEL.exposure, axis=0).mean())
    odp = gr.GLM(RIEGEL, "C(dev)", offset="np.log(exposure)").fit()
    assert gr.Additive(RIEGEL, weights=RIEGEL.exposure[::-1]).fit().reserve == pytest.approx(
        odp.reserve
    )


def test_with_exact_volumes_it_is_the_additive_method():
    fit = GLR(RIEGEL, epsilon=0).fit()
    additive = gr.Additive(RIEGEL).fit()
    assert_allclose(fit.completed, additive.completed)
    assert fit.se == pytest.approx(additive.se, rel=0.01)
    assert GLR(RIEGEL, epsilon=1e-6).fit().reserve == pytest.approx(additive.reserve, rel=1e-5)


def test_simulated_errors():
    # Riegel (2018) gives 6.99, from the unrounded data.
    simulated = FIT.bootstrap(2000, seed=1, progress=False)
    assert simulated.se == pytest.approx(6.99, rel=0.05)
    assert simulated.param_samples.epsilon.std() > 0
    assert FIT.se == GLR(RIEGEL).fit().se < simulated.se
    assert "quick simulation" in str(FIT.summary())


def test_it_beats_the_additive_method_when_volumes_are_uncertain():
    rng = np.random.default_rng(0)
    errors = []
    mean = np.outer(FIT.volumes, FIT.params)
    variance = np.outer(FIT.volumes, FIT.tables["ratios"].variance)
    for _ in range(60):
        square = rng.gamma(mean**2 / variance, variance / mean)
        drift = np.exp(np.append(0, rng.normal(0, 0.05, 7)).cumsum()[::-1])
        tri = gr.Triangle(upper(square), cumulative=False, exposure=FIT.volumes / drift)
        actual = square.sum() - tri.latest.sum()
        errors.append([quiet(model(tri).fit).reserve - actual for model in (GLR, gr.Additive)])
    generalized, additive = np.mean(np.square(errors), axis=0)
    assert generalized < 0.6 * additive


@pytest.mark.parametrize(("amounts", "volumes"), [(1e9, 1), (1e-6, 1e6)])
def test_units_do_not_matter(amounts, volumes):
    fit = GLR(gr.Triangle(RIEGEL.cumulative * amounts, exposure=RIEGEL.exposure * volumes)).fit()
    assert_allclose(
        [fit.reserve / amounts, fit.se / amounts, fit.epsilon], [FIT.reserve, FIT.se, FIT.epsilon]
    )


def test_columns_that_are_not_positive_leave_the_lognormal_set():
    tri = edited(RIEGEL, (2, 4, -1.0), (ALL, 6, 0.0))
    fit = GLR(tri).fit()
    assert "Development 4 and 6 has zero or negative" in str(fit.summary())
    assert fit.estimate("dev == 6").se == pytest.approx(0, abs=1e-9)
    assert fit.reserve == GLR(tri, lognormal_devs=[1, 2, 3, 5, 7]).fit().reserve
    assert fit.bootstrap(50, seed=1).se > 0


def test_a_column_without_variance_confirms_the_given_volumes():
    with pytest.warns(gr.ReservingWarning, match="ended on its bound, 0.10%"):
        fit = GLR(edited(RIEGEL, (ALL, 1, RIEGEL.exposure / 2))).fit()
    assert_allclose(fit.volumes, RIEGEL.exposure, rtol=1e-5)
    assert np.isfinite(fit.se)


def test_bounds():
    with pytest.warns(gr.ReservingWarning, match="larger volume errors"):
        fit = GLR(RIEGEL, epsilon_bounds=(0.001, 0.01)).fit()
    assert fit.reserve == pytest.approx(GLR(RIEGEL, epsilon=0.01).fit().reserve)


LARGE = upper(odp_square(np.random.default_rng(0), 61, decay=0.02))


@pytest.mark.parametrize(
    ("tri", "options", "message"),
    [
        (TA, {}, "needs an exposure"),
        (edited(RIEGEL, (3, 1, 0.0)), {}, "first increment.*origin 3"),
        (edited(RIEGEL, (3, 2, np.nan)), {}, "regular triangle.*origin 3, development 2"),
        (gr.Triangle(RIEGEL.cumulative.iloc[:, :6], exposure=1), {}, "this one is 8 by 6"),
        (gr.Triangle(LARGE, cumulative=False, exposure=1), {}, "sizes from 3 to 60"),
        (RIEGEL, {"max_steps": 3}, "did not converge within 3 steps"),
        (RIEGEL, {"lognormal_devs": [2, 3]}, "must hold the first"),
        (RIEGEL, {"epsilon": 2.6}, "such as 0.02"),
    ],
)
def test_refusals(tri, options, message):
    with pytest.raises(gr.ReservingError, match=message):
        GLR(tri, **options).fit()


def test_a_fixed_epsilon_has_no_path_to_plot():
    with pytest.raises(gr.ModelError, match="Epsilon is fixed") as refusal:
        GLR(RIEGEL, epsilon=0).fit().plot_convergence()
    assert refusal.value._note.advice == {"epsilon": "estimate"}
