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

_FULL_LEVERAGE = 1 - 1e-8  # from here on a pair decides its own fitted value, and has no residual
# Relative differences that are rounding and nothing more.
_ZERO_VOLUME = 1e-12
_FLAT_RATIO = 1e-14
_ZERO_RESIDUAL = 1e-13


@dataclass(frozen=True, eq=False)
class RatioFit:
    """The ratio and the variance of each column, with the pairs that they were estimated from.

    Arrays of two dimensions are origin by column, with zeros in the pairs that aren't used.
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
    response: Array  #: y, with a share of any pairs that start at or below zero
    names: Sequence[Any]

    def part(self, k: int) -> "RatioFit":
        """Take one triangle's fit from a batch."""
        return RatioFit(
            self.x[k],
            self.y[k],
            self.weights[k],
            self.power,
            self.ratio[k],
            self.variance[k],
            self.information[k],
            self.pull[k],
            self.response[k],
            self.names,
        )

    @property
    def regular(self) -> Array:
        """The pairs that have a ratio of their own, because their x isn't zero."""
        return self.x != 0

    @property
    def unit_variance(self) -> Array:
        """The variance of each y over its column's, and NaN outside the regular pairs."""
        size = np.where(self.regular, np.abs(self.x), 1.0) ** self.power
        return size / np.where(self.regular, self.weights, np.nan)

    @property
    def leverage(self) -> Array:
        """The weight of each y in its own fitted value."""
        return self.pull * self.x

    @property
    def _has_residual(self) -> Array:
        """The pairs whose residual is free to differ from zero."""
        return self.regular & (self.variance > 0) & (self.leverage < _FULL_LEVERAGE)

    @property
    def standardised(self) -> Array:
        """Each residual over its own standard deviation, and NaN where it has none."""
        spread = np.sqrt(self.unit_variance * self.variance * (1 - self.leverage))
        return np.where(self._has_residual, (self.y - self.ratio * self.x) / spread, np.nan)

    def noise(self, variance: Array) -> tuple[Array, Array]:
        """Give the residuals to resample, and how far a residual of 1 in each pair moves its ratio.

        The residuals have mean 0 and variance 1. There are none if they don't vary.
        """
        spread = np.sqrt(self.unit_variance * variance)
        residuals = (self.y - self.ratio * self.x) / (spread * np.sqrt(1 - self.leverage))
        pool = residuals[self._has_residual]
        varies = len(pool) > 1 and pool.std() > 0
        pool = (pool - pool.mean()) / pool.std() if varies else pool[:0]
        return pool, np.nan_to_num(self.pull * spread)

    def ratio_variance(self, variance: Array) -> Array:
        """Give the variance of each estimated ratio, and 0 where there is no estimate."""
        return np.where(self.information > 0, variance / self.information, 0.0)


def fit_ratios(
    x: Array, y: Array, weights: Array, power: float, names: Sequence[Hashable]
) -> RatioFit:
    """Fit every column in one weighted regression. Pairs with a gap or no weight are left out."""
    used = (weights > 0) & np.isfinite(x + y)
    x = np.where(used, x, 0.0)
    y = np.where(used, y, 0.0)
    weights = np.where(used, weights, 0.0)
    regular = x != 0
    precision = np.where(regular, weights / np.abs(x) ** power, 0.0)
    squares = (precision * x**2).sum(axis=-2)
    underflowed = np.count_nonzero(precision) != np.count_nonzero(x)
    if underflowed or not math.isfinite(squares.sum()):
        raise ModelError(f"The exponent {power:g} is too extreme for amounts of this size.")

    weighted_x = precision * x
    pull = weighted_x / squares[..., None, :]
    response = y
    information = squares
    not_positive = used & (x <= 0)
    if power == 1 and np.count_nonzero(not_positive):
        # A ratio of sums counts pairs that start at or below zero, which no weight can express.
        # Their share is spread over the column, so that the regression gives that same ratio.
        affected = not_positive.any(axis=(-2, -1), keepdims=True)  # by triangle of a batch
        volume = (weights * x).sum(axis=-2)
        volume[np.abs(volume) <= _ZERO_VOLUME * squares] = np.nan
        pull_of_sums = weights / volume[..., None, :]
        share = np.nan_to_num(x * ((pull_of_sums - pull) * y).sum(axis=-2, keepdims=True))
        response = np.where(affected, y + share, y)
        pull = np.where(affected, pull_of_sums, pull)
        information = np.where(affected[..., 0], volume**2 / squares, squares)
    pull[np.isnan(pull)] = 0.0

    # Adding zero times the information makes the ratio NaN where the volume is zero.
    ratio = (weighted_x * response).sum(axis=-2) / squares + 0 * information
    # A flat column must give exactly 1, or rounding would pass for development.
    ratio[np.abs(ratio - 1) < _FLAT_RATIO] = 1.0
    residual = np.where(regular, y - ratio[..., None, :] * x, 0.0)
    residual[np.abs(residual) <= _ZERO_RESIDUAL * np.abs(y)] = 0.0
    count = regular.sum(axis=-2)
    variance = (precision * residual**2).sum(axis=-2) / np.where(count > 1, count - 1, np.nan)
    return RatioFit(x, y, weights, power, ratio, variance, information, pull, response, names)


def shares_of(factor: Array) -> Array:
    """Turn factors into the share of the ultimate in each period. Extra axes are replicates."""
    to_ultimate = np.cumprod(factor[::-1], axis=0)[::-1]
    developed = np.concatenate([1 / to_ultimate, np.ones((1, *factor.shape[1:]))])
    return np.diff(developed, axis=0, prepend=0.0)


def mack_rule(before: float, last: float) -> float:
    """Give the variance that follows two others: their ratio continued, and at most either."""
    return min(last * last / before, before, last) if before > 0 else 0.0


def log_line(values: Array, at: Array | float, times: Array | None = None) -> Array:
    """Fit a straight line to the logarithms of the positive `values`, and read it at other times.

    The result is NaN where fewer than two are positive. Times count from 0 unless given.
    """
    times = np.arange(len(values)) if times is None else times
    known = np.isfinite(values) & (values > 0)
    if known.sum() < 2:
        return np.full(np.shape(at), np.nan)
    return np.exp(np.polyval(np.polyfit(times[known], np.log(values[known]), 1), at))


def extrapolated(variance: Array, wanted: Array, rule: str | float = "mack") -> Array:
    """Fill in the `wanted` variances that a single pair can't give. Leading axes are a batch.

    `rule` is "mack", "loglinear" or a standard deviation. Where it lacks the two columns that it
    needs, the nearest estimate is taken. Where there is none, the variance stays NaN.
    """
    rows = variance.reshape(-1, variance.shape[-1] or 1)
    filled = variance.copy()
    current_row = -1
    values: list[float] = []  # that row as filled so far, in a list since that is quicker
    for place in (wanted & np.isnan(variance)).ravel().nonzero()[0].tolist():
        row, column = divmod(place, rows.shape[1])
        if row != current_row:
            current_row = row
            values = rows[row].tolist()
        values[column] = _missing_variance(rows[row], values[:column], rule)
        filled.flat[place] = values[column]
    return filled


def _missing_variance(estimates: Array, before: list[float], rule: str | float) -> float:
    """Give the variance of the column that follows those `before` it, by a rule."""
    if not isinstance(rule, str):
        return rule**2
    column = len(before)
    if rule == "loglinear" and (estimates > 0).sum() > 1:
        return float(log_line(estimates, column))
    earlier = [x for x in before if math.isfinite(x)]
    if len(earlier) > 1:
        return mack_rule(earlier[-2], earlier[-1])
    known = np.flatnonzero(np.isfinite(estimates))
    if len(known) == 0:
        return math.nan
    return float(estimates[known[np.abs(known - column).argmin()]])
