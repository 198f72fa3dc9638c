"""Simulation of chain ladders whose steps are correlated between the lines."""

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.multivariate.steps import Step, diagonals
from glmreserve.projection.forward import project, replicated
from glmreserve.regression.process import symmetric_power
from glmreserve.triangle.grid import Grid


def _roots(covariances: Array) -> Array:
    """Give a root of each step's covariance, by way of correlations so that no unit matters."""
    sigmas = np.sqrt(diagonals(covariances))[..., None]
    divisors = np.where(sigmas > 0, sigmas, 1.0)
    correlations = covariances / divisors / divisors.swapaxes(1, 2)
    return sigmas * symmetric_power(correlations, 0.5)


class CorrelatedPaths(Simulator):
    """Draws the factors, and then each step. `grid` is any one line's, and `latest` is by line."""

    description = "normal factors and normal steps, with each step's covariance between the lines"
    biased = False

    def __init__(self, grid: Grid, latest: Array, steps: Step, names: list[str]) -> None:
        self._grid = grid
        self._latest = latest
        self._factor = steps.factor
        self._factor_roots = _roots(steps.factor_covariance)
        self._process_roots = _roots(steps.process)
        self.names = names
        self.size = len(latest) * int(grid.future.sum())

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        errors = self._factor_roots @ rng.standard_normal((*self._factor.shape, count))
        factors = self._factor[..., None] + errors

        # The first axis holds two projections of every line: without noise, and with it.
        def advance(step: int, before: Array) -> Array:
            after = before * factors[step, :, None]
            independent = rng.standard_normal(before.shape[1:])
            noise = np.tensordot(self._process_roots[step], independent, 1)
            after[1] += np.sqrt(np.abs(before[1])) * noise
            return after

        latest = replicated(np.array([self._latest, self._latest]), count)
        means, outcomes = project(self._grid, latest, advance).reshape(2, -1, count)
        return Draws(means, outcomes, factors.swapaxes(0, 1).reshape(-1, count))
