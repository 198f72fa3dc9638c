"""A development pattern at ages between its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmreserve._lazy import optimize, special
from glmreserve._types import Array
from glmreserve.triangle.grid import Grid

_EARLY_LAGS = 3  # pairs of first ages that get a lag, since growth is too uneven there for a cubic
_KNOTS = 12  # in each of those periods, so that the cubic follows the lag's curve closely
# The least and the most of a lag's log shape and log mean, which keep its search finite.
_LAG_BOUNDS = ([-4.0, -4.0], [4.0, 10.0])
_MET = 1e-7  # a lag that misses a share by more than this doesn't describe the pattern


def _developed(ages: Array, length: int, lag: Array) -> Array:
    """Give the share that is paid by some ages, in an origin period of `length` months.

    Claims occur evenly, and are paid after a gamma `lag`, given by its log shape and log mean.
    """
    shape, mean = np.exp(lag)

    def area(t: Array) -> Array:
        """Integrate the lag's distribution function from zero to `t`."""
        x = t * shape / mean
        return t * special.gammainc(shape, x) - mean * special.gammainc(shape + 1, x)

    return (area(ages) - area(np.maximum(ages - length, 0.0))) / length


def _lag_through(ages: Array, developed: Array, length: int) -> Array | None:
    """Find the gamma lag that gives the developed shares at two ages, or None if none does."""
    if not 0 < developed[0] < developed[1] < 1:
        return None

    def gaps(lag: Array) -> Array:
        return _developed(ages, length, lag) - developed

    start = [0.0, np.log(ages[0])]
    search = optimize.least_squares(
        gaps, start, bounds=_LAG_BOUNDS, xtol=1e-13, ftol=1e-13, gtol=1e-15
    )
    return search.x if np.abs(search.fun).max() < _MET else None


@dataclass(frozen=True, eq=False)
class Curve:
    """The share that is developed at some ages, in months, of origins of one length."""

    ages: Array
    developed: Array
    origin_months: int

    @classmethod
    def of(cls, grid: Grid, shares: Array) -> "Curve":
        """Make the curve from a share for each column of a grid. A tail follows its timing."""
        if grid.tail_timing is not None:
            shares = np.append(shares[:-1], shares[-1] * grid.tail_timing)
        ages = grid.timeline.ages(len(shares)).astype(float)
        return cls(ages, shares.cumsum(), grid.origin_months)

    @cached_property
    def _lags(self) -> dict[int, Array | None]:
        """For each early period, the lag that meets the shares at its start and at its end."""
        lags = {}
        for period in range(1, min(_EARLY_LAGS + 1, len(self.ages))):
            ends = slice(period - 1, period + 1)
            lags[period] = _lag_through(self.ages[ends], self.developed[ends], self.origin_months)
        lags[0] = lags.get(1)  # the first period has only one share, so it follows the second
        return lags

    def _knots(self, length: int) -> tuple[Array, Array]:
        """Give the ages and the shares that the cubic joins, for origins of `length` months.

        An origin of another length has the same share at the same time from its middle.
        """
        ends = self.ages - (self.origin_months - length) / 2
        points = [(0.0, 0.0)]
        for period, (end, share) in enumerate(zip(ends, self.developed, strict=True)):
            start = points[-1][0]
            if end <= start:
                continue
            ages = np.linspace(start, end, _KNOTS + 1)[1:]
            lag = self._lags.get(period)
            if lag is not None:
                points += zip(ages, _developed(ages, length, lag), strict=True)
            elif len(points) == 1:  # without a lag, claims are known as soon as they occur
                occurred = np.minimum(ages / min(length, end), 1)
                points += zip(ages, share * occurred, strict=True)
            else:
                points.append((end, share))
        ages, developed = np.array(points).T
        return ages, developed

    def at(self, months: Array, origin_months: int | None = None) -> Array:
        """Read the developed share at some ages, by a cubic that never overshoots.

        Past the last age it stays level. `origin_months` is for origins of another length.
        """
        from scipy.interpolate import PchipInterpolator

        ages, developed = self._knots(origin_months or self.origin_months)
        return PchipInterpolator(ages, developed)(np.clip(months, 0.0, ages[-1]))


def reached(grid: Grid, shares: Array, ages: Array) -> Array:
    """Give the part of each future cell that is developed when the origins have these `ages`.

    A cell develops along the curve of the pattern's `shares`, or evenly where that isn't known.
    """
    rows, cols = grid.future_cells
    edges = np.append(0.0, grid.timeline.ages(grid.shape[1]))
    start = edges[cols]
    end = edges[cols + 1]
    age = ages[rows]
    part = np.clip((age - start) / (end - start), 0.0, 1.0)

    partial = (part > 0) & (part < 1) & (shares[cols] != 0)
    if partial.any() and np.isfinite(shares).all():
        curve = Curve.of(grid, shares)
        so_far = curve.at(age) - curve.at(start)
        part[partial] = np.clip(so_far[partial] / shares[cols][partial], 0, 1)

    if grid.tail_timing is not None:
        in_tail = cols == grid.shape[1] - 1
        paid = np.append(0.0, grid.tail_timing.cumsum())
        periods = (age - start)[in_tail] / grid.dev_months
        part[in_tail] = np.interp(periods, np.arange(len(paid)), paid)
    return part
