"""What every forecast of cells can answer, and the usual sums that follow from it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.estimate import Estimate
from glmreserve.forecast.prediction import cell_quantiles
from glmreserve.forecast.runs import Simulator
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack

Distribution: TypeAlias = Literal["normal", "gamma", "lognormal"]
_BLOCK = 2_000_000  # weights that are held at once, which take 16 MB
_PAIRED_WEIGHTS = 200_000  # of pairs of sums at once: few calls, and arrays that fit the cache


class CellForecast:
    """The means of a grid's cells, and the errors of any weighted sum of its future ones.

    Weights have a row for each sum, and a column for each future cell. A kind of forecast supplies
    `variances`, and `simulator_with` if it can be simulated. All else has a default.

    Attributes
    ----------
    grid : Grid
        The cells, with any tail.
    fitted : array
        The expected increments by origin and development, with NaN where a past cell has none.
    mean : array
        The expected increments of the future cells alone.
    """

    no_error = "can't be estimated"  #: what a summary says in place of an error that it lacks

    def __init__(self, grid: Grid, fitted: Array) -> None:
        self.grid = grid
        self.fitted = fitted
        self.mean = fitted[grid.future]

    # What a kind of forecast supplies.

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give the process and the parameter variance of each sum, or NaN if there are none."""
        unknown = np.full(len(weights), np.nan)
        return unknown, unknown

    def simulator_with(self, options: Mapping[str, Any]) -> Simulator:
        """Give what draws replicates of the future cells, under the user's bootstrap options."""
        raise NotImplementedError

    def past_variances(self) -> Array:
        """Give the squared error of predicting each past cell, and NaN where it isn't known."""
        return np.full(self.grid.shape, np.nan)

    def cell_distribution(self) -> tuple[Distribution, Array | float]:
        """Name the distribution of a single cell, with the degrees of freedom of its variance."""
        return "normal", np.inf

    def shares(self) -> Array:
        """Give numbers in proportion to the development pattern, one for each column."""
        return np.nansum(self.grid.filled(self.mean, self.grid.incremental), axis=0)

    @property
    def caveat(self) -> str:
        """What the intervals leave out, in words to stand beside them."""
        return ""

    @property
    def keeps_samples(self) -> bool:
        """Whether some sums have samples and the cells have none, as in a loaded simulation."""
        return False

    @property
    def interval_name(self) -> str:
        """How the interval of the total is made, in words."""
        return "lognormal" if self.reserve > 0 else "normal"

    # Any sum.

    def estimates(self, weights: Array) -> list[Estimate]:
        """Estimate each sum."""
        with np.errstate(all="ignore"):
            process, parameter = np.sqrt(np.maximum(self.variances(weights), 0.0)).tolist()
        if math.inf in process or math.inf in parameter:
            raise ModelError("The prediction error overflows. Use a simpler model.")
        means = (weights @ self.mean).tolist()
        return list(map(Estimate, means, process, parameter))

    def covariances(self, weights: Array) -> tuple[Array, Array]:
        """Give the matrices of the process and of the parameter covariances between some sums."""
        # A covariance follows from the variance of a pair's sum. Pairs of one size keep it precise.
        sizes = np.sqrt(np.maximum(self.variances(weights), 0.0).sum(axis=0))
        sizes[~(sizes > 0)] = 1.0
        units = weights / sizes[:, None]
        of_pairs = np.zeros((2, len(units), len(units)))
        firsts, seconds = np.triu_indices(len(units))
        step = max(1, _PAIRED_WEIGHTS // self.fitted.size)
        for start in range(0, len(firsts), step):
            first = firsts[start : start + step]
            second = seconds[start : start + step]
            variances = np.maximum(self.variances(units[first] + units[second]), 0.0)
            of_pairs[:, first, second] = variances
            of_pairs[:, second, first] = variances
        alone = np.diagonal(of_pairs, axis1=1, axis2=2) / 4
        covariances = (of_pairs - alone[:, :, None] - alone[:, None]) / 2 * np.outer(sizes, sizes)
        return covariances[0], covariances[1]

    def _group_estimates(
        self, groups: Array, count: int, cells: Array | None = None, shares: Array | None = None
    ) -> list[Estimate]:
        """Estimate `count` sums, given the one in which each share of a future cell falls."""
        if cells is None:
            cells = np.arange(len(groups))
        if shares is None:
            shares = np.ones(len(groups))
        block = max(1, _BLOCK // self.fitted.size)
        estimates = []
        for first in range(0, count, block):
            weights = np.zeros((min(block, count - first), len(self.mean)))
            inside = (groups >= first) & (groups < first + len(weights))
            np.add.at(weights, (groups[inside] - first, cells[inside]), shares[inside])
            estimates += self.estimates(weights)
        return estimates

    # The usual sums.

    @property
    def reserve(self) -> float:
        """The expected sum of all future cells."""
        return float(self.mean.sum())

    @cached_property
    def total(self) -> Estimate:
        """The estimate of the sum of all future cells."""
        (estimate,) = self.estimates(self.grid.everything)
        return replace(estimate, mean=self.reserve, note="")

    @cached_property
    def by_origin(self) -> list[Estimate]:
        """An estimate for each row of a table by origin."""
        groups, index = self.grid.origin_groups
        return self._group_estimates(groups[self.grid.future_cells[0]], len(index))

    @cached_property
    def by_period(self) -> list[Estimate]:
        """An estimate for each future calendar period."""
        return self._first_periods(self.grid.horizon)

    @cached_property
    def next_period(self) -> Estimate:
        """The estimate of the next calendar period."""
        return self._first_periods(1)[0]

    def _first_periods(self, count: int) -> list[Estimate]:
        cells, _, shares = self.grid.instalments
        return self._group_estimates(self.grid.instalments_due - 1, count, cells, shares)

    @property
    def reserves(self) -> Array:
        """The expected sum of each origin's future cells."""
        return self.grid.filled(self.mean).sum(axis=1)

    @property
    def ultimates(self) -> Array:
        """Each origin's latest amount plus its reserve."""
        return self.grid.latest + self.reserves

    @property
    def pattern(self) -> Array:
        """The share of the ultimate that falls in each development period."""
        grid = self.grid
        if isinstance(grid, Stack) and not grid.has_one_shape:
            raise ModelError(
                "The segments differ in their development periods, so they have no one pattern. "
                f"Take a segment's, as in fit[{next(iter(grid.parts))!r}].pattern."
            )
        with np.errstate(all="ignore"):
            shares = self.shares()
            return shares / shares.sum()

    # A book.

    @property
    def stack(self) -> Stack:
        """The grid of a book. Asking a single triangle for it is refused."""
        if not isinstance(self.grid, Stack):
            raise ModelError(
                "These results are of one triangle, and have no segments. Add several with "
                "gr.combine."
            )
        return self.grid

    @cached_property
    def by_segment(self) -> list[Estimate]:
        """An estimate for each segment of a book."""
        owners = self.stack.owner[self.grid.future_cells[0]]
        return self._group_estimates(owners, len(self.stack.parts))

    def correlations_times(self, values: Array) -> Array:
        """Multiply a value for each segment by the correlations between their reserves."""
        owners = self.stack.owner[self.grid.future_cells[0]]
        weights = (owners == np.arange(len(values))[:, None]) * 1.0
        process, parameter = self.covariances(weights)
        covariance = process + parameter
        variances = covariance.diagonal()
        errors = np.sqrt(np.where(variances > 0, variances, np.inf))
        return covariance @ (values / errors) / errors

    def allocated(self, whole: float, alone: Array) -> Array:
        """Share a figure among the segments by Euler's rule, given what each would need alone."""
        if not np.isfinite(alone).all():
            return alone * np.nan
        parts = alone * self.correlations_times(alone)
        return whole * parts / (parts.sum() or 1.0)

    # Single cells.

    def future_variances(self, cells: Array) -> Array:
        """Give the squared prediction error of each future cell in a mask of the grid."""
        places = np.flatnonzero(cells[self.grid.future])
        estimates = self._group_estimates(np.arange(len(places)), len(places), places)
        return np.array([estimate.se**2 for estimate in estimates])

    def cell_ranges(self, cells: Array, q: Array) -> tuple[Array, Array]:
        """Give the errors and the quantiles `q` of the cells in a mask, past or future.

        Both have a row for each row of the long table, with NaN outside the mask.
        """
        future = cells & self.grid.future
        past = cells & ~future & np.isfinite(self.fitted)
        rows = cells.ravel()
        variances = np.full(cells.shape, np.nan)
        quantiles = np.full((cells.size, len(q)), np.nan)
        with np.errstate(all="ignore"):
            if past.any():
                variances[past] = self.past_variances()[past]
            variances[future] = self.future_variances(future)
            se = np.sqrt(variances).ravel()
            distribution, df = self.cell_distribution()
            df = np.broadcast_to(df, cells.shape)[cells]
            quantiles[rows] = cell_quantiles(self.fitted[cells], se[rows], q, distribution, df)
        return se, quantiles
