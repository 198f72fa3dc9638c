import numpy as np
import pytest
from scipy import signal, special, stats

import glmreserve as gr
from glmreserve.methods.settlement.sampler import convergence
from tests.helpers import (
    RIEGEL,
    edited,
    quarterly,
    quiet,
    upper,
)

CSR = gr.ChangingSettlementRate


@pytest.fixture(scope="module")
def fit():
    return CSR(RIEGEL).fit(seed=1)


def direct(state):
    """The log posterior and the mean reserve from the joint normal law of all 64 logarithms."""
    rows, cols = np.divmod(np.arange(64), 8)
    steps = 1e-8 + (1 - 1e-8) * special.expit(state[1:])
    speed = (1 - state[0]) ** rows[:, None]
    design = np.hstack([np.ones((64, 1)), np.eye(8)[rows, 1:], np.eye(8)[cols, :-1] * speed])
    joint = 10 * design @ design.T + np.diag(steps[::-1].cumsum()[::-1][cols])
    y = np.log(RIEGEL.cumulative.div(RIEGEL.exposure, axis=0)).to_numpy().ravel() + 0.4
    seen, last = np.isfinite(y), (cols == 7) & (rows > 0)
    past = joint[np.ix_(seen, seen)]
    density = -(y[seen] @ np.linalg.solve(past, y[seen]) + np.linalg.slogdet(past)[1]) / 2
    density += stats.norm.logpdf(state[0], 0, 0.05) + stats.logistic.logpdf(state[1:]).sum()
    pull = np.linalg.solve(past, joint[np.ix_(seen, last)]).T
    variance = np.diag(joint[np.ix_(last, last)] - pull @ joint[np.ix_(seen, last)])
    ultimates = RIEGEL.exposure[1:] * np.exp(pull @ y[seen] - 0.4 + variance / 2)
    return density, (ultimates - RIEGEL.latest[1:]).sum()


def test_the_density_and_its_gradient_are_those_of_the_joint_normal_law(fit):
    posterior = fit._forecast.run.simulator.posterior
    states = np.random.default_rng(0).normal([0, *[-6] * 8], [0.03, *[1] * 8], (4, 9))
    at = posterior(states)
    np.testing.assert_allclose(
        np.diff(at.density), np.diff([direct(x)[0] for x in states]), rtol=1e-6
    )
    for k, step in enumerate(1e-5 * np.eye(9)):
        slope = (posterior(states + step).density - posterior(states - step).density) / 2e-5
        np.testing.assert_allclose(at.gradient[:, k], slope, rtol=1e-4, atol=1e-5)


def test_the_sampler_agrees_with_importance_sampling(fit):
    source = fit._forecast.run.simulator
    proposal = stats.multivariate_t(
        source.states.mean(0), 1.2 * np.cov(source.states.T), df=5, seed=0
    )
    states = proposal.rvs(20_000)
    logs = source.posterior(states).density - proposal.logpdf(states)
    weights = special.softmax(logs)
    spread = source.states.std(axis=0)
    assert (np.abs(weights @ states - source.states.mean(axis=0)) < 0.15 * spread).all()
    chosen = states[np.random.default_rng(0).choice(len(states), 400, p=weights)]
    assert fit.reserve == pytest.approx(np.mean([direct(x)[1] for x in chosen]), abs=0.15 * fit.se)
    assert fit.ess > 1000 and fit.r_hat < 1.1


def test_a_known_rate_is_recovered():
    rng, (rows, cols) = np.random.default_rng(0), np.indices((12, 12))
    logs = np.log(1 - 0.7 ** (cols + 1)) - np.log(1 - 0.7**12)
    logs = logs * 0.96**rows + 0.01 * np.sqrt(12 - cols) * rng.normal(size=(12, 12))
    square = 700 * np.exp(logs)
    found = CSR(gr.Triangle(upper(square), exposure=1000)).fit(seed=0, draws=4000)
    gamma = found.param_samples["gamma"]
    assert abs(gamma.mean() - 0.04) < 3 * gamma.std() < gamma.mean()  # and told from zero
    assert 0.001 < found.total.cdf(square[:, -1].sum() - found.triangle.latest.sum()) < 0.999


@pytest.mark.parametrize("exposure", [True, False])
def test_the_currency_unit_is_of_no_account(exposure):
    small, large = (
        CSR(
            gr.Triangle(RIEGEL.cumulative * k, exposure=RIEGEL.exposure * k if exposure else None)
        ).fit(seed=1, draws=4000)
        for k in (1, 1e6)
    )
    np.testing.assert_allclose(large.samples, small.samples * 1e6, rtol=1e-6)


def test_priors_can_be_changed(fit):
    steady = CSR(RIEGEL, gamma_sd=1e-4).fit(seed=1, draws=4000)
    assert steady.param_samples["gamma"].std() == pytest.approx(1e-4, rel=0.15)
    assert CSR(RIEGEL, variance_bounds=(1e-3, 1)).fit(seed=1, draws=4000).se > 2 * fit.se


def test_cumulatives_without_a_logarithm():
    tri = edited(RIEGEL, (3, 1, -5.0), (8, 1, 0.0), (1, 8, 0.0), cumulative=True)
    found = quiet(CSR(tri).fit, seed=1, draws=4000)
    for words in (
        "origin 3, development 1",
        "Origin 8 has no positive",
        "positive in development 8",
    ):
        assert any(words in text for text in found.warnings)
    assert (
        found.by_origin().reserve[8] == 0 and np.isfinite(found.se) and len(found.residuals()) == 33
    )


@pytest.mark.parametrize("tri", [gr.Triangle([[5, 7], [6]]), quarterly()])
def test_other_shapes(tri):
    found = quiet(CSR(tri).fit, seed=1, draws=1000)
    assert found.by_calendar().reserve.sum() == pytest.approx(found.reserve)
    assert any("priors set the variances" in text for text in found.warnings)


def test_poor_mixing_is_warned_of(monkeypatch):
    monkeypatch.setattr("glmreserve.methods.settlement.sampler._PATH", 0.01)
    monkeypatch.setattr("glmreserve.methods.settlement.sampler._ACCEPTANCE", 1.3)
    with pytest.warns(gr.ReservingWarning, match="mix poorly"):
        CSR(RIEGEL).fit(seed=1, draws=1000)


def test_convergence_measures_on_known_chains():
    noise = np.random.default_rng(0).normal(size=(4000, 8))
    r_hat, ess = convergence(signal.lfilter([1], [1, -0.6], noise, axis=0))
    assert r_hat < 1.01 and ess == pytest.approx(noise.size * 0.4 / 1.6, rel=0.1)
    assert convergence(noise + np.arange(8))[0] > 1.5
