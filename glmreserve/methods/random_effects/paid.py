"""The model of payments: a Tweedie GLM with random terms."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve._lazy import special
from glmreserve._types import Array
from glmreserve.formula.variables import Scope
from glmreserve.methods.glm.model import GLM, GLMSolution
from glmreserve.methods.random_effects.data import Data
from glmreserve.methods.random_effects.priors import Formulas
from glmreserve.model.random_terms import MixedSimulator
from glmreserve.regression.glm import GLMFit
from glmreserve.regression.mixed.fit import Mixed, Response, estimate, penalised
from glmreserve.regression.mixed.posterior import Posterior
from glmreserve.regression.problem import Problem
from glmreserve.regression.process import sometimes_zero
from glmreserve.regression.reduction import prepare
from glmreserve.warn import data_warning, extrapolation_warning

POWER = 1.5
STATES = 32
_NOISE = 1e-3  # of an origin's ultimate a year: what is left of the variance when the mean is gone
# The log scale at three years, on an ultimate of 1, and its slope: their means, then their spreads.
_SCALE = np.array([[-4.5, 0.05], [3.0, 0.35]])
# In one future in fourteen, the calendar walk takes steps three times as large as the past's.
_WILD_SHARE, _WILD_SIZE = 0.07, 3.0
_HIGHEST = np.log(5)  # that it can raise a cell, or one replicate could decide the standard error
_RISING = (
    "The payments don't fall towards the last development, so the reserve grows without limit with "
    "tail_periods. Give ChainLadder a tail factor instead. In Python, plot_terms() shows it."
)
_FAR = 3.0  # standard deviations, past which a cell that would steer its own origin counts for less


def _capped_mean(variance: Array) -> Array:
    """The mean of the exponential of a centred normal that is cut at `_HIGHEST`."""
    spread = np.sqrt(variance) + 1e-300
    below = np.exp(variance / 2) * special.ndtr((_HIGHEST - variance) / spread)
    return below + np.exp(_HIGHEST) * special.ndtr(-_HIGHEST / spread)


class _Payments(MixedSimulator):
    def __init__(self, problem: Problem, fit: Mixed, noise: Array) -> None:
        super().__init__(problem, fit, Posterior(fit, STATES), None, "tweedie", POWER)
        self.names = self.names[len(problem.names) :]
        self._noise = noise[problem.future, None]
        # Only so much is stretched that the mean doesn't come to rest on those few futures.
        self._stretch = np.sqrt(np.minimum(_WILD_SIZE**2, 1 + 1 / (self._ahead + 1e-300)))
        usual, wild = (_capped_mean(self._ahead * x**2) for x in (1.0, self._stretch))
        self._centre = np.log((1 - _WILD_SHARE) * usual + _WILD_SHARE * wild)

    def _shocks(self, rng: np.random.Generator, which: Array, effects: Array) -> Array:
        shift = self._shifts(which, effects)
        wild = rng.random(len(which)) < _WILD_SHARE
        shift[:, wild] *= self._stretch[:, which[wild]]
        return np.exp(np.minimum(shift, _HIGHEST) - self._centre.take(which, axis=1))

    def _cells(self, rng: np.random.Generator, means: Array, scales: Array) -> Array:
        size = means + self._noise
        return sometimes_zero(rng, means, scales * size * np.sqrt(size))

    def _solution(self, which: Array, coefs: Array, effects: Array) -> Array:
        return self._posterior.spreads(which)

    def coefficients(self, solution: Array) -> Array:
        return solution

    def shares(self, solution: Array) -> None:
        return None


def _guarded(
    problem: Problem, response: Response, scales: Array, prior: Array
) -> tuple[Problem, Mixed, list[str]]:
    """The estimates, in which no single odd cell passes for the whole future of a young origin.

    Such a cell is given the variance that leaves it `_FAR` from what the other cells predict.
    """
    used, trust = problem.used, np.ones(problem.used.sum())
    for _ in range(4):
        mixed, notes = estimate(problem, response, scales, prior)
        state = mixed.state
        free = np.maximum(1 - state.leverage, 1e-9)
        # Both in units of the cell's own variance: its deleted residual, and the others' error.
        gap, others = state.residuals**2 / free**2 / trust, state.leverage / free / trust
        wanted = 1 / np.where(others > 1, np.maximum(gap / _FAR**2 - others, 1.0), 1 / trust)
        if np.abs(np.log(wanted / trust)).max() < 0.5:
            break
        trust, weights = wanted, np.ones(len(used))
        weights[used] = trust
        problem = replace(problem, weights=weights, given_weights=weights)
    else:
        mixed, notes = estimate(problem, response, scales, prior)
    if (odd := problem.given_weights < 0.25).any():
        notes.append(
            data_warning(
                f"The amount in {problem.grid.name_cells(odd, 2)} is far from what the other cells "
                "suggest. It is taken as a one-off, and counts for less in the forecast. If it "
                "marks a lasting change, set ChainLadder beside this."
            )
        )
    return problem, mixed, notes


class PaidSolution(GLMSolution):
    """The fit at the posterior mode, which the simulation starts from."""

    def __init__(self, data: Data, formulas: Formulas) -> None:
        grid, table = data.grid, data.grid.table
        ages = table["age_months"].to_numpy() / 12
        volume = np.repeat(data.volume, grid.shape[1])
        offset = np.log(volume) + 0.5 * np.log(ages) - 0.6 * ages
        cells = data.fitted.ravel(), offset, np.ones(len(table))
        problem = prepare(formulas.paid, table, grid, *cells, scope=Scope())
        problem = replace(problem, zero=np.repeat(data.dormant, grid.shape[1]))
        sizes = np.where(data.fitted, np.abs(grid.incremental), 0.0).sum(axis=0)
        ultimate = np.nansum(sizes / (data.volume @ data.fitted))
        self._noise = np.full(len(table), _NOISE * ultimate * grid.dev_months / 12)
        last = ages[data.fitted.ravel()].max()
        scales = np.column_stack([np.ones(len(ages)), np.minimum(ages, last) - 3])
        prior = _SCALE + np.diag([(2 - POWER) * np.log(ultimate), 0])
        response = Response(POWER, self._noise, tolerance=1e-3)
        problem, mixed, notes = _guarded(problem, response, scales, prior)
        whole, coef, means = penalised(problem, mixed, response)
        model = GLM(data.triangle, formulas.paid, family="tweedie", offset=formulas.offset)
        self._estimates_of_terms = mixed
        fit = GLMFit(whole, POWER, coef, means, mixed.scale)
        super().__init__(model, fit, notes, mixed)
        ends = np.nansum(self.fitted[:, -2:], axis=0)
        rising = bool(grid.tail > 1 and ends[1] >= ends[0] > 0)
        self._own_notes = notes + [extrapolation_warning(_RISING)] * rising

    @cached_property
    def source(self) -> MixedSimulator:
        """What draws the payments."""
        return _Payments(self._problem, self._estimates_of_terms, self._noise)

    @property
    def expected(self) -> Array:
        """The posterior mean of every cell."""
        return self.source.mean.reshape(self.grid.shape)

    @property
    def terms(self) -> pd.DataFrame:
        """The standard deviations."""
        return self._estimates_of_terms.table

    @property
    def heading(self) -> str:
        return "Random effects: the model of payments"
