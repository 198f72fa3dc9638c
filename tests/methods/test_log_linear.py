import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import HOERL, RAA, RIEGEL, TA, quiet, upper


def test_taylor_ashe():
    fit = gr.LogLinear(TA).fit()
    assert (round(fit.scale, 6), round(fit.reserve), round(fit.se)) == (0.116217, 19511625, 3194056)
    assert round(gr.LogLinear(TA, mean="unbiased").fit().reserve) == 17652067
    assert fit.regression.scale == pytest.approx(fit.scale)


@pytest.mark.parametrize("mean", ["predictive", "unbiased"])
def test_moments_agree_with_simulation(mean):
    options = {"offset": "np.log(exposure)", "weights": "9 / dev", "tail_periods": 2, "mean": mean}
    fit = gr.LogLinear(RIEGEL, "dev + np.log(dev) + calendar", **options).fit()
    simulated = fit.bootstrap(100_000, seed=1)
    for weights in ("1", "0.9 ** calendar", "origin - 6"):
        exact, drawn = fit.estimate(weights), simulated.estimate(weights)
        assert drawn.mean == pytest.approx(exact.mean, abs=4 * drawn.mc_error())
        assert drawn.se == pytest.approx(exact.se, rel=0.02)
        assert drawn.parameter_se == pytest.approx(exact.parameter_se, rel=0.02)
    assert_allclose(simulated.param_samples.std(), fit.regression.bse, rtol=0.02)


def test_trends_in_three_directions_are_recovered():
    origin, dev = np.indices((15, 15)) + 1
    late = np.maximum(origin + dev - 1 - 10, 0)
    logs = 8 + 0.3 * (origin > 6) - 0.2 * dev + 0.08 * late
    noise = np.random.default_rng(0).normal(0, 0.03, logs.shape)
    tri = gr.Triangle(upper(np.exp(logs + noise)), cumulative=False)
    fit = gr.LogLinear(tri, "I(origin > 6) + dev + np.maximum(calendar - 10, 0)").fit()
    assert (np.abs(fit.params - [8, 0.3, -0.2, 0.08]) < 4 * fit.regression.bse).all()


def test_non_positive_increments_are_named():
    with pytest.raises(gr.ModelError, match="origin 1982, development 7.*GLM.*exclude"):
        gr.LogLinear(RAA).fit()
    assert quiet(gr.LogLinear(RAA, HOERL, exclude="incremental <= 0").fit).regression.nobs == 54
