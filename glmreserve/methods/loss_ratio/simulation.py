"""Simulation in the extended model: new data from the fit, and the estimator applied to them."""

from dataclasses import dataclass, replace

import numpy as np

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.loss_ratio.moments import Moments
from glmreserve.methods.loss_ratio.recursion import Recursion
from glmreserve.triangle.grid import Grid

_BATCH_NUMBERS = 4_000_000  # in one array of a step of the recursion, which then takes 32 MB
_RERUN_TOLERANCE = 1e-4  # looser than a fit's, as it is lost in the error of the simulation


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


class AdditiveSimulator(ExtendedSimulator):
    """Estimates the loss ratios again with the additive method's `weights` on the cells.

    `has_volume` marks the future cells of origins that have a volume. `volume_variances` is that
    of each volume which claims imply, and zero where an exposure was given.
    """

    def __init__(
        self,
        grid: Grid,
        truth: Truth,
        forecast: Array,
        weights: Array,
        has_volume: Array,
        volume_variances: Array,
    ) -> None:
        model = "extended model" if truth.epsilon else "exact volumes"
        super().__init__(grid, truth, forecast, f"{model}, ratios refitted")
        self._weights = weights
        self._has_volume = has_volume[:, None]
        self._volume_variances = volume_variances

    def _estimate(self, increments: Array, given: Array) -> tuple[Array, Array, Array | float]:
        ratios = (increments / given[:, None] * self._weights.T).sum(axis=2)
        return given, ratios, self._truth.epsilon

    def _volume_errors(self, rng: np.random.Generator, count: int) -> Array | float:
        """Draw how far the errors of the implied volumes move each future cell."""
        if not self._volume_variances.any():
            return 0.0
        spreads = np.sqrt(self._volume_variances)[:, None]
        errors = spreads * rng.standard_normal((len(spreads), count))
        rows, cols = self._grid.future_cells
        return errors[rows] * self._truth.ratios[cols, None]

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        draws = super().draw(rng, count)
        shift = self._volume_errors(rng, count)
        means = (draws.means + shift) * self._has_volume
        outcomes = (draws.outcomes + shift) * self._has_volume
        return replace(draws, means=means, outcomes=outcomes)


class FixedWeightsSimulator(ExtendedSimulator):
    """Estimates the volumes and the ratios again with the weights of the recursion's `limit`."""

    def __init__(self, grid: Grid, truth: Truth, forecast: Array, limit: Moments) -> None:
        super().__init__(grid, truth, forecast, "extended model, weights fixed")
        self._limit = limit

    def _estimate(self, increments: Array, given: Array) -> tuple[Array, Array, Array | float]:
        volumes, _, ratios = self._limit.estimate(increments, given)
        return volumes, ratios, self._truth.epsilon


class RerunSimulator(ExtendedSimulator):
    """Runs the whole recursion again on each replicate, for up to `max_steps` steps."""

    def __init__(
        self, grid: Grid, truth: Truth, forecast: Array, recursion: Recursion, max_steps: int
    ) -> None:
        super().__init__(grid, truth, forecast, "extended model, recursion rerun")
        self._recursion = recursion
        self._max_steps = max_steps
        self.size = grid.shape[0] ** 3

    def _estimate(self, increments: Array, given: Array) -> tuple[Array, Array, Array | float]:
        batch = max(1, _BATCH_NUMBERS // given.shape[1] ** 4)  # a step's arrays grow like n**4
        limits = []
        for first in range(0, len(given), batch):
            rows = slice(first, first + batch)
            recursion = replace(self._recursion, increments=increments[rows], given=given[rows])
            limit, _ = recursion.run(
                self._truth.epsilon, self._max_steps, _RERUN_TOLERANCE, plain=0
            )
            limits.append(limit)
        volumes = np.concatenate([limit.volumes for limit in limits])
        ratios = np.concatenate([limit.ratios for limit in limits])
        epsilon = np.concatenate([limit.epsilon for limit in limits])
        return volumes, ratios, epsilon
