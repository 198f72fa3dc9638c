"""From logarithms of link ratios to the drift and the variance of each step."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.methods.random_walk.curves import CurveFamily
from glmreserve.regression.ratios import extrapolated


@dataclass(frozen=True, eq=False)
class Estimator:
    """Estimates the steps from the mean and the variance of each column of logarithms.

    Where those statistics have two axes, their rows are replicates.
    """

    used: Array  #: origin by column
    cumulative: bool  #: whether a column holds all steps so far, or one step
    steps: int  #: the tail included

    @property
    def counts(self) -> Array:
        """The number of logarithms in each column."""
        return self.used.sum(axis=0)

    @property
    def to_columns(self) -> Array:
        """The matrix that turns figures by step into figures by column."""
        columns = self.used.shape[1]
        return np.tri(columns, self.steps) if self.cumulative else np.eye(columns, self.steps)

    def family(self, form: str, power: int) -> CurveFamily:
        """Make the curves of a form, for the drift (`power` 1) or the volatility (`power` 2)."""
        enough = self.counts >= power  # a mean needs one logarithm, and a variance needs two
        return CurveFamily(form, power, self.steps, self.to_columns[enough])

    def free(self, columns: Array) -> Array:
        """Find the figures by step that give exactly these figures by column."""
        return np.diff(columns, prepend=0.0) if self.cumulative else columns

    def free_variances(self, variances: Array) -> Array:
        """Turn one row of variances by column into those by step, with Mack's rule for the last."""
        steps = np.maximum(self.free(variances), 0.0)
        return extrapolated(steps, np.ones(len(steps), dtype=bool))

    def drift_targets(self, means: Array, variance: Array) -> Array:
        """Give what the drift's integrals are fitted to: the means, plus half the variances."""
        return (means + variance @ self.to_columns.T / 2)[..., self.counts > 0]


@dataclass(frozen=True, eq=False)
class Walk:
    """A fitted walk. Its arrays have an entry for each step."""

    estimator: Estimator
    drift: str  #: the form of the drift's curve, or "free"
    volatility: str  #: that of the volatility's
    growth: Array  #: the integral of the drift
    variance: Array  #: that of the squared volatility
    forms: pd.DataFrame  #: every curve that was tried


class Refit:
    """Simulates link ratios from a fitted walk, and estimates its drift again in the same forms."""

    def __init__(self, walk: Walk) -> None:
        estimator = walk.estimator
        self._estimator = estimator
        self._growth = walk.growth
        self._variance = walk.variance
        self._drift = None if walk.drift == "free" else estimator.family(walk.drift, 1)
        self._volatility = None
        if walk.volatility != "free":
            self._volatility = estimator.family(walk.volatility, 2)

    def _statistics(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Simulate the logarithms, and give their means and variances, replicate by column."""
        used = self._estimator.used
        counts = self._estimator.counts
        growth = self._growth[: used.shape[1]]
        variance = self._variance[: used.shape[1]]
        noise = rng.standard_normal((count, *used.shape))
        logs = growth - variance / 2 + np.sqrt(variance) * noise
        if self._estimator.cumulative:
            logs = logs.cumsum(axis=2)
        means = (logs * used).sum(axis=1) / counts
        squares = ((logs - means[:, None]) ** 2 * used).sum(axis=1)
        return means, squares / np.where(counts > 1, counts - 1, np.nan)

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        """Draw the refitted integral of the drift over each step, step by replicate."""
        estimator = self._estimator
        means, column_variances = self._statistics(rng, count)
        if self._volatility is None:
            variance = np.array([estimator.free_variances(row) for row in column_variances])
        else:
            variance = self._volatility.refit(column_variances[:, estimator.counts > 1])
        targets = estimator.drift_targets(means, variance)
        if self._drift is None:
            return estimator.free(targets).T
        return self._drift.refit(targets).T
