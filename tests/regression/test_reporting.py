"""What `fit.regression` shows agrees with our figures, or is plainly unavailable."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import HOERL, RIEGEL, TA, edited, quiet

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
    results, cells, table = fit.regression, fit.cells, fit.tables["coefficients"]
    assert_allclose(results.predict(cells), cells.fitted, rtol=1e-6)
    assert_allclose(results.predict(cells[cells.future]).sum(), fit.reserve, rtol=1e-6)
    assert_allclose(results.fittedvalues, cells.fitted[cells.observed], rtol=1e-6)
    assert_allclose(results.bse, table.standard_error, rtol=1e-6)
    assert_allclose(results.tvalues, table.t, rtol=1e-6)
    assert_allclose(results.pvalues, table.p_value, rtol=1e-4)
    assert_allclose(
        results.get_influence(observed=False).hat_matrix_diag, fit.residuals().leverage, rtol=1e-5
    )
    last = results.get_prediction(cells.tail(1)).se_mean
    assert_allclose(last, fit.estimate("origin == 8 & dev == 10").parameter_se, rtol=1e-6)
    assert results.scale == fit.scale and pickle.loads(pickle.dumps(fit)).regression.df_resid == 32
    with pytest.raises(gr.ModelError, match="fit.update"):
        results.predict(cells.assign(dev=cells.dev + 1))


def test_zero_columns_are_predicted_as_zero():
    fit = quiet(gr.GLM(edited(TA, (slice(None), 9, 0.0))).fit)
    assert_allclose(fit.regression.predict(fit.cells), fit.cells.fitted)


def test_the_log_linear_model():
    fit = gr.LogLinear(RIEGEL, HOERL, **OPTIONS).fit()
    results, table, past = fit.regression, fit.tables["coefficients"], fit.cells.query("observed")
    assert_allclose(results.predict(past), fit.residuals().fitted)
    assert_allclose(results.get_prediction(past).predicted_mean, fit.residuals().fitted)
    assert_allclose(
        [results.bse, results.pvalues], [table.standard_error, table.p_value], rtol=1e-7
    )
    assert_allclose(table.exp_coefficient, np.exp(results.params))
    assert results.scale == pytest.approx(fit.scale) and "R-squared" in str(results.summary())
    cells = TA.to_long().query("observed")
    plain = sm.OLS.from_formula("np.log(incremental) ~ origin + np.log(dev) + dev", cells).fit()
    ours = gr.LogLinear(TA, "origin + np.log(dev) + dev").fit().regression
    assert_allclose(ours.get_influence().cooks_distance, plain.get_influence().cooks_distance, 1e-6)


def test_each_column_has_its_own_scale():
    fit = gr.ChainLadder(TA).fit()
    row = np.eye(9)[[3]] * TA.latest[2007]
    error = fit.estimate("origin == 2007 & dev == 5").se
    assert_allclose(fit.regression.get_prediction(row).se_obs, error)
    assert len(fit.regression.get_prediction().summary_frame()) == 45
    logs = np.log(TA.link_ratios)
    assert_allclose(gr.RandomWalk(TA).fit().regression.bse.iloc[:-1], logs.sem().iloc[:-1])


@pytest.mark.parametrize("weights", ["volume", "optimal"])
def test_the_additive_method_has_a_summary(weights):
    fit = gr.Additive(RIEGEL, weights=weights).fit()
    assert fit.regression.params.index.tolist() == list("12345678")
    assert_allclose(fit.regression.bse, fit.tables["ratios"].ratio_se)
    assert "Regression Results" in str(fit.regression.summary())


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
