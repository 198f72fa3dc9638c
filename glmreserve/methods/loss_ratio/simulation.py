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
    lognormal: Array  #: marks the columns whose cells are lognormal. The others' are normal


class ExtendedSimulator(Simulator):
    """Simulates an outcome as the fit's forecast plus a replicate's own prediction error."""

    failure = "did not converge"

    def __init__(self, grid: Grid, truth: Truth, forecast: Array, description: str) -> None:
        self._grid = grid
        self._truth = truth
        self._forecast = forecast
        self.description = description
        self.size = grid.future.size
        volume_names = [f"volume {label(origin)}" for origin in grid.origins]
        ratio_names = [f"ratio {dev}" for dev in grid.devs]
        self.names = [*volume_names, *ratio_names, "epsilon"]

    def _estimate(self, increments: Array, given: Array) -> tuple[Array, Array, Array | float]:
        """Estimate the volumes, the ratios and epsilon of each replicate.

        `increments` is replicate by column by origin, and `given` has the given volumes.
        """
        raise NotImplementedError

    def _draw_given_volumes(self, rng: np.random.Generator, count: int) -> Array:
        """Draw volumes that stray from the true ones by a random walk back from the newest."""
        step_variance = np.log1p(self._truth.epsilon**2)
        shape = count, self._grid.shape[0]
        steps = rng.normal(-step_variance / 2, np.sqrt(step_variance), shape)
        steps[:, -1] = 0.0
        return self._truth.volumes / np.exp(steps[:, ::-1].cumsum(axis=1)[:, ::-1])

    def _draw_increments(self, rng: np.random.Generator, mean: Array, count: int) -> Array:
        """Draw every cell, past and future, around its `mean`: replicate by column by origin."""
        variance = np.outer(self._truth.variances, self._truth.volumes)
        noise = rng.standard_normal((count, *mean.shape))
        increments = mean + np.sqrt(variance) * noise
        lognormal = self._truth.lognormal
        log_variance = np.log1p(variance[lognormal] / mean[lognormal] ** 2)
        logs = np.sqrt(log_variance) * noise[:, lognormal] - log_variance / 2
        increments[:, lognormal] = mean[lognormal] * np.exp(logs)
        return increments

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        mean = np.outer(self._truth.ratios, self._truth.volumes)
        given = self._draw_given_volumes(rng, count)
        increments = self._draw_increments(rng, mean, count)
        known = np.where(np.isnan(self._grid.incremental.T), 0.0, increments)
        volumes, ratios, epsilon = self._estimate(known, given)

        rows, cols = self._grid.future_cells
        shift = self._forecast - volumes[:, rows] * ratios[:, cols]
        means = shift + mean[cols, rows]
        outcomes = shift + increments[:, cols, rows]
        solution = np.column_stack([volumes, ratios, np.broadcast_to(epsilon, count)])
        return Draws(means.T, outcomes.T, solution.T)

    def shares(self, solution: Array) -> Array:
        """Give each replicate's loss ratios, which are in proportion to its pattern."""
        return solution[self._grid.shape[0] : -1]
