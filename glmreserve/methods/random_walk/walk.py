"""From logarithms of link ratios to the drift and the variance of each step."""

from dataclasses import dataclass

import numpy as np

from glmreserve._types import Array
from glmreserve.methods.random_walk.curves import CurveFamily
from glmreserve.regression.ratios import extrapolated


@dataclass(frozen=True, eq=False)
class Estimator:
    """How the steps are estimated from the column statistics. Rows are replicates."""

    used: Array  #: origin by column
    cumulative: bool  #: whether a column holds all steps so far, or one step
    steps: int  #: the tail included

    @property
    def counts(self) -> Array:
        """Logarithms in each column."""
        return self.used.sum(axis=0)

    @property
    def to_columns(self) -> Array:
        """Turns figures by step into figures by column."""
        shape = self.used.shape[1], self.steps
        return np.tri(*shape) if self.cumulative else np.eye(*shape)

    def family(self, form: str, power: int) -> CurveFamily:
        """A form for the drift (`power` 1), or for the volatility, which needs two logarithms."""
        return CurveFamily(form, power, self.steps, self.to_columns[self.counts >= power])

    def free(self, columns: Array) -> Array:
        """The figures by step that give exactly these figures by column."""
        return np.diff(columns, prepend=0.0) if self.cumulative else columns

    def free_variances(self, variances: Array) -> Array:
        """Variances by step from one row of column variances, with Mack's rule for the last."""
        steps = np.maximum(self.free(variances), 0.0)
        return extrapolated(steps, np.ones(len(steps), dtype=bool))

    def drift_targets(self, means: Array, variance: Array) -> Array:
        """What the integrals of the drift are fitted to: the means, plus half the variances."""
        return (means + variance @ self.to_columns.T / 2)[..., self.counts > 0]


class Refit:
    """Simulates link ratios from a fitted walk, and estimates its drift again in the same forms."""

    def __init__(
        self, estimator: Estimator, drift: str, volatility: str, growth: Array, variance: Array
    ) -> None:
        self._estimator, self._growth, self._variance = estimator, growth, variance
        self._drift = None if drift == "free" else estimator.family(drift, 1)
        self._volatility = None if volatility == "free" else estimator.family(volatility, 2)

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        """The integral of the drift over each step, one column per replicate."""
        estimator = self._estimator
        used, counts = estimator.used, estimator.counts
        noise = rng.standard_normal((count, len(used), used.shape[1]))
        logs = (self._growth - self._variance / 2)[: used.shape[1]]
        logs = logs + np.sqrt(self._variance[: used.shape[1]]) * noise
        logs = logs.cumsum(axis=2) if estimator.cumulative else logs
        means = (logs * used).sum(axis=1) / counts
        spread = ((logs - means[:, None]) ** 2 * used).sum(axis=1)
        spread /= np.where(counts > 1, counts - 1, np.nan)
        if self._volatility is None:
            variance = np.array([estimator.free_variances(row) for row in spread])
        else:
            variance = self._volatility.refit(spread[:, counts > 1])
        targets = estimator.drift_targets(means, variance)
        return (estimator.free(targets) if self._drift is None else self._drift.refit(targets)).T
