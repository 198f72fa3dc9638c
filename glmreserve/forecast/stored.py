"""Forecasts that come from a file, which holds the covariances of a limited number of sums."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.base import CellForecast, Distribution
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.summed import Summed
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack

#: The most sums whose covariances a file holds. It is part of the format, so it can't change.
MOST_SUMS = 260
_LEAST_CORRELATION = 0.98  # with the total, for a sum to take the shape of the total's samples


def needs_refit(*_: Any, **__: Any) -> NoReturn:
    """Refuse a question that stored figures can't answer."""
    raise ModelError(
        "Loaded results hold figures only, and this needs the model. Call refit() first, on the "
        "results just as they were loaded. It runs the file's formulas: do that only for a file "
        "that you trust."
    )


def _by_payment(grid: Grid, groups: Array, count: int) -> Array:
    """Give the weights of `count` sums, from the one in which each instalment falls."""
    cells, _, shares = grid.instalments
    weights = np.zeros((count, len(grid.due)))
    np.add.at(weights, (groups, cells), shares)
    return weights


def _book_sums(stack: Stack) -> Array:
    """Give the total, and the sums by time of payment, by origin and by segment that are few."""
    # A complex number stands for the pair of the end and the start of a payment's period.
    periods = stack.years_until(0.0) + 1j * stack.years_until(1.0)
    times, places = np.unique(periods, return_inverse=True)
    candidates = [_by_payment(stack, places, len(times))]
    for groups in (stack.origin_groups[0], stack.owner):
        if groups.max() < MOST_SUMS:
            candidates.append(groups[stack.future_cells[0]] == np.unique(groups)[:, None])
    sums = stack.everything
    for more in candidates:
        if len(sums) + len(more) <= 2 * MOST_SUMS:
            sums = np.vstack([sums, more])
    return sums


def stored_sums(grid: Grid) -> Array:
    """Give the sums whose covariances are stored: each future cell, or else the usual sums."""
    count = len(grid.due)
    if count <= MOST_SUMS:
        return np.eye(count)
    if isinstance(grid, Stack):
        return _book_sums(grid)
    if grid.shape[0] + grid.horizon > MOST_SUMS:
        return np.ones((1, count))
    origins = grid.future_cells[0] == np.arange(grid.shape[0])[:, None]
    sums = np.vstack([origins, _by_payment(grid, grid.instalments_due - 1, grid.horizon)])
    next_year = np.flatnonzero(grid.due * grid.dev_months <= 12)[:, None] == np.arange(count)
    if len(sums) + len(next_year) <= MOST_SUMS:
        return np.vstack([sums, next_year])
    return sums


@dataclass(frozen=True, eq=False)
class StoredFigures:
    """What a file holds of a forecast, beside its fitted values."""

    total: Estimate  #: with its samples, if it was simulated
    by_origin: list[Estimate]
    next_period: Estimate
    by_period: list[Estimate]
    by_segment: list[Estimate]  #: empty for one triangle
    covariances: list[Array] | None  #: the process and the parameter matrix of `stored_sums`
    shares: Array
    distribution: Distribution
    df: Array | float
    no_error: str
    interval_name: str
    caveat: str


class Stored(CellForecast):
    """Gives the stored `figures`. A book that was added under a correlation is `summed` again."""

    def __init__(
        self, grid: Grid, fitted: Array, figures: StoredFigures, summed: Summed | None = None
    ) -> None:
        super().__init__(grid, fitted)
        self.figures = figures
        self.summed = summed
        self.no_error = figures.no_error
        self.total = figures.total
        self.by_origin = figures.by_origin
        self.next_period = figures.next_period
        self.by_period = figures.by_period
        if figures.by_segment:
            self.by_segment = figures.by_segment

    simulator_with = needs_refit

    @property
    def reserve(self) -> float:
        """The stored total."""
        return self.total.mean

    @property
    def caveat(self) -> str:
        """What the intervals left out."""
        return self.figures.caveat

    @property
    def interval_name(self) -> str:
        """How the total's interval was made."""
        return self.figures.interval_name

    def shares(self) -> Array:
        """Give the stored pattern."""
        return self.figures.shares

    def cell_distribution(self) -> tuple[Distribution, Array | float]:
        """Name the stored distribution."""
        return self.figures.distribution, self.figures.df

    def correlations_times(self, values: Array) -> Array:
        """Multiply by the segments' correlations, which are unknown where too many were stored."""
        if self.summed is not None:
            return self.summed.correlations_times(values)
        if len(values) >= MOST_SUMS:
            return values * np.nan
        return super().correlations_times(values)

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """The stored sums, and what turns weights on the cells into weights on those sums."""
        sums = stored_sums(self.grid)
        if len(self.mean) <= MOST_SUMS:
            return sums, sums.T
        # Origins and periods both add up to the total, and rounding must not hide that.
        return sums, np.linalg.pinv(sums, 1e-10)

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give those of sums that can be put together from the stored ones, and refuse others."""
        if self.summed is not None:
            return self.summed.variances(weights)
        if self.figures.covariances is None:
            return super().variances(weights)
        sums, inverse = self._sums
        mix = weights @ inverse
        if not np.allclose(mix @ sums, weights, atol=1e-9 * np.abs(weights).max(initial=0.0)):
            needs_refit()
        process, parameter = self.figures.covariances
        return (mix @ process * mix).sum(axis=1), (mix @ parameter * mix).sum(axis=1)

    def estimates(self, weights: Array) -> list[Estimate]:
        """Estimate each sum. One that moves with a simulated total takes its shape."""
        estimates = super().estimates(weights)
        total = self.total
        if not isinstance(total, SimulatedEstimate) or not total.se > 0:
            return estimates
        with_total = super().estimates(weights + 1.0)
        less_total = super().estimates(weights - 1.0)
        for k, estimate in enumerate(estimates):
            covariance = (with_total[k].se ** 2 - less_total[k].se ** 2) / 4
            if covariance > _LEAST_CORRELATION * estimate.se * total.se > 0:
                samples = estimate.mean + (total.samples - total.mean) * estimate.se / total.se
                estimates[k] = SimulatedEstimate._of(
                    samples, estimate.parameter_se**2, total._effective
                )
        return estimates
