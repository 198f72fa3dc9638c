"""Taking a lower triangle of zeros or of repeats for the future, where it can't be amounts."""

from dataclasses import replace

import numpy as np

from glmreserve._types import Array
from glmreserve.triangle.cells import ages_of
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.time.axes import period_lengths

# Repeats may be real where most origins never move after their first period.
_LEAST_MOVING_SHARE = 0.5
# With this many columns to a row, development periods may be shorter than origin periods.
_WIDE_SHAPE = 1.5
# A diagonal is the edge of a staircase if it has this many cells, and this share isn't zero.
_FEWEST_EDGE_CELLS = 3
_LEAST_EDGE_SHARE = 0.5


def without_filling(grid: Grid, cumulative: bool) -> Grid:
    """Cut off a lower triangle of zeros or of repeats. A grid that has none is returned itself."""
    cut = _without_zeros(grid, cumulative)
    origins_that_move = np.nan_to_num(grid.incremental[:, 1:]).any(axis=1)
    if cut is grid and cumulative and origins_that_move.mean() >= _LEAST_MOVING_SHARE:
        return _without_zeros(grid, cumulative=False)  # a repeat is an increment of zero
    return cut


def _without_zeros(grid: Grid, cumulative: bool) -> Grid:
    """Cut off a lower triangle in which the cumulatives, or else the increments, are zero."""
    amounts = grid.cumulative if cumulative else grid.incremental
    nonzero = np.nan_to_num(amounts) != 0
    zero = amounts == 0
    if not nonzero.any() or not zero.any():
        return grid
    retimed = _with_periods_of_staircase(grid, nonzero)
    time = retimed.time
    now = int(time[nonzero].max())
    # A cumulative that drops to zero past the last amount can only be filling.
    drops_to_zero = nonzero[:, :-1] & zero[:, 1:] & (time[:, 1:] > now)
    if not (cumulative and drops_to_zero.any()):
        newest_start = int(time[-1, 0])
        now = max(now, newest_start)
        in_newest_origin = now < newest_start + grid.origin_months
        ends_clearly = _is_edge(nonzero[time == now]) or in_newest_origin
        if not (ends_clearly and zero[time > now].all()):
            return grid
    if not zero[time > now].any():
        return grid
    return replace(retimed.until(now), covered=None)


def _with_periods_of_staircase(grid: Grid, nonzero: Array) -> Grid:
    """Work out the length of the development periods again, since zeros hid the staircase."""
    height, width = grid.shape
    if grid.dev_months != grid.origin_months or width <= _WIDE_SHAPE * height:
        return grid
    _, dev_months = period_lengths(grid.origin_months, None, ages_of(nonzero), width)
    timeline = replace(grid.timeline, dev_months=dev_months, first_age=dev_months)
    return replace(grid, timeline=timeline)


def _is_edge(nonzero: Array) -> bool:
    """Tell whether a diagonal has enough amounts to be the edge of a staircase."""
    return len(nonzero) >= _FEWEST_EDGE_CELLS and bool(nonzero.mean() >= _LEAST_EDGE_SHARE)
