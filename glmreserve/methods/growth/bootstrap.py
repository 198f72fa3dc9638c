"""The parametric bootstrap of a growth curve."""

from collections.abc import Sequence

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.growth.estimation import CurveFit
from glmreserve.regression.process import draw

_TOLERANCE = 1e-4  # of a replicate's shapes, which needn't be as exact as the fit's
_NUMBERS_PER_PERIOD = 8  # that a replicate's search holds: a share, its derivatives and a sum


class GrowthBootstrap(Simulator):
    """Draws the past increments again, refits the curve to them, and draws the future ones."""

    description = "gamma increments, the curve refitted, gamma process"

    def __init__(self, fit: CurveFit, names: Sequence[str]) -> None:
        self.names = names
        self.size = _NUMBERS_PER_PERIOD * fit.grid.shape[1] + int(fit.grid.future.sum())
        self._fit = fit
        rows, cols = np.nonzero(fit.used)
        self._in_level = fit.members[rows].T != 0
        self._in_period = cols == np.arange(len(fit.profile.shape.ages))[:, None]

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        fit = self._fit
        past = draw(rng, "gamma", np.tile(fit.fitted[fit.used, None], count), fit.scale, 1.0)
        by_level = self._in_level @ past
        by_period = self._in_period @ past

        shapes = fit.profile.solved(np.tile(fit.shapes, count), by_level, by_period, _TOLERANCE)
        shares = fit.shape.shares(shapes)[0]
        levels = by_level / (fit.profile.volumes @ shares[: len(by_period)])

        rows, cols = fit.grid.future_cells
        means = (fit.members @ levels)[rows] * shares[cols]
        outcomes = draw(rng, "gamma", means, fit.scale, 1.0)
        return Draws(means, outcomes, np.vstack([levels, np.exp(shapes)]))

    def shares(self, solution: Array) -> Array:
        """Give each replicate's pattern, from its omega and theta."""
        return self._fit.shape.shares(np.log(solution[-2:]))[0]
