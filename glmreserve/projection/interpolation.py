"""A development pattern at ages between its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmreserve._lazy import optimize, special
from glmreserve._types import Array
from glmreserve.triangle.grid import Grid

_CURVED = 3  # periods in which growth is too uneven for a cubic


def _developed(ages: Array, length: float, lag: Array) -> Array:
    """If claims occur evenly and are paid after a gamma `lag`, given by its log shape and mean."""
    shape, mean = np.exp(lag)

    def area(t: Array) -> Array:
        x = t * shape / mean
        return t * special.gammainc(shape, x) - mean * special.gammainc(shape + 1, x)

    return (area(ages) - area(np.maximum(ages - length, 0.0))) / length


def _lag(ages: Array, developed: Array, length: float) -> tuple[Array, bool]:
    """The lag that comes nearest to the shares at two ages, and whether it meets them."""

    def gaps(lag: Array) -> Array:
        return _developed(ages, length, lag) - developed

    start, bounds = [0.0, np.log(ages[0])], ([-4.0, -4.0], [4.0, 10.0])
    found = optimize.least_squares(gaps, start, bounds=bounds, xtol=1e-13, ftol=1e-13, gtol=1e-15)
    return found.x, bool(np.abs(found.fun).max() < 1e-7)


@dataclass(frozen=True, eq=False)
class Curve:
    """The share that is developed at some ages, in months, of origins of one length."""

    ages: Array
    developed: Array
    origin_months: int

    @classmethod
    def of(cls, grid: Grid, shares: Array) -> "Curve":
        """From a share for each column of a grid. A tail column follows its timing."""
        if grid.tail_timing is not None:
            shares = np.append(shares[:-1], shares[-1] * grid.tail_timing)
        return cls(grid.timeline.ages(len(shares)) * 1.0, shares.cumsum(), grid.origin_months)

    @cached_property
    def _lags(self) -> list[Array | None]:
        """For each early period, the lag that meets the share at its end and at its neighbour's."""
        lags: list[Array | None] = []
        for k in range(min(_CURVED, len(self.ages) - 1)):
            ages, shares = self.ages[k : k + 2], self.developed[k : k + 2]
            lag, met = (
                _lag(ages, shares, self.origin_months)
                if 0 < shares[0] < shares[1] < 1
                else (None, False)
            )
            lags.append(lag if met else None)
        return [*lags[:1], *lags] or [None]

    def _knots(self, length: int) -> tuple[Array, Array]:
        """For origins of a `length`: the same share at the same time from their middle."""
        ends = np.append(0.0, self.ages - (self.origin_months - length) / 2)
        points = [(0.0, 0.0)]
        for k, (end, share) in enumerate(zip(ends[1:], self.developed, strict=True)):
            if end <= points[-1][0]:
                continue
            ages, lag = np.linspace(points[-1][0], end, 13)[1:], (self._lags[k:] or [None])[0]
            if lag is not None:
                points += zip(ages, _developed(ages, length, lag), strict=True)
            elif len(points) == 1:  # as good as all is known at once
                points += zip(ages, share * np.minimum(ages / min(length, end), 1), strict=True)
            else:
                points.append((end, share))
        ages, developed = np.array(points).T
        return ages, developed

    def at(self, months: Array, origin_months: int | None = None) -> Array:
        """By a cubic that never overshoots. Past the last age it stays level."""
        from scipy.interpolate import PchipInterpolator

        ages, developed = self._knots(origin_months or self.origin_months)
        return PchipInterpolator(ages, developed)(np.clip(months, 0.0, ages[-1]))


def reached(grid: Grid, shares: Array, ages: Array) -> Array:
    """The part of each future cell that lies within its origin's age among `ages`."""
    rows, cols = grid.future_cells
    edges = np.append(0.0, grid.timeline.ages(grid.shape[1]))
    start, end, age = edges[cols], edges[cols + 1], ages[rows]
    part = np.clip((age - start) / (end - start), 0.0, 1.0)
    if (inside := (part > 0) & (part < 1) & (shares[cols] != 0)).any() and np.isfinite(
        shares
    ).all():
        curve = Curve.of(grid, shares)
        part[inside] = np.clip(
            (curve.at(age) - curve.at(start))[inside] / shares[cols][inside], 0, 1
        )
    if grid.tail_timing is not None:
        lump, paid = cols == grid.shape[1] - 1, np.append(0.0, grid.tail_timing.cumsum())
        part[lump] = np.interp((age - start)[lump] / grid.dev_months, np.arange(len(paid)), paid)
    return part
