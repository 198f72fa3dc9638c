"""The restricted likelihood, and the search for its maximum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import glmreserve as gr
from glmreserve.regression.mixed.reml import Layout, State, Working
from glmreserve.regression.mixed.ridge import ridge_fit
from tests.helpers import TA

CELLS = TA.to_long().query("observed")
DEVS = np.equal.outer(CELLS.dev.to_numpy(), CELLS.dev.unique()) * 1.0
ORIGINS = np.equal.outer(CELLS.origin.to_numpy(), CELLS.origin.unique()) * 1.0
DESIGN = np.hstack([DEVS, ORIGINS])
RANDOM = np.arange(20) >= 10
LOGS = np.log(CELLS.incremental.to_numpy())


def loss(sd, log_scale):
    """The loss of C(dev) + re(origin), whose random columns add up to its fixed ones."""
    none = np.zeros(2)
    scales = np.ones((len(LOGS), 1))
    layout = Layout(DESIGN, RANDOM - 1, scales, np.array([True, False]), none, none, none)
    return State(Working(layout, LOGS, np.ones(len(LOGS))), np.array([np.log(sd), log_scale])).loss


@pytest.mark.parametrize("sd", [0.1, 10, 100, 1e3, 3e4])
def test_the_noise_of_the_loss_is_less_than_a_step_must_gain(sd):
    moves = np.linspace(-1e-6, 1e-6, 41)
    losses = np.array([loss(sd, -2 + move) for move in moves])
    smooth = np.polynomial.Polynomial.fit(moves, losses, 2)
    assert np.std(losses - smooth(moves)) < 1e-10


@pytest.mark.parametrize("sd", [0.1, 1e3, 3e4])
def test_the_loss_against_the_likelihood_of_the_contrasts(sd):
    # What the fixed columns leave has independent parts along the random columns' singular vectors.
    contrasts = np.linalg.svd(DEVS)[0][:, 10:]
    directions, lengths, _ = np.linalg.svd(contrasts.T @ ORIGINS)
    variances = np.exp(-2) + np.pad(sd * lengths[:9], (0, 36)) ** 2
    parts = LOGS @ contrasts @ directions
    twice = np.log(variances).sum() + (parts**2 / variances).sum() + np.log(DEVS.sum(axis=0)).sum()
    assert loss(sd, -2) == pytest.approx(twice / 2, abs=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("sd", [0.1, 1e3, 1e9])
def test_the_factor_has_choleskys_signs_however_it_is_found(sd, form):
    rows = DESIGN * np.where(RANDOM, sd, 1.0)
    upper, coef = ridge_fit(form(rows), LOGS, RANDOM)
    assert (upper.diagonal() > 0).all()
    assert not np.tril(upper, -1).any()
    lengths = np.linalg.norm(rows, axis=0)
    gaps = upper.T @ upper - rows.T @ rows - np.diag(RANDOM)
    assert_allclose(gaps / np.outer(lengths, lengths), 0, atol=1e-12)
    assert_allclose(rows.T @ (LOGS - rows @ coef) / lengths, RANDOM * coef / lengths, atol=1e-9)


def test_a_search_whose_steps_fail_is_not_taken_to_have_converged(monkeypatch):
    monkeypatch.setattr(State, "_moved", lambda state, step: State(state.data, state.theta - 50))
    with pytest.raises(gr.ModelError, match="did not converge"):
        gr.GLM(TA, "C(dev) + re(origin)").fit()
    with pytest.warns(gr.ConvergenceWarning, match="stopped short"):
        gr.LogLinear(TA, "C(dev) + re(origin, prior=1)").fit()
