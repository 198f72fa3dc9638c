"""Simulation of the paid-incurred chain."""

import math

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.paid_incurred.joint import Joint, increments_of
from glmreserve.triangle.grid import Grid

_PER_REFIT = 40  # a refit costs as much as so many replicates, which therefore share it


class MeetingPaths(Simulator):
    """Draws the coefficients, and then paid and incurred paths that meet in the last column."""

    description = "the variances estimated again, normal coefficients, lognormal paths that meet"
    caveat = "paid and incurred link ratios are taken as independent"
    biased = False

    def __init__(self, grid: Grid, joint: Joint, names: list[str]) -> None:
        self._grid = grid
        self._joint = joint
        self.names = names
        self.size = 2 * int(grid.future.sum())

    def _reweighting(self, rng: np.random.Generator, count: int) -> Array:
        """Draw how far estimating the variances moves each logarithm. A move serves either sign."""
        refits = math.ceil(count / _PER_REFIT)
        moves = np.array([self._joint.reweighted(self._grid, rng) for _ in range(refits)]).T
        return np.hstack([moves, -moves])[:, np.arange(count) % (2 * refits)]

    def _process(self, rng: np.random.Generator, count: int) -> Array:
        """Draw free paid paths, less the part that would keep paid and incurred from meeting."""
        joint = self._joint
        rows = self._grid.future_cells[0]
        ahead = self._grid.future[:, 1:]
        spreads = np.sqrt(joint.variance[:, None, :, None]) * ahead[..., None]
        paid_steps, incurred_steps = spreads * rng.standard_normal((2, *ahead.shape, count))
        gaps = (paid_steps - incurred_steps).sum(axis=1)
        return paid_steps.cumsum(axis=1)[ahead] - joint.credibility[:, None] * gaps[rows]

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        joint = self._joint
        errors = joint.root @ rng.standard_normal((len(self.names), count))
        centre = joint.centre[:, None] + joint.loadings @ errors + self._reweighting(rng, count)
        means = np.exp(centre + joint.process_variance[:, None] / 2)
        outcomes = np.exp(centre + self._process(rng, count))
        return Draws(
            increments_of(self._grid, means),
            increments_of(self._grid, outcomes),
            joint.coef[:, None] + errors,
        )
