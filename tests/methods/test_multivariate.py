"""The multivariate chain ladder."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import edited, lines, said

LINES = lines(correlation=0.6)


def test_separate_steps_are_macks():
    fit = gr.MultivariateChainLadder(LINES, separate=9).fit()
    book = gr.combine({name: gr.Mack(x).fit() for name, x in LINES.items()})
    assert_allclose(fit.by_origin(), book.by_origin())
    assert_allclose(fit.by_calendar(), book.by_calendar())
    assert_allclose(fit["home"].predict().se, book["home"].predict().se)


def test_a_step_is_generalised_least_squares_and_its_error_a_recursion():
    """With whole matrices, where the model works with their blocks."""
    amounts = np.array([x.cumulative for x in LINES.values()])
    process = np.zeros((3, 3))
    parameter = np.zeros((3, 3))
    level = np.zeros((3, 0))
    fit = gr.MultivariateChainLadder(LINES).fit()
    mack = [gr.Mack(x).fit() for x in LINES.values()]
    for j in range(9):
        n = 9 - j
        x = np.sqrt(amounts[:, :n, j])
        y = amounts[:, :n, j + 1] / x
        f = np.array([x.factors.iloc[j] for x in mack])
        sigma = np.diag([x.sigma.iloc[j] ** 2 for x in mack])
        spread = sigma / (x**2).sum(axis=1)
        if j < 6:
            design = (np.eye(3)[:, None] * x[:, :, None]).reshape(-1, 3)
            errors = y - f[:, None] * x
            weight = np.kron(np.linalg.inv(errors @ errors.T / (n - 1)), np.eye(n))
            spread = np.linalg.inv(design.T @ weight @ design)
            f = spread @ design.T @ weight @ y.ravel()
            sigma = (y - f[:, None] * x) @ (y - f[:, None] * x).T / (n - 1)
        assert_allclose(fit.factors.iloc[j], f)
        assert_allclose(fit.regression.bse.iloc[j::9], np.sqrt(spread.diagonal()), rtol=1e-6)
        level = np.column_stack([level, amounts[:, n, j]])
        process = np.outer(f, f) * process + sigma * (np.sqrt(level) @ np.sqrt(level).T)
        parameter = np.outer(f, f) * parameter + spread * np.outer(*[level.sum(axis=1)] * 2)
        level = level * f[:, None]
    assert fit.total.process_se == pytest.approx(np.sqrt(process.sum()))
    assert fit.total.parameter_se == pytest.approx(np.sqrt(parameter.sum()))
    assert_allclose(fit.by_segment().se, np.sqrt((process + parameter).diagonal()))
    assert_allclose(fit.regression.params, fit.params)
    assert fit.bootstrap(5000, seed=1).se == pytest.approx(fit.se, rel=0.04)


def test_the_order_and_the_units_do_not_matter():
    fit = gr.MultivariateChainLadder(LINES).fit()
    other = dict(reversed({**LINES, "home": LINES["home"] * 1e6}.items()))
    assert_allclose(gr.MultivariateChainLadder(other).fit().factors[list(LINES)], fit.factors)


def test_a_singular_step_is_fitted_separately():
    twins = {"a": LINES["motor"], "b": LINES["motor"] * 2}
    fit, text = said(gr.MultivariateChainLadder(twins).fit)
    assert fit.reserve == pytest.approx(3 * gr.Mack(LINES["motor"]).fit().reserve)
    assert "fitted separately" in text
    assert "Step 7-8" in said(gr.MultivariateChainLadder(LINES, separate=0).fit)[1]


def test_awkward_data_are_named():
    with pytest.raises(gr.DataError, match="origin 2024 of home"):
        gr.MultivariateChainLadder({**LINES, "home": edited(LINES["home"], (2024, 1, 0))}).fit()
    with pytest.raises(gr.DataError, match="same cells"):
        gr.MultivariateChainLadder({**LINES, "home": lines(n=7)["home"]}).fit()
    with pytest.raises(gr.DataError, match="two or more"):
        gr.MultivariateChainLadder(LINES["home"])


def test_a_gap_in_one_line_is_recorded_as_a_cell():
    gappy = {**LINES, "home": edited(LINES["home"], (2018, 2, np.nan), cumulative=True)}
    fit, _ = said(gr.MultivariateChainLadder(gappy).fit)
    (warning,) = (note for note in fit.warnings if "Some line lacks" in note)
    assert warning.cells == ((2018, 2),)
