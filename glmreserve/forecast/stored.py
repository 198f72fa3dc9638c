"""Forecasts that come from a file, which holds the covariances of a limited number of sums."""

import copy
from collections.abc import Callable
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
from glmreserve.warn import assumption_warning, issue, quietly

_LEAST_CORRELATION = 0.98  # with the total, for a sum to take the shape of the total's samples
_ROUNDING = 1e-8  # the share of its largest weight by which a sum may miss the stored ones
_SAME_VARIANCE = 1e-6  # the relative difference within which rebuilt errors are the stored ones
_NOT_STORED = assumption_warning(
    "The file holds too few covariances to give some of these errors, so they are NaN. Call",
    "refit() first, on the results just as they were loaded, if you trust the file.",
)
_APPROXIMATE = assumption_warning(
    "The file holds too little of its simulation to give these errors, so they are those of the",
    "fits behind it, scaled to the simulated total's. For its own, call refit() first.",
)


def needs_refit(*_: Any, **__: Any) -> NoReturn:
    """Refuse a question that stored figures can't answer."""
    raise ModelError(
        "Loaded results hold figures only, and this needs the model. Call refit() first, on the "
        "results just as they were loaded. It runs the file's formulas: do that only for a file "
        "that you trust."
    )


@dataclass(frozen=True, eq=False)
class Block:
    """Some sums of future cells, with the covariances between them."""

    cells: Array  #: the places of the future cells that are in any of the sums
    weights: Array  #: by sum, and by each of those cells
    process: Array
    parameter: Array

    @cached_property
    def _inverse(self) -> Array:
        """What turns weights on the cells into weights on the sums."""
        lengths = np.linalg.norm(self.weights, axis=1)
        lengths[lengths == 0] = 1.0
        units = self.weights / lengths[:, None]
        if (np.count_nonzero(units, axis=0) <= 1).all():  # no cell is in two sums
            return units.T / lengths
        # Origins and periods both add up to the total, and rounding must not hide that.
        return np.linalg.pinv(units, 1e-10) / lengths

    def mixes(self, weights: Array) -> tuple[Array, Array]:
        """Give the rows of `weights` that these sums can make up, and their weights on the sums."""
        own = weights[:, self.cells]
        rows = np.flatnonzero(np.count_nonzero(own, axis=1) == np.count_nonzero(weights, axis=1))
        own = own[rows]
        mixes = own @ self._inverse
        misses = np.abs(mixes @ self.weights - own).max(axis=1, initial=0.0)
        is_made = misses <= _ROUNDING * np.abs(own).max(axis=1, initial=0.0)
        return rows[is_made], mixes[is_made]

    def variances(self, mixes: Array) -> tuple[Array, Array]:
        """Give the process and the parameter variance of each mix of the sums."""
        process = (mixes @ self.process * mixes).sum(axis=1)
        parameter = (mixes @ self.parameter * mixes).sum(axis=1)
        # A simulation's split is approximate, and can leave less than nothing. Its whole is exact.
        shortfall = np.minimum(process, 0.0)
        return process - shortfall, parameter + shortfall


@dataclass(frozen=True, eq=False)
class StoredFigures:
    """What a file holds of a forecast, beside its fitted values."""

    total: Estimate  #: with its samples, if it was simulated
    by_origin: list[Estimate]
    next_period: Estimate
    by_period: list[Estimate]
    by_segment: list[Estimate]  #: empty for one triangle
    blocks: list[Block]
    shares: Array
    distribution: Distribution
    df: Array | float
    no_error: str
    interval_name: str
    caveat: str


class Stored(CellForecast):
    """Gives the stored `figures`. A book that was added under a correlation is `summed` again.

    `rebuild` may give another forecast of the same cells, for the sums that no block holds. A sum
    whose error is still unknown is refused if it is asked for directly. In a table, or through a
    view, its error is NaN and there is a warning.
    """

    def __init__(
        self,
        grid: Grid,
        fitted: Array,
        figures: StoredFigures,
        summed: Summed | None = None,
        rebuild: Callable[[], CellForecast | None] | None = None,
    ) -> None:
        super().__init__(grid, fitted)
        self.figures = figures
        self.summed = summed
        self._rebuild = rebuild
        # A view that lacked some errors before it was saved goes on answering as it did.
        self._refuses = not any(np.isnan(period.se) for period in figures.by_period)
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
    def keeps_samples(self) -> bool:
        """Whether the total was simulated."""
        return isinstance(self.total, SimulatedEstimate)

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
        """Multiply by the segments' correlations, which are NaN where too few sums are stored."""
        if self.summed is not None:
            return self.summed.correlations_times(values)
        return super().correlations_times(values)

    def for_tables(self) -> "Stored":
        """Give the same forecast, with NaN and a warning in the place of any refusal."""
        lenient = copy.copy(self)
        lenient._refuses = False
        return lenient

    def future_variances(self, cells: Array) -> Array:
        """Give the squared error of each future cell in a mask, and NaN where it isn't stored."""
        return CellForecast.future_variances(self.for_tables(), cells)

    def covariances(self, weights: Array) -> tuple[Array, Array]:
        """Read them from a block that makes up all the sums, if there is one."""
        for block in self.figures.blocks:
            rows, mixes = block.mixes(weights)
            if len(rows) == len(weights):
                return mixes @ block.process @ mixes.T, mixes @ block.parameter @ mixes.T
        return super().covariances(weights)

    @cached_property
    def _rebuilt(self) -> tuple[CellForecast, float] | None:
        """Any forecast that can stand in for this one, and the factor for its variances."""
        forecast = None if self._rebuild is None else self._rebuild()
        if forecast is None or not np.array_equal(forecast.grid.future, self.grid.future):
            return None
        variance = float(np.sum(forecast.variances(self.grid.everything)))
        if not variance > 0:
            return None
        factor = self.total.se**2 / variance
        if abs(factor - 1) < _SAME_VARIANCE:
            return forecast, 1.0
        return (forecast, factor) if isinstance(self.total, SimulatedEstimate) else None

    def _known_variances(self, weights: Array) -> Array:
        """Give a row of process and a row of parameter variances, with NaN where none is known."""
        if self.summed is not None:
            return np.array(self.summed.variances(weights))
        variances = np.full((2, len(weights)), np.nan)
        if not self.figures.blocks:
            return variances
        left = np.arange(len(weights))
        for block in self.figures.blocks:
            rows, mixes = block.mixes(weights[left])
            variances[:, left[rows]] = block.variances(mixes)
            left = np.delete(left, rows)
            if len(left) == 0:
                return variances
        if self._rebuilt is not None:
            forecast, factor = self._rebuilt
            variances[:, left] = factor * np.array(forecast.variances(weights[left]))
            if factor != 1:
                issue([_APPROXIMATE])
        return variances

    def _lacks_any(self, variances: Array) -> bool:
        """Tell whether any error is unknown that the results had before they were saved."""
        return bool(np.isnan(variances).any() and np.isfinite(self.total.se))

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give those of sums that the stored ones make up, and NaN with a warning for others."""
        variances = self._known_variances(weights)
        if self.summed is None and self._lacks_any(variances):
            issue([_NOT_STORED])
        return variances[0], variances[1]

    def estimates(self, weights: Array) -> list[Estimate]:
        """Estimate each sum. One that moves with a simulated total takes its shape."""
        if self._refuses:
            with quietly():
                if self._lacks_any(self._known_variances(weights)):
                    needs_refit()
        estimates = super().estimates(weights)
        total = self.total
        if not isinstance(total, SimulatedEstimate) or not total.se > 0:
            return estimates
        with quietly():
            with_total = self._known_variances(weights + 1.0).sum(axis=0)
            less_total = self._known_variances(weights - 1.0).sum(axis=0)
        covariances = (with_total - less_total) / 4
        for k, estimate in enumerate(estimates):
            if covariances[k] > _LEAST_CORRELATION * estimate.se * total.se > 0:
                samples = estimate.mean + (total.samples - total.mean) * estimate.se / total.se
                estimates[k] = SimulatedEstimate._of(
                    samples, estimate.parameter_se**2, total._effective
                )
        return estimates
