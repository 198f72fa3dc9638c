"""What a user can do with `fit.regression`, and what it plainly refuses."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import HOERL, RIEGEL, TA, edited, quiet
from tests.pins.cases import FITS

OPTIONS = {"offset": "np.log(exposure)", "weights": "1 / dev", "tail_periods": 2}


@pytest.mark.filterwarnings("ignore:The bic value")  # old statsmodels says so of every GLM
def test_a_quasi_likelihood_has_no_aic():
    for fit in (gr.GLM(TA).fit(), gr.CapeCod(RIEGEL).fit(), gr.ChainLadder(TA).fit()):
        assert np.isnan([fit.regression.aic, fit.regression.bic, fit.regression.llf]).all()
        assert "nan" in str(fit.regression.summary())
    gammas = [
        gr.GLM(TA, x, family="gamma").fit().regression.aic for x in ("C(origin) + C(dev)", "1")
    ]
    assert gammas[0] < gammas[1]


@pytest.mark.parametrize("family", ["odp", "gamma", "tweedie", "normal"])
def test_a_glm_predicts_the_cells(family):
    fit = gr.GLM(RIEGEL, "origin + dev + np.log(dev)", family=family, **OPTIONS).fit()
    results, cells = fit.regression, fit.cells
    assert_allclose(results.predict(cells), cells.fitted, rtol=1e-6)
    assert_allclose(results.predict(cells[cells.future]).sum(), fit.reserve, rtol=1e-6)
    assert_allclose(results.get_prediction().predicted_mean, cells.fitted[cells.observed], 1e-6)
    assert_allclose(
        results.get_influence(observed=False).hat_matrix_diag, fit.residuals().leverage, rtol=1e-5
    )
    last = results.get_prediction(cells.tail(1)).se_mean
    assert_allclose(last, fit.estimate("origin == 8 & dev == 10").parameter_se, rtol=1e-6)
    assert pickle.loads(pickle.dumps(fit)).regression.df_resid == 32
    with pytest.raises(gr.ModelError, match="fit.update"):
        results.predict(cells.assign(dev=cells.dev + 1))


def test_zero_columns_are_predicted_as_zero():
    fit = quiet(gr.GLM(edited(TA, (slice(None), 9, 0.0))).fit)
    assert_allclose(fit.regression.predict(fit.cells), fit.cells.fitted)


def test_the_log_linear_model():
    fit = gr.LogLinear(RIEGEL, HOERL, **OPTIONS).fit()
    results, past = fit.regression, fit.cells.query("observed")
    assert_allclose(results.predict(past), fit.residuals().fitted)
    assert_allclose(results.get_prediction(past).predicted_mean, fit.residuals().fitted)
    assert "R-squared" in str(results.summary())
    cells = TA.to_long().query("observed")
    plain = sm.OLS.from_formula("np.log(incremental) ~ origin + np.log(dev) + dev", cells).fit()
    ours = gr.LogLinear(TA, "origin + np.log(dev) + dev").fit().regression
    assert_allclose(ours.get_influence().cooks_distance, plain.get_influence().cooks_distance, 1e-6)


@pytest.mark.parametrize("model", [gr.GLM, gr.LogLinear])
def test_predictions_of_a_raw_cubic_keep_their_precision(model):
    fits = [
        model(TA, f"C(dev) + {x}").fit()
        for x in ("origin + I(origin**2) + I(origin**3)", "poly(origin, 3)")
    ]
    raw, tame = (x.regression.get_prediction(x.cells).summary_frame().mean_se for x in fits)
    assert_allclose(raw, tame, rtol=1e-6)


@pytest.mark.parametrize("model", [gr.ChainLadder, gr.RandomWalk, gr.Additive, gr.CapeCod])
def test_without_a_formula_the_long_table_is_plainly_refused(model):
    fit = quiet(model(RIEGEL).fit)
    with pytest.raises(gr.ModelError, match=r"Use fit.predict"):
        fit.regression.predict(fit.cells)
    assert len(fit.regression.predict()) == fit.regression.nobs


def test_with_random_terms_it_predicts_logarithms_with_the_offset_and_has_our_p_values():
    fit = gr.GLM(RIEGEL, "rw(origin) + s(dev)", offset="np.log(exposure)").fit()
    assert_allclose(np.exp(fit.regression.predict(fit.cells)), fit.cells.fitted, rtol=1e-5)
    assert_allclose(fit.regression.pvalues[:2], fit.tables["coefficients"].p_value[:2], atol=1e-8)


def regressions(found):
    """List the statsmodels results in what `fit.regression` gives, which may be nested."""
    if isinstance(found, dict):
        return [x for part in found.values() for x in regressions(part)]
    return [] if found is None else [found]


@pytest.mark.parametrize("name", FITS)
def test_every_regression_has_a_summary_and_predictions_and_pickles(name):
    fit = quiet(FITS[name])
    for results in regressions(fit.regression):
        assert results.df_model >= 0 and np.asarray(results.model.exog).any(axis=0).all()
        assert "Regression Results" in str(results.summary())
        table = results.get_prediction().summary_frame()
        assert_allclose(
            table["mean"], np.asarray(results.fittedvalues, float), rtol=1e-8, atol=1e-10
        )
        assert np.isfinite(table.mean_se).all()
        assert_allclose(pickle.loads(pickle.dumps(results)).bse, results.bse)


@pytest.mark.parametrize("model", [gr.BornhuetterFerguson, gr.ExpectedLoss, gr.Benktander])
def test_a_given_prior_is_held_against_the_claims(model):
    results = quiet(model(RIEGEL, 0.6).fit).regression
    cells = RIEGEL.to_long().query("observed")
    shares = gr.ChainLadder(RIEGEL).fit().pattern
    expected = 0.6 * cells.exposure * cells.dev.map(shares)
    level = cells.incremental.sum() / expected.sum()
    scale = ((cells.incremental - level * expected) ** 2 / (level * expected)).sum() / 35
    assert np.exp(results.params["Intercept"]) == pytest.approx(level)
    assert results.bse["Intercept"] == pytest.approx(np.sqrt(scale / cells.incremental.sum()))
    assert results.df_resid == 35


def test_the_rows_of_a_prior_with_a_tail_are_its_cells():
    fit = gr.BornhuetterFerguson(RIEGEL, 0.75, pattern=gr.Mack(RIEGEL, tail=1.05).fit()).fit()
    assert fit.regression.fittedvalues.index.equals(fit.cells.query("observed").index)


def test_no_level_is_fitted_to_claims_that_sum_to_zero():
    nothing = gr.Triangle(RIEGEL.cumulative * 0, exposure=RIEGEL.exposure)
    fit = quiet(gr.BornhuetterFerguson(nothing, 0.75, pattern=gr.Mack(RIEGEL).fit()).fit)
    with pytest.raises(gr.ModelError, match="don't have a positive sum"):
        _ = fit.regression


@pytest.mark.parametrize("model", [gr.GLM, gr.CapeCod, gr.GrowthCurve])
def test_the_errors_do_not_depend_on_the_unit(model):
    tiny = gr.Triangle(RIEGEL.cumulative * 1e-20, exposure=RIEGEL.exposure * 1e-20)
    usual = quiet(model(RIEGEL).fit).regression
    assert_allclose(quiet(model(tiny).fit).regression.bse, usual.bse, rtol=1e-5)
