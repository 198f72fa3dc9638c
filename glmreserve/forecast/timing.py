"""The error in when an origin's unpaid amount is paid, given how much it is.

In each period an origin pays a share of what it still owes, which is called the rate. A surprise in
one period is made up in the later ones, so the errors of an origin's cells add up to zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glmreserve._types import Array
from glmreserve.triangle.grid import Grid

_LEAST_DEGREES = 3  # of freedom, below which the payments tell next to nothing of their scatter
# The share of the development periods over which a neighbour's weight falls by a factor of e.
# On simulated books, the coverage of the total hardly depends on it.
_REACH = 0.3
_LEAST_SHAPE = 0.05  # keeps a surprise from being so rare that a simulation misses its variance
_ROUNDING = 1e-9  # an amount below this share of its origin's ultimate is taken as zero


def _ratio(top: Array, bottom: Array) -> Array:
    """Divide, and give zero where there is nothing to divide by."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), 0.0)


@dataclass(frozen=True, eq=False)
class TimingNoise:
    """The timing errors of a grid's future cells. Arrays of cells are by origin and development."""

    future: Array  #: the mask of the future cells
    rates: Array  #: of each development period, and 1 in the last
    scatter: Array  #: the standard deviation of each cell's surprise, over √(rate (1 - rate))
    parameter_sd: Array  #: how far each cell moves with one standard error of its period's rate
    misfit: Array  #: the surprise that each cell would hold if the `rates` were right
    shapes: Array  #: of the gamma distribution of each cell's surprise

    @cached_property
    def _process_sd(self) -> Array:
        return self.scatter * np.sqrt(self.rates * (1 - self.rates))

    @cached_property
    def _columns(self) -> list[tuple[int, Array, Array]]:
        """Each column that has future cells, with their rows and their places among all of them."""
        places = self.future.cumsum().reshape(self.future.shape) - 1
        columns = []
        for col in np.flatnonzero(self.future.any(axis=0)).tolist():
            rows = np.flatnonzero(self.future[:, col])
            columns.append((col, rows, places[rows, col]))
        return columns

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give the process and the parameter variance that the timing adds to each sum."""
        by_cell = np.ascontiguousarray(weights.T, dtype=float)
        process, parameter, misfit = np.zeros((3, len(weights)))
        # What a sum gains when one unit is paid in a cell, and not in its origin's later ones.
        # Working with differences makes that exactly zero for a sum of whole origins.
        gains = np.zeros((len(self.future), len(weights)))
        for col, rows, places in self._columns[-2::-1]:
            gain = by_cell[places] - by_cell[places + 1] + (1 - self.rates[col + 1]) * gains[rows]
            gains[rows] = gain
            process += self._process_sd[rows, col] ** 2 @ gain**2
            parameter += (self.parameter_sd[rows, col] @ gain) ** 2
            misfit += self.misfit[rows, col] @ gain
        return process, parameter + misfit**2

    def within_cells(self, parts: Array) -> Array:
        """Give the variance of a part of each future cell, beyond that part of the cell's own.

        A payment that falls in the cell for certain may still miss the part.
        """
        return parts * (1 - parts) * (self.scatter * self.rates)[self.future] ** 2

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Draw the process and the parameter errors, each by future cell and by replicate."""
        errors = np.empty((2, int(self.future.sum()), count))
        paid_early = np.zeros((2, len(self.future), count))
        misfit_size = rng.standard_normal(count)
        for col, rows, places in self._columns:
            shapes = self.shapes[rows, col, None]
            scales = self._process_sd[rows, col, None] / np.sqrt(shapes)
            if self.rates[col] > 0.5:  # the skew is then towards paying less
                scales = -scales
            surprises = -self.rates[col] * paid_early[:, rows]
            surprises[0] += scales * (rng.standard_gamma(shapes, (len(rows), count)) - shapes)
            surprises[1] += self.parameter_sd[rows, col, None] * rng.standard_normal(count)
            surprises[1] += self.misfit[rows, col, None] * misfit_size
            errors[:, places] = surprises
            paid_early[:, rows] += surprises
        return errors[0], errors[1]


class _Experience(NamedTuple):
    """What the past payments show of each development period."""

    paid: Array  #: the sum of its payments, or zero if that is negative
    owed: Array  #: the sum of what its origins owed at its start
    dispersions: Array  #: a cell's variance over rate (1 - rate) owed, like the size of a payment
    degrees: Array  #: of freedom, of that dispersion


def _experience(grid: Grid, ultimates: Array) -> _Experience:
    """Set each known payment against what its origin owed just before it."""
    owed = ultimates[:, None] - (grid.cumulative - grid.incremental)
    is_known = np.isfinite(owed)
    payments = np.where(is_known, grid.incremental, 0.0)
    # Recoveries, and payments past the ultimate, count by their size.
    owed = np.where(is_known, np.maximum(np.abs(owed), np.abs(payments)), 0.0)
    is_open = owed > _ROUNDING * np.abs(ultimates[:, None])
    owed = np.where(is_open, owed, 0.0)
    payments = np.where(is_open, payments, 0.0)

    all_owed = owed.sum(axis=0)
    all_paid = np.maximum(payments.sum(axis=0), 0.0)
    rates = _ratio(all_paid, all_owed)
    squares = ((payments - rates * owed) ** 2).sum(axis=0)
    binomial = _ratio(np.abs(payments).sum(axis=0), all_owed) * (1 - rates)
    # Fitting the rate takes up a part of the scatter.
    free = all_owed - _ratio((owed**2).sum(axis=0), all_owed)
    degrees = np.where(binomial > _ROUNDING, is_open.sum(axis=0) - 1, 0)
    dispersions = np.where(degrees > 0, _ratio(squares, binomial * free), 0.0)
    return _Experience(all_paid, all_owed, dispersions, degrees)


def _nearness(grid: Grid) -> Array:
    """Give the weight of each development period in the estimates of each other one."""
    columns = np.arange(grid.shape[1])
    reach = _REACH * (grid.shape[1] - grid.tail)
    return np.exp(-np.abs(columns[:, None] - columns) / reach)


def _dispersions(past: _Experience, nearness: Array) -> Array:
    """Average each period's dispersion with its neighbours', and allow for its own error."""
    degrees = nearness @ past.degrees
    average = nearness @ (past.degrees * past.dispersions) / degrees
    effective_degrees = degrees**2 / (nearness**2 @ past.degrees)
    return average * (1 + 2 / effective_degrees)  # about the variance of Student's t


def _rates(past: _Experience, nearness: Array, dispersions: Array) -> Array:
    """Give each period's rate. Its neighbours' counts as one payment more, in case it has few."""
    nearby = _ratio(nearness @ _ratio(past.paid, past.owed), nearness @ (past.owed > 0))
    return _ratio(past.paid + dispersions * nearby, past.owed + dispersions)


def timing_noise(grid: Grid, ultimates: Array, timing: Array, counted: Array) -> TimingNoise | None:
    """Estimate the timing errors from the paid cells, or give None if those are too few.

    The `ultimates` and the errors are both for the `counted` share of each origin's period.
    `timing` is each future cell's share of its origin's unpaid, as the forecast has it.
    """
    whole_ultimates = ultimates / np.where(counted > 0, counted, np.nan)
    past = _experience(grid, whole_ultimates)
    if past.degrees.sum() < _LEAST_DEGREES:
        return None
    nearness = _nearness(grid)
    dispersions = _dispersions(past, nearness)
    shares = grid.filled(timing)
    shares_left = shares[:, ::-1].cumsum(axis=1)[:, ::-1]
    rates = _rates(past, nearness, dispersions)
    tail = slice(grid.shape[1] - grid.tail, None)  # where the forecast's rates are all there is
    rates[tail] = _ratio(shares.sum(axis=0), shares_left.sum(axis=0))[tail]
    rates[-1] = 1.0
    rate_variances = rates * (1 - rates) * _ratio(dispersions, past.owed + 2 * dispersions)

    unpaid = np.nan_to_num(whole_ultimates - grid.latest)[:, None] * grid.future
    left = np.where(grid.future, 1 - rates, 1.0).cumprod(axis=1)
    owed = unpaid * np.hstack([np.ones((len(left), 1)), left[:, :-1]])
    # No scatter is greater than where all that is owed is one payment.
    payment_sizes = np.minimum(dispersions, np.abs(owed))
    scatter = np.sqrt(np.abs(owed) * payment_sizes)
    lesser = np.minimum(rates, 1 - rates)
    shapes = _ratio(np.abs(owed), payment_sizes) * lesser / (1 - lesser)
    counted = counted[:, None]
    return TimingNoise(
        future=grid.future,
        rates=rates,
        scatter=counted * scatter,
        parameter_sd=counted * owed * np.sqrt(rate_variances),
        misfit=counted * unpaid * (rates * shares_left - shares),
        shapes=np.maximum(shapes, _LEAST_SHAPE),
    )
