import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import glmreserve as gr
from glmreserve.regression.refits.batched import ClosedFormRefit, NewtonRefit, refitter
from glmreserve.regression.statsmodels_families import statsmodels_family
from tests.helpers import HOERL, RAA, RIEGEL, TA, edited, odp_triangle, quarterly, quiet

ALL = slice(None)
LARGE = odp_triangle(np.random.default_rng(0), 36, decay=0.05)
CLOSED = {
    "default": gr.GLM(TA),
    "respelled": gr.GLM(TA, "0 + C(dev) + C(-origin, Sum)"),
    "aliased": gr.GLM(TA, "calendar + C(origin) + C(dev)"),
    "absorbed offset": gr.GLM(RIEGEL, offset="np.log(exposure)"),
    "quarterly": gr.GLM(quarterly()),
    "zeros": gr.GLM(edited(TA, (ALL, 7, 0.0), (2004, ALL, 0.0))),
}
NEWTON = {
    "gamma": gr.GLM(TA, family="gamma"),
    "normal": gr.GLM(RIEGEL, family="normal"),
    "tweedie": gr.GLM(TA, "C(dev) + calendar", family="tweedie"),
    "hoerl": gr.GLM(TA, HOERL, tail_periods=3),
    "dense": gr.GLM(TA, "origin + dev + np.log(dev)"),
    "dummies only": gr.GLM(RIEGEL, "0 + C(dev)", offset="np.log(exposure)"),
    "weights": gr.GLM(TA, weights="1 + calendar % 2"),
    "excluded": gr.GLM(TA, exclude="(origin == 2004) & (dev == 4)"),
    "calendar offset": gr.GLM(TA, offset="0.01 * (calendar - 2000) ** 2"),
    "large": gr.GLM(LARGE, family="gamma"),
}


@pytest.mark.parametrize("name", [*CLOSED, *NEWTON])
def test_agrees_with_statsmodels_replicate_by_replicate(name):
    fit = quiet({**CLOSED, **NEWTON}[name].fit)._record.fit
    problem = fit.problem
    refit = refitter(fit)
    assert isinstance(refit, ClosedFormRefit if name in CLOSED else NewtonRefit)
    used = problem.used
    ahead = problem.future & ~problem.zero
    y = fit.mean[used, None] * np.random.default_rng(1).gamma(10, 0.1, (used.sum(), 70))
    solution = refit.solve(y)
    for k in range(0, 70, 14):
        plain = sm.GLM(
            y[:, k],
            problem.matrix[used],
            statsmodels_family(y[:, k], fit.power),
            offset=problem.offset[used],
            var_weights=problem.weights[used],
        ).fit(tol_criterion="params", atol=1e-10)
        expected = np.exp(problem.matrix[ahead] @ plain.params + problem.offset[ahead])
        assert_allclose(refit.means(solution, ahead)[:, k], expected, rtol=1e-6)
        assert_allclose(refit.coefficients(solution)[:, k], plain.params, rtol=1e-6, atol=1e-6)


def test_the_closed_form_is_the_chain_ladder_on_negative_sums():
    tri = edited(RAA, (ALL, 8, -300.0))
    fit = gr.GLM(RAA).fit()._record.fit
    refit = refitter(fit)
    solution = refit.solve(tri.incremental.stack().dropna().to_numpy()[:, None])
    expected = gr.ChainLadder(tri).fit().cells.query("future").fitted
    assert_allclose(refit.means(solution, fit.problem.future)[:, 0], expected)


def test_a_floored_column_reaches_the_closed_forms_limit():
    fit = gr.GLM(TA).fit()._record.fit
    closed = ClosedFormRefit(fit)
    newton = NewtonRefit(fit)
    y = fit.problem.y[:, None].copy()
    y[9] = 0  # the only cell of the last column
    ours = newton.means(newton.solve(np.maximum(y, newton.floor)), fit.problem.future)
    assert_allclose(ours, closed.means(closed.solve(y), fit.problem.future), rtol=1e-6, atol=1e-2)
