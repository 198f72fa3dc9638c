"""The simulation of a log-link model with random terms."""

from functools import partial

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.regression.mixed.fit import Mixed
from glmreserve.regression.mixed.posterior import Posterior
from glmreserve.regression.problem import Problem
from glmreserve.regression.process import draw, shock_factors

# Past this variance of a predictor, a mean would rest on draws that no run is long enough to make.
_MOST_VARIANCE = 4.0
# Where a mean is all but zero, the working response says nothing of other states than the mode.
# So no state's predictor may lie further from the mode's than this.
_FURTHEST_FROM_MODE = 2


class MixedSimulator(Simulator):
    """Draws the variance parameters, the coefficients, the future's effects, and the cells.

    The posterior holds some states of the variance parameters, and each replicate takes one. A
    coefficient is "seen" if the data bear on it, and "unseen" if only future cells have it.

    Attributes
    ----------
    mean : array
        The mean of every cell: the one that was given, or else the posterior mean.
    """

    biased = False

    def __init__(
        self,
        problem: Problem,
        mixed: Mixed,
        posterior: Posterior,
        mean: Array | None,
        process: str | None,
        power: float,
    ) -> None:
        self._problem = problem
        self._posterior = posterior
        self._process = process
        self._power = power
        self._seen = mixed.structure.seen
        moments = posterior.moments  # by cell and state
        future = problem.future

        most_variance = np.inf if process == "lognormal" else _MOST_VARIANCE
        #: What each predictor's deviations are multiplied by, to keep within that variance.
        self._shrink = np.sqrt(np.minimum(1.0, most_variance / (moments.seen + moments.unseen)))

        mode = (mixed.structure.design @ mixed.coef)[:, None]
        centre = np.clip(moments.predictor, mode - _FURTHEST_FROM_MODE, mode + _FURTHEST_FROM_MODE)
        offset = np.where(problem.zero, -np.inf, problem.offset)
        posterior_mean = np.exp(centre + offset[:, None]) @ posterior.weights
        self.mean = posterior_mean if mean is None else mean
        offset = offset + np.log(np.where(posterior_mean > 0, self.mean / posterior_mean, 1.0))
        # Half the variance comes off each predictor, so that its exponential keeps its mean.
        self._base = offset[:, None] + centre - moments.predictor * self._shrink
        self._base -= moments.seen * self._shrink**2 / 2

        self._unseen_variance = (moments.unseen * self._shrink**2)[future]
        self._scales = np.exp(moments.log_scale[future]) / problem.given_weights[future, None]
        self.names = [*problem.names, *(f"sd {term.name}" for term in mixed.structure.terms)]
        self.size = max(int(future.sum()), len(self.names) // 2)
        self.description = (
            f"posterior draws of the random terms and their spreads, {process or 'no'} process"
        )

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        problem = self._problem
        states, seen, unseen = self._posterior.draw(rng, count)
        means = self._means(states, seen, problem.future)
        if problem.futures:
            means *= shock_factors(rng, problem.shocks[problem.future], count)
        shocked = means * self._unseen_factors(rng, states, unseen) if len(unseen) else means
        outcomes = self._outcomes(rng, shocked, self._scales.take(states, axis=1))
        return Draws(means, outcomes, self._solution(states, seen, unseen))

    def _means(self, states: Array, seen: Array, cells: Array) -> Array:
        """Give the means of some cells, under each replicate's state and seen coefficients."""
        predictor = self._posterior.seen[cells] @ seen
        predictor *= self._shrink[cells].take(states, axis=1)
        predictor += self._base[cells].take(states, axis=1)
        return np.exp(predictor, out=predictor)

    def _unseen_shifts(self, states: Array, unseen: Array) -> Array:
        """Give what the unseen effects add to the predictor of each future cell."""
        future = self._problem.future
        return self._posterior.unseen[future] @ unseen * self._shrink[future].take(states, axis=1)

    def _unseen_factors(self, rng: np.random.Generator, states: Array, unseen: Array) -> Array:
        """Give what the unseen effects multiply each future cell by, which is 1 on average."""
        variance = self._unseen_variance.take(states, axis=1)
        return np.exp(self._unseen_shifts(states, unseen) - variance / 2)

    def _outcomes(self, rng: np.random.Generator, means: Array, scales: Array) -> Array:
        """Add the process noise to the means of the future cells."""
        if self._process == "lognormal":
            return means * np.exp(np.sqrt(scales) * rng.standard_normal(means.shape) - scales / 2)
        return draw(rng, self._process, means, scales, self._power)

    def _solution(self, states: Array, seen: Array, unseen: Array) -> Array:
        """Put each replicate's coefficients in the order of the design, and its state last."""
        solution = np.empty((len(self._seen) + 1, len(states)))
        coef = solution[:-1]
        coef[self._seen] = seen
        coef[~self._seen] = unseen
        solution[-1] = states
        return solution

    def coefficients(self, solution: Array) -> Array:
        """Give the coefficients of the formula, and then the standard deviations."""
        count = int((~self._problem.penalised).sum())
        fixed = self._problem.change[:count, :count] @ solution[:count]
        spreads = self._posterior.spreads(solution[-1].astype(int))
        return np.vstack([fixed, solution[count:-1], spreads])

    def shares(self, solution: Array) -> Array | None:
        """Give each replicate's means, summed by development."""
        means = partial(self._means, solution[-1].astype(int))
        return self._problem.by_development(means, solution[:-1][self._seen])
