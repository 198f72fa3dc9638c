"""The two moments of a method's cells, which are enough for errors and for a simulation."""

from dataclasses import dataclass

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.regression.process import draw

# A gamma distribution can't have a mean of nothing, so under this share of its spread it's normal.
_LEAST_SKEWED = 0.1


@dataclass(frozen=True, eq=False)
class Moments:
    """The process and the parameter variance of cells, held as roots."""

    future: Array  #: whether each row of the long table is a future cell
    past_variance: Array  #: the process variance of each row, and NaN where it isn't known
    #: The standard deviation of each future cell, or a matrix that is a root of their covariance.
    noise: Array
    #: For each row, a vector. Their inner products are the covariances of the estimated means.
    loadings: Array

    @property
    def is_known(self) -> bool:
        """Whether every future cell has a process variance."""
        return not np.isnan(self.noise).any()

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give the process and the parameter variance of each weighted sum of future cells."""
        parts = weights * self.noise if self.noise.ndim == 1 else weights @ self.noise
        process = np.where(weights.any(axis=1), (parts**2).sum(axis=1), 0.0)
        parameter = ((weights @ self.loadings[self.future]) ** 2).sum(axis=1)
        return process, np.where(np.isnan(process), np.nan, parameter)

    def cell_variances(self) -> Array:
        """Give the squared error of predicting each row, where the cells are independent."""
        return self.past_variance + (self.loadings**2).sum(axis=1)


class MomentSimulator(Simulator):
    """Draws the means from a normal distribution, and the cells round them. It refits nothing."""

    biased = False

    def __init__(self, mean: Array, moments: Moments) -> None:
        self._mean = mean
        self._noise = moments.noise
        self._loadings = moments.loadings[moments.future]
        self.names = []
        self.size = len(mean)
        process = "gamma" if self._noise.ndim == 1 else "normal"
        self.description = f"the method's own two moments: normal means, {process} process"

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        errors = self._loadings @ rng.standard_normal((self._loadings.shape[1], count))
        means = self._mean[:, None] + errors
        return Draws(means, means + self._process(rng, count), np.empty((0, count)))

    def _process(self, rng: np.random.Generator, count: int) -> Array:
        """Draw how far each cell falls from its mean."""
        if self._noise.ndim == 2:
            return self._noise @ rng.standard_normal((self._noise.shape[1], count))
        centre = np.tile(self._mean[:, None], count)
        spread = self._noise[:, None]
        skewed = np.abs(centre) > _LEAST_SKEWED * spread
        dispersion = spread**2 / np.where(skewed, np.abs(centre), np.inf)
        gamma = draw(rng, "gamma", centre, dispersion, 1.0)
        return np.where(skewed, gamma - centre, spread * rng.standard_normal(centre.shape))
