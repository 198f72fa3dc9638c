"""The simulation of a log-link model with random terms."""

from functools import partial

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.regression.mixed.fit import Mixed
from glmreserve.regression.mixed.posterior import Posterior
from glmreserve.regression.problem import Problem
from glmreserve.regression.process import draw, shock_factors

#: Of a predictor. Past it a mean would rest on draws that no run is long enough to make.
_MOST_VARIANCE = 4.0


class MixedSimulator(Simulator):
    """Draws the variance parameters, the coefficients, the future's effects, and the cells.

    Each cell's mean is `mean`. Without one, it is the posterior mean of the fitted means.
    """

    biased = False

    def __init__(
        self,
        problem: Problem,
        fit: Mixed,
        posterior: Posterior,
        mean: Array | None,
        law: str | None,
        power: float,
    ) -> None:
        self._problem, self._posterior, self._law, self._power = problem, posterior, law, power
        self._seen = fit.structure.seen
        moments, future = posterior.moments, problem.future
        most = np.inf if law == "lognormal" else _MOST_VARIANCE
        self._shrink = np.sqrt(np.minimum(1.0, most / (moments.seen + moments.unseen)))
        offset = np.where(problem.zero, -np.inf, problem.offset)
        # Where a mean is all but zero, the working response says nothing of other states.
        mode = (fit.structure.design @ fit.coef)[:, None]
        centre = np.clip(moments.predictor, mode - 2, mode + 2)
        own = np.exp(centre + offset[:, None]) @ posterior.weights
        self.mean = own if mean is None else mean
        offset = offset + np.log(np.where(own > 0, self.mean / own, 1.0))
        # Half the variance comes off each predictor, so that its exponential keeps its mean.
        self._base = offset[:, None] + centre - moments.predictor * self._shrink
        self._base -= moments.seen * self._shrink**2 / 2
        self._ahead = (moments.unseen * self._shrink**2)[future]
        self._scales = np.exp(moments.log_scale[future]) / problem.given_weights[future, None]
        self.names = [*problem.names, *(f"sd {term.name}" for term in fit.structure.terms)]
        self.size = max(int(future.sum()), len(self.names) // 2)
        self.description = (
            f"posterior draws of the random terms and their spreads, {law or 'no'} process"
        )

    def _means(self, which: Array, coefs: Array, cells: Array) -> Array:
        predictor = self._posterior.seen[cells] @ coefs
        predictor *= self._shrink[cells].take(which, axis=1)
        predictor += self._base[cells].take(which, axis=1)
        return np.exp(predictor, out=predictor)

    def _shifts(self, which: Array, effects: Array) -> Array:
        future = self._problem.future
        return self._posterior.unseen[future] @ effects * self._shrink[future].take(which, axis=1)

    def _shocks(self, rng: np.random.Generator, which: Array, effects: Array) -> Array:
        """What the future's own effects multiply each cell by. Its mean is 1."""
        return np.exp(self._shifts(which, effects) - self._ahead.take(which, axis=1) / 2)

    def _cells(self, rng: np.random.Generator, means: Array, scales: Array) -> Array:
        if self._law == "lognormal":
            return means * np.exp(np.sqrt(scales) * rng.standard_normal(means.shape) - scales / 2)
        return draw(rng, self._law, means, scales, self._power)

    def _solution(self, which: Array, coefs: Array, effects: Array) -> Array:
        solution = np.empty((len(self._seen) + 1, len(which)))
        solution[:-1][self._seen], solution[:-1][~self._seen], solution[-1] = coefs, effects, which
        return solution

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        problem, (which, coefs, effects) = self._problem, self._posterior.draw(rng, count)
        means, solution = (
            self._means(which, coefs, problem.future),
            self._solution(which, coefs, effects),
        )
        if problem.futures:
            means *= shock_factors(rng, problem.shocks[problem.future], count)
        shocked = means * self._shocks(rng, which, effects) if len(effects) else means
        return Draws(means, self._cells(rng, shocked, self._scales.take(which, axis=1)), solution)

    def coefficients(self, solution: Array) -> Array:
        """Those of the formula, and then the standard deviations."""
        count = int((~self._problem.penalised).sum())
        fixed = self._problem.change[:count, :count] @ solution[:count]
        spreads = self._posterior.spreads(solution[-1].astype(int))
        return np.vstack([fixed, solution[count:-1], spreads])

    def shares(self, solution: Array) -> Array | None:
        """Each replicate's means, summed by development."""
        means = partial(self._means, solution[-1].astype(int))
        return self._problem.by_development(means, solution[:-1][self._seen])
