"""Simulation in the extended model: new data from the fit, and the estimator applied to them."""

from dataclasses import dataclass

import numpy as np

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.triangle.grid import Grid


@dataclass(frozen=True, eq=False)
class Truth:
    """The parameters that data are simulated from."""

    volumes: Array
    ratios: Array
    variances: Array
    epsilon: float
    lognormal: Array


class ExtendedSimulator(Simulator):
    """An outcome is the fit's forecast plus a replicate's own prediction error."""

    failure = "did not converge"

    def __init__(self, grid: Grid, truth: Truth, forecast: Array, description: str) -> None:
        self._grid, self._truth, self._forecast = grid, truth, forecast
        self.description, self.size = description, grid.future.size
        self.names = [f"volume {label(x)}" for x in grid.origins]
        self.names += [f"ratio {x}" for x in grid.devs] + ["epsilon"]

    def _estimate(self, increments: Array, given: Array) -> tuple[Array, Array, Array | float]:
        """Volumes, ratios and epsilon, from increments by replicate, column and origin."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        truth, grid = self._truth, self._grid
        step = np.log1p(truth.epsilon**2)
        factors = rng.normal(-step / 2, np.sqrt(step), (count, grid.shape[0]))
        factors[:, -1] = 0.0
        given = truth.volumes / np.exp(factors[:, ::-1].cumsum(axis=1)[:, ::-1])
        mean = np.outer(truth.ratios, truth.volumes)
        variance = np.outer(truth.variances, truth.volumes)
        noise = rng.standard_normal((count, *mean.shape))
        increments = mean + np.sqrt(variance) * noise
        k = truth.lognormal
        spread = np.log1p(variance[k] / mean[k] ** 2)
        increments[:, k] = mean[k] * np.exp(np.sqrt(spread) * noise[:, k] - spread / 2)
        known = np.where(np.isnan(grid.incremental.T), 0.0, increments)
        volumes, ratios, epsilon = self._estimate(known, given)
        rows, cols = grid.future_cells
        centre = self._forecast - volumes[:, rows] * ratios[:, cols]
        solution = np.column_stack([volumes, ratios, np.broadcast_to(epsilon, count)])
        return Draws(
            (centre + mean[cols, rows]).T, (centre + increments[:, cols, rows]).T, solution.T
        )

    def shares(self, solution: Array) -> Array:
        """Each replicate's ratios."""
        return solution[self._grid.shape[0] : -1]
