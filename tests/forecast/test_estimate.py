import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import glmreserve as gr
from tests.helpers import TA

ESTIMATE = gr.Estimate(100.0, 24.0, 18.0)
LAWS = {
    "normal": stats.norm(100, 30),
    "gamma": stats.gamma(100 / 9, scale=9),
    "lognormal": stats.lognorm(np.sqrt(np.log(1.09)), scale=100 / np.sqrt(1.09)),
}


@pytest.mark.parametrize("method", LAWS)
def test_each_law_has_the_right_moments_and_tails(method):
    law = LAWS[method]
    assert_allclose([law.mean(), law.std()], [ESTIMATE.mean, ESTIMATE.se])
    assert_allclose(ESTIMATE.interval(0.9, method), law.interval(0.9))
    assert_allclose(ESTIMATE.cdf([-5, 130], method), law.cdf([-5, 130]))
    tail = law.expect(lb=law.ppf(0.99), conditional=True)
    assert ESTIMATE.tvar(0.99, method) == pytest.approx(tail)


def test_defaults_and_edges():
    assert ESTIMATE.interval() == ESTIMATE.interval(0.95, "lognormal")
    assert_allclose(ESTIMATE.interval(method="chebyshev"), 100 + np.array([-60, 60]) * np.sqrt(5))
    assert_allclose(gr.Estimate(-5.0, 2.0, 0.0).interval(), stats.norm(-5, 2).interval(0.95))
    certain = gr.Estimate(7.0, 0.0, 0.0)
    assert certain.interval() == (7, 7)
    assert certain.cdf([6, 7]).tolist() == [0, 1]
    assert np.isnan(gr.Estimate(7.0, np.nan, np.nan).interval()).all()


@pytest.mark.parametrize(
    "call",
    [
        lambda e: e.interval(95),
        lambda e: e.quantile(99.5),
        lambda e: e.interval(method="percentile"),
        lambda e: e.quantile(0.5, "chebyshev"),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(gr.ModelError):
        call(ESTIMATE)


def test_every_form_of_weights_agrees():
    fit, rate = gr.GLM(TA).fit(), 1.03
    cells = fit.cells
    weights = rate ** -(cells.calendar - 2010.0)
    wide = cells.assign(w=weights).pivot(index="origin", columns="dev", values="w")
    expected = (weights * cells.fitted)[cells.future].sum()
    forms = [
        "rate ** -(calendar - 2010)",
        weights,
        weights[::-1],
        weights[cells.future],
        wide[::-1],
    ]
    for form in [*forms, wide.to_numpy()]:
        assert fit.estimate(form).mean == pytest.approx(expected)
    assert fit.estimate("2 ** -dev").mean == pytest.approx(fit.estimate("0.5 ** dev").mean)
    assert fit.estimate(-2).se == pytest.approx(2 * fit.se)
    with pytest.raises(gr.ModelError, match="origin 2002, development 10"):
        fit.estimate("incremental")
