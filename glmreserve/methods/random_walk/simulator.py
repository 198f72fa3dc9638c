"""Simulation of the random walk."""

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.random_walk.walk import Refit, Walk
from glmreserve.projection.chain import Chain, step_names
from glmreserve.regression.ratios import shares_of

_NUMBERS_PER_STEP = 16  # a refit evaluates each step's curve at so many points


class LognormalPaths(Simulator):
    """Draws each origin's path, with the curves refitted first if there is `parameter_risk`."""

    def __init__(self, chain: Chain, walk: Walk, *, parameter_risk: bool) -> None:
        self._chain = chain
        self._walk = walk
        self._refit = Refit(walk) if parameter_risk else None
        self.names = step_names(chain.grid.devs)
        self.size = _NUMBERS_PER_STEP * len(walk.growth)
        self.description = "lognormal paths"
        if parameter_risk:
            self.description += ", curves refitted"

    def means(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Draw the expected factors, and give them with the future increments that they imply."""
        if self._refit is None:
            growth = np.tile(self._walk.growth[:, None], count)
        else:
            growth = self._refit(rng, count)
        factor = np.exp(growth)
        return factor, self._chain.increments(lambda step, amounts: amounts * factor[step], count)

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        factor, means = self.means(rng, count)

        def advance(step: int, amounts: Array) -> Array:
            spread = np.sqrt(self._walk.variance[step])
            noise = spread * rng.standard_normal(amounts.shape) - spread**2 / 2
            return amounts * factor[step] * np.exp(noise)

        return Draws(means, self._chain.increments(advance, count), factor)

    def shares(self, solution: Array) -> Array:
        """Give the pattern of each replicate's factors."""
        return shares_of(solution)
