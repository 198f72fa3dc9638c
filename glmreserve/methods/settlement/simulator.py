"""Draws of the future cells from the states of the chains."""

import numpy as np

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.settlement.posterior import Conditional, Posterior
from glmreserve.triangle.grid import Grid


class SettlementSimulator(Simulator):
    """Takes a state of the chains at random, and draws the coefficients and the cells exactly.

    Attributes
    ----------
    states : array
        A row for each chain in each iteration.
    offset : array
        Each origin's log exposure, plus `level_mean`, which is the prior mean of the level.
    has_data : array
        Whether each origin has a positive amount. The others have no future.
    chain_ess : float
        How many independent draws of the reserve the states are worth, once that is measured.
    """

    description = "posterior draws, lognormal cumulatives"
    refits = False

    def __init__(
        self, grid: Grid, posterior: Posterior, states: Array, offset: Array, level_mean: float
    ) -> None:
        self.grid = grid
        self.posterior = posterior
        self.states = states
        self.offset = offset
        self.level_mean = level_mean
        self.has_data = posterior.used.sum(axis=1) > 0
        self.chain_ess = np.inf
        self.size = grid.future.size
        self.names = [
            *(f"origin {label(origin)}" for origin in grid.origins),
            *(f"dev {dev}" for dev in grid.devs[:-1]),
            "log_loss_ratio",
            "gamma",
            *(f"sigma {dev}" for dev in grid.devs),
        ]

    def effective(self, n: int) -> float:
        """Allow for the chains' own error, which stays however often they are drawn from."""
        return 1 / (1 / n + 1 / self.chain_ess)

    def increments(self, logs: Array) -> Array:
        """Turn each state's square of log cumulatives into a column of future increments."""
        grid = self.grid
        rows, cols = grid.future_cells
        cumulative = np.exp(logs[:, rows, cols].T + self.offset[rows, None])
        follows_latest = (cols == grid.ages[rows])[:, None]
        before = np.where(follows_latest, grid.latest[rows, None], np.roll(cumulative, 1, axis=0))
        return np.where(self.has_data[rows, None], cumulative - before, 0.0)

    def parameters(self, given: Conditional, gamma: Array, origins: Array, effects: Array) -> Array:
        """Give the parameters in the order of `names`, with a column for each state."""
        origins = np.where(self.has_data, origins, np.nan)
        level = effects[:, -1] + self.level_mean
        return np.column_stack([origins, effects[:, :-1], level, gamma, np.sqrt(given.variance)]).T

    def draw_at(self, given: Conditional, gamma: Array, rng: np.random.Generator) -> Draws:
        """Draw once at each of some states."""
        origins, effects = given.draw(rng)
        centre = given.predictor(origins, effects)
        steps = np.sqrt(given.steps)[:, None] * rng.standard_normal(centre.shape)
        # A cell's error is the sum of the steps from its column to the last.
        errors = steps @ np.tri(steps.shape[2])
        means = self.increments(centre + given.variance[:, None] / 2)
        outcomes = self.increments(centre + errors)
        return Draws(means, outcomes, self.parameters(given, gamma, origins, effects))

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` outcomes."""
        states = self.states[rng.integers(len(self.states), size=count)]
        return self.draw_at(self.posterior(states), states[:, 0], rng)
