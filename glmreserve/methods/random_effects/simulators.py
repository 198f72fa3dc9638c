"""What draws the future cells from the model of payments, and from that of incurred amounts."""

import numpy as np

from glmreserve._lazy import special
from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.random_effects.incurred_fit import STUDENT_DF, IncurredFit
from glmreserve.model.random_terms import MixedSimulator
from glmreserve.regression.mixed.fit import Mixed
from glmreserve.regression.mixed.posterior import Posterior
from glmreserve.regression.problem import Problem
from glmreserve.regression.process import sometimes_zero, tabled

PAID_POWER = 1.5  #: of the payments' Tweedie variance, which is the one `sometimes_zero` draws
_STATES = 32  # of the variance parameters, which stand for their posterior
_TINY = 1e-300  # keeps a variance of zero from being divided by

# In one future in fourteen, the calendar walk takes steps three times as large as the past's.
_WILD_SHARE = 0.07
_WILD_SIZE = 3.0
# The most that it adds to a cell's logarithm, or one replicate could decide the standard error.
_MOST_SHIFT = np.log(5)

# One factor multiplies all the errors of an incurred future. This is the spread of its logarithm.
_VOLATILITY_SD = 0.55


def _capped_mean(variance: Array) -> Array:
    """Give the mean of the exponential of a centred normal that is cut at `_MOST_SHIFT`."""
    spread = np.sqrt(variance) + _TINY
    below = np.exp(variance / 2) * special.ndtr((_MOST_SHIFT - variance) / spread)
    return below + np.exp(_MOST_SHIFT) * special.ndtr(-_MOST_SHIFT / spread)


class PaidSimulator(MixedSimulator):
    """Draws the payments, of which a few futures are wilder than the past.

    `noise` is added to each cell's mean in its variance. A solution is the standard deviations.
    """

    refits = False

    def __init__(self, problem: Problem, mixed: Mixed, noise: Array) -> None:
        super().__init__(problem, mixed, Posterior(mixed, _STATES), None, "tweedie", PAID_POWER)
        self.names = self.names[len(problem.names) :]
        self._noise = noise[problem.future, None]
        variance = self._unseen_variance
        # Only so much is stretched that the mean doesn't come to rest on those few futures.
        self._stretch = np.sqrt(np.minimum(_WILD_SIZE**2, 1 + 1 / (variance + _TINY)))
        usual_mean = _capped_mean(variance)
        wild_mean = _capped_mean(variance * self._stretch**2)
        self._log_mean = np.log((1 - _WILD_SHARE) * usual_mean + _WILD_SHARE * wild_mean)

    def _unseen_factors(self, rng: np.random.Generator, states: Array, unseen: Array) -> Array:
        shifts = self._unseen_shifts(states, unseen)
        wild = rng.random(len(states)) < _WILD_SHARE
        shifts[:, wild] *= self._stretch[:, states[wild]]
        return np.exp(np.minimum(shifts, _MOST_SHIFT) - self._log_mean.take(states, axis=1))

    def _outcomes(self, rng: np.random.Generator, means: Array, scales: Array) -> Array:
        size = means + self._noise
        return sometimes_zero(rng, means, scales * size * np.sqrt(size))

    def _solution(self, states: Array, seen: Array, unseen: Array) -> Array:
        return self._posterior.spreads(states)

    def coefficients(self, solution: Array) -> Array:
        """Give each replicate's standard deviations."""
        return solution

    def shares(self, solution: Array) -> None:
        """Give no pattern, since a replicate's coefficients aren't kept."""
        return None


class IncurredSimulator(Simulator):
    """Draws the increments of the incurred amounts. A solution is the standard deviations.

    Attributes
    ----------
    mean : array
        The posterior mean of every cell. It is NaN in the past cells of the first column.
    """

    description = "posterior draws of the random terms and their spreads, Student process"
    refits = False

    def __init__(self, fit: IncurredFit) -> None:
        grid = fit.data.grid
        future = grid.future.ravel()
        posterior = Posterior(fit.mixed, _STATES)
        moments = posterior.moments  # by cell and state
        self._posterior = posterior
        self._sizes = fit.sizes[future, None]
        self._seen_design = posterior.seen[future]
        self._unseen_design = posterior.unseen[future]
        self._centres = moments.predictor[future]
        scales = np.exp(moments.log_scale[future])
        self._spreads = np.sqrt(scales * fit.relative_variance[future, None])
        self.mean = fit.sizes * (moments.predictor @ posterior.weights)
        self.names = [f"sd {term.name}" for term in fit.mixed.structure.terms]
        self.size = int(future.sum())

        # The regression leaves out the first column. A new origin's is as the others' were.
        first_column = slice(None, None, grid.shape[1])
        origin_sizes = fit.sizes[first_column]
        known = fit.data.fitted[:, 0]
        first_shares = grid.incremental[known, 0] / origin_sizes[known]
        is_first = grid.future_cells[1] == 0
        self._first_share = np.where(is_first, fit.first_share, 0.0)[:, None]
        self._spreads[is_first] = first_shares.std() if known.any() else fit.first_share
        expected_share = np.where(grid.future[:, 0], fit.first_share, np.nan)
        self.mean[first_column] += expected_share * origin_sizes

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        states, seen, unseen = self._posterior.draw(rng, count)
        centre = self._centres.take(states, axis=1)
        volatility = np.exp(_VOLATILITY_SD * rng.standard_normal(count))
        means = centre + self._first_share + volatility * (self._seen_design @ seen - centre)
        cell_noise = self._spreads.take(states, axis=1) * tabled(rng, means.shape, STUDENT_DF)
        outcomes = means + volatility * (self._unseen_design @ unseen + cell_noise)
        return Draws(means * self._sizes, outcomes * self._sizes, self._posterior.spreads(states))
