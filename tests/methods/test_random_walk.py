"""The random walk, against Hirotsu's figures, scipy's curves and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import glmreserve as gr
from tests.helpers import HIROTSU, TA, edited, quiet, upper

# With c under 1, a power curve mimics the exponential one to within the noise of 400 origins.
CURVES = {
    "exponential": (lambda t, a, b, c: a * np.exp(-b * t**c), (2.0, 0.7, 1.3)),
    "power": (lambda t, a, b, c: a * (1 + b * t) ** -c, (3.0, 0.5, 3.0)),
    "inverse": (lambda t, a, b, c: a * t**-b + c, (1.0, 2.0, 0.02)),
}


def integrals(form, parameters, steps, power=1):
    def curve(t):
        return CURVES[form][0](t, *parameters) ** power

    return np.array([integrate.quad(curve, t, t + 1)[0] for t in range(1, steps + 1)])


def chebyshev(form):
    fit = gr.RandomWalk(HIROTSU, drift=form, volatility=form, parameter_risk=False).fit()
    ends = np.array([e.interval(method="chebyshev") for e in (fit.total, fit.next_period)])
    return ends, ends.mean(axis=1)


def test_hirotsu():
    ends, means = chebyshev("free")
    assert_allclose(ends, [[280, 4606], [145, 2466]], atol=1)
    assert_allclose(means, [2443, 1306], atol=1)
    ends, means = chebyshev("power")
    assert_allclose(means, [2239, 1265], rtol=0.01)
    assert_allclose(np.diff(ends).ravel(), [4576 + 97, 2368 - 162], rtol=0.04)


@pytest.mark.parametrize("fit_to", ["ratios", "cumulative"])
@pytest.mark.parametrize("form", CURVES)
def test_known_curves_are_recovered(form, fit_to):
    drift = CURVES[form][1]
    volatility = (0.05, 1.0, 0.01)
    growth = integrals(form, drift, 12)
    variance = integrals("inverse", volatility, 12, power=2)
    logs = np.random.default_rng(0).normal(growth - variance / 2, np.sqrt(variance), (400, 12))
    tri = gr.Triangle(upper(np.exp(np.pad(logs[:, :9], ((0, 0), (1, 0))).cumsum(axis=1))))
    fit = gr.RandomWalk(tri, drift=form, volatility="inverse", fit_to=fit_to, tail_periods=3).fit()
    assert_allclose(np.log(fit.params), growth, atol=0.004)
    assert_allclose(fit.forms.loc[("drift", form), ["a", "b", "c"]].astype(float), drift, rtol=0.15)
    fitted = fit.tables["logarithms"].fitted_variance
    assert_allclose(
        fitted[:4], (variance if fit_to == "ratios" else variance.cumsum())[:4], rtol=0.3
    )
    assert fit.forms.loc["drift"].index[0] == form


@pytest.mark.parametrize("form", ["exponential", "power"])
def test_scipy_finds_no_better_curve(form):
    fit = gr.RandomWalk(TA, drift=form).fit()
    table = fit.tables["logarithms"]
    row = fit.forms.loc["drift", form]
    target = table["mean"] + table.fitted_variance / 2
    best = optimize.least_squares(lambda x: integrals(form, np.exp(x), 9) - target, np.zeros(3))
    assert row.sum_of_squares == pytest.approx(2 * best.cost, rel=1e-5)
    assert_allclose(integrals(form, (row.a, row.b, row.c), 9), np.log(fit.params), rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{"parameter_risk": False, "tail_periods": 2}, {"drift": "free", "volatility": "free"}, {}],
)
def test_moments_agree_with_simulation(options):
    fit = gr.RandomWalk(TA, **options).fit()
    simulated = fit.bootstrap(10_000, seed=1)
    for weights in ("1", "calendar == 2012", "(-1) ** dev"):
        exact = fit.estimate(weights)
        drawn = simulated.estimate(weights)
        assert drawn.mean == pytest.approx(exact.mean, abs=0.1 * exact.se)
        assert drawn.se == pytest.approx(exact.se, rel=0.04)


def test_free_parameter_risk_is_the_delta_methods():
    fit = gr.RandomWalk(TA, drift="free", volatility="free").fit()
    variance = fit.tables["logarithms"].fitted_variance.to_numpy()
    exposed = fit.by_origin().ultimate.to_numpy()[:0:-1].cumsum()
    expected = np.sqrt((exposed**2 * variance / np.arange(9, 0, -1)).sum())
    assert fit.total.parameter_se == pytest.approx(expected, rel=0.05)


def test_is_deterministic_and_reports_bounds():
    first, second = (gr.RandomWalk(HIROTSU, volatility="power").fit() for _ in range(2))
    assert first.se == second.se
    assert first.forms.chosen.sum() == 2
    assert any("power curve of the volatility reached a bound" in note for note in first.notes)


def test_awkward_data():
    zero = edited(TA, (2003, 1, 0.0))
    with pytest.raises(gr.ModelError, match="origin 2003, development 2.*exclude"):
        gr.RandomWalk(zero).fit()
    assert gr.RandomWalk(zero, exclude="origin == 2003 and dev == 2").fit().reserve > 0
    falling = edited(TA, (slice(None), slice(5, None), -3e5))
    assert "can only rise" in quiet(gr.RandomWalk(falling).fit).warnings[0]
    with pytest.raises(gr.ModelError, match='volatility="free"'):
        gr.RandomWalk(TA.drop_diagonals(6)).fit()
    with pytest.raises(gr.ModelError, match="tail needs curves"):
        gr.RandomWalk(TA, drift="free", tail_periods=1)


def test_following_the_advice_of_a_refusal_gives_a_fit():
    zero = edited(TA, (2003, 1, 0.0))
    with pytest.raises(gr.ModelError) as refusal:
        gr.RandomWalk(zero).fit()
    note = refusal.value._note
    assert note.cells == ((2003, 2),)
    assert gr.RandomWalk(zero, **note.advice).fit().reserve > 0
