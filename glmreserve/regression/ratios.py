"""Regressions through the origin, one slope and one variance per column.

Link ratios, loss ratios, payment ratios and column means are all of this kind:
E y = ratio * x and Var y = variance * abs(x)**power / weight.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ModelError


@dataclass(frozen=True, eq=False)
class RatioFit:
    """Arrays of two dimensions are origin by column, with zeros in the pairs that aren't used.

    Those of a batch of triangles have a leading axis, and `part` gives one triangle's.
    """

    x: Array
    y: Array
    weights: Array
    power: float
    ratio: Array  #: NaN where a column has no pair to estimate it from
    variance: Array  #: NaN where it has fewer than two
    information: Array  #: the variance of a ratio is variance / information
    pull: Array  #: derivative of the ratio with respect to each y
    response: Array  #: what the regression takes for y
    names: Sequence[Any]

    def part(self, k: int) -> "RatioFit":
        """One fit of a batch."""
        estimates = self.ratio[k], self.variance[k], self.information[k], self.pull[k]
        data = self.x[k], self.y[k], self.weights[k]
        return RatioFit(*data, self.power, *estimates, self.response[k], self.names)

    @property
    def regular(self) -> Array:
        """Pairs that have a ratio of their own."""
        return self.x != 0

    @property
    def unit_variance(self) -> Array:
        """The variance of each y over its column's; NaN outside the regular pairs."""
        size = np.where(self.regular, np.abs(self.x), 1.0) ** self.power
        return size / np.where(self.regular, self.weights, np.nan)

    @property
    def leverage(self) -> Array:
        """The weight of each y in its own fitted value."""
        return self.pull * self.x

    @property
    def standardised(self) -> Array:
        """Each residual over its own standard deviation, and NaN where it has none."""
        free = self.regular & (self.variance > 0) & (self.leverage < 1 - 1e-8)
        spread = np.sqrt(self.unit_variance * self.variance * (1 - self.leverage))
        return np.where(free, (self.y - self.ratio * self.x) / spread, np.nan)

    def noise(self, variance: Array) -> tuple[Array, Array]:
        """Standardised residuals to resample, and what a unit in each pair does to its ratio."""
        spread = np.sqrt(self.unit_variance * variance)
        free = self.regular & (self.variance > 0) & (self.leverage < 1 - 1e-8)
        pool = ((self.y - self.ratio * self.x) / (spread * np.sqrt(1 - self.leverage)))[free]
        pool = (pool - pool.mean()) / pool.std() if len(pool) > 1 and pool.std() > 0 else pool[:0]
        return pool, np.nan_to_num(self.pull * spread)

    def ratio_variance(self, variance: Array) -> Array:
        """The variance of each estimated ratio, and 0 where there is no estimate."""
        return np.where(self.information > 0, variance / self.information, 0.0)


def fit_ratios(
    x: Array, y: Array, weights: Array, power: float, names: Sequence[Hashable]
) -> RatioFit:
    """Fit every column in one weighted regression. Pairs with a gap or no weight are left out."""
    used = (weights > 0) & np.isfinite(x + y)
    x, y, weights = np.where(used, x, 0.0), np.where(used, y, 0.0), np.where(used, weights, 0.0)
    regular = x != 0
    precision = np.where(regular, weights / np.abs(x) ** power, 0.0)
    slope = precision * x
    information = squares = (precision * x**2).sum(axis=-2)
    if not (math.isfinite(squares.sum()) and np.count_nonzero(precision) == np.count_nonzero(x)):
        raise ModelError(f"The exponent {power:g} is too extreme for amounts of this size.")
    pull, response = slope / squares[..., None, :], y
    if power == 1 and np.count_nonzero(low := used & (x <= 0)):
        # A ratio of sums counts pairs that start at or below zero, which no weight can express.
        # Their share is spread over the column, so that the regression gives that same ratio.
        low, volume = low.any(axis=(-2, -1), keepdims=True), (weights * x).sum(axis=-2)
        volume[np.abs(volume) <= 1e-12 * squares] = np.nan
        even = weights / volume[..., None, :]
        spread = np.nan_to_num(x * ((even - pull) * y).sum(axis=-2, keepdims=True))
        response, pull = np.where(low, y + spread, y), np.where(low, even, pull)
        information = np.where(low[..., 0], volume**2 / squares, squares)
    ratio = (slope * response).sum(axis=-2) / squares + 0 * information
    # A flat column must give exactly 1, or rounding would pass for development.
    ratio[np.abs(ratio - 1) < 1e-14] = 1.0
    residual = np.where(regular, y - ratio[..., None, :] * x, 0.0)
    residual[np.abs(residual) <= 1e-13 * np.abs(y)] = 0.0
    count = regular.sum(axis=-2)
    variance = (precision * residual**2).sum(axis=-2) / np.where(count > 1, count - 1, np.nan)
    pull[pull != pull] = 0.0
    return RatioFit(x, y, weights, power, ratio, variance, information, pull, response, names)


def shares_of(factor: Array) -> Array:
    """The pattern that factors imply. Extra axes are replicates."""
    to_ultimate = np.cumprod(factor[::-1], axis=0)[::-1]
    developed = np.concatenate([1 / to_ultimate, np.ones((1, *factor.shape[1:]))])
    return np.diff(developed, axis=0, prepend=0.0)


def mack_rule(before: float, last: float) -> float:
    """The variance that follows two others: their ratio continued, and no larger than either."""
    return min(last * last / before, before, last) if before > 0 else 0.0


def log_line(values: Array, at: Array | float, times: Array | None = None) -> Array:
    """A straight line through the logarithms of the positive `values`, read at other times.

    NaN where fewer than two are positive. Times count from 0 unless given.
    """
    times = np.arange(len(values)) if times is None else times
    known = np.isfinite(values) & (values > 0)
    if known.sum() < 2:
        return np.full(np.shape(at), np.nan)
    return np.exp(np.polyval(np.polyfit(times[known], np.log(values[known]), 1), at))


def extrapolated(variance: Array, wanted: Array, rule: str | float = "mack") -> Array:
    """Fill in the `wanted` variances that a single pair can't give. NaN if there is no other.

    Where the rule lacks the two columns that it needs, the nearest estimate is taken.
    """
    rows, filled = variance.reshape(-1, variance.shape[-1] or 1), variance.copy()
    last, values = -1, []
    for place in (wanted & np.isnan(variance)).ravel().nonzero()[0].tolist():
        k, j = divmod(place, rows.shape[1])
        if k != last:
            last, values = k, rows[k].tolist()
        earlier = [x for x in values[:j] if math.isfinite(x)]
        if not isinstance(rule, str):
            values[j] = rule**2
        elif rule == "loglinear" and (rows[k] > 0).sum() > 1:
            values[j] = float(log_line(rows[k], j))
        elif len(earlier) > 1:
            values[j] = mack_rule(earlier[-2], earlier[-1])
        elif known := [i for i, x in enumerate(rows[k].tolist()) if math.isfinite(x)]:
            values[j] = values[min(known, key=lambda i: abs(i - j))]
        filled.flat[place] = values[j]
    return filled
