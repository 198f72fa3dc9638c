"""What only the assembled triangle shows: plain labels, zeros for the future, and odd looks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import Caution
from glmreserve.triangle.axes import parse_age, period_lengths
from glmreserve.triangle.grid import Grid, ages_of
from glmreserve.triangle.periods import parse_periods, period_label


def with_plain_labels(grid: Grid) -> Grid:
    """AY2019 and 2019-01-01 as 2019, and "Dev 1" or "12m" as numbers. 2019/20 stays."""
    ages = [parse_age(x) for x in grid.devs]
    if all(ages):
        numbers = np.array([age[0] for age in ages if age])
        grid = replace(grid, devs=pd.Index(numbers if (numbers % 1).any() else numbers.astype(int)))
    length, start = grid.origin_months, grid.start
    named = parse_periods(list(grid.origins[[0, -1]]), dayfirst=True)
    if start is None or start % length or (named and named.split_years):
        return grid
    labels = [period_label(start + k * length, length) for k in range(grid.shape[0])]
    first = start // 12 if length == 12 else grid.first_origin
    return replace(grid, origins=pd.Index(labels), first_origin=first)


def without_filling(grid: Grid, cumulative: bool) -> Grid:
    """The grid without a lower triangle of zeros or of repeats, or the same grid if it has none."""
    cut = _without_zeros(grid, cumulative)
    moves = np.nan_to_num(grid.incremental[:, 1:]).any(axis=1).mean() >= 0.5
    return _without_zeros(grid, False) if cut is grid and cumulative and moves else cut


def _without_zeros(grid: Grid, cumulative: bool) -> Grid:
    given = grid.cumulative if cumulative else grid.incremental
    nonzero = np.nan_to_num(given) != 0
    if not nonzero.any() or not (given == 0).any():
        return grid
    # The zeros have hidden the staircase, which tells how long the periods are.
    shaped = grid
    if grid.dev_months == grid.origin_months and grid.shape[1] > 1.5 * grid.shape[0]:
        lengths = period_lengths(grid.origin_months, None, ages_of(nonzero), grid.shape[1])
        shaped = replace(grid, dev_months=lengths[1], lag=lengths[1] - 1)
    time, newest = shaped.time, int(shaped.time[-1, 0])
    now = int(time[nonzero].max())
    falls = (nonzero[:, :-1] & (given[:, 1:] == 0) & (time[:, 1:] > now)).any()
    if not (cumulative and falls):
        now = max(now, newest)
        stairs = nonzero[time == now].mean() >= 0.5 and (time == now).sum() > 2
        if not ((given[time > now] == 0).all() and (stairs or now < newest + grid.origin_months)):
            return grid
    if not (given[time > now] == 0).any():
        return grid
    return shaped.until(now)


def _falls(values: Array) -> tuple[float, float] | None:
    """The share of steps that fall, and the median of each row's last value over its peak."""
    rows = [row[np.isfinite(row)] for row in values]
    rows = [row for row in rows if len(row) > 2 and row.max() > 0]
    if sum(map(len, rows)) < 7:
        return None
    steps = np.concatenate([np.diff(row) for row in rows])
    ends = [row[-1] / row.max() for row in rows]
    return float((steps < 0).sum() / max((steps != 0).sum(), 1)), float(np.median(ends))


def doubts(grid: Grid, cumulative: bool, stated: set[str]) -> list[str]:
    """Warnings of a likely misreading. An option among those `stated` has settled its own."""
    given = grid.cumulative if cumulative else grid.incremental
    along, down = _falls(given), _falls(given.T)
    notes: list[str] = []
    symmetric = cumulative and grid.start is None and "transpose" not in stated
    if along and down and symmetric and down[0] < 0.05 and along[0] > 0.2:
        notes.append(
            "The amounts grow down the columns and not along the rows, so the table looks "
            "transposed. Pass transpose=True, or transpose=False if the rows are origins."
        )
    if along and cumulative and along[0] > 0.35 and along[1] < 0.6 and "cumulative" not in stated:
        notes.append(
            "The amounts fall along the rows, so they look incremental, but they were read as "
            "cumulative. Pass cumulative=False, or cumulative=True to confirm."
        )
    if along and not cumulative and along[1] > 0.85:
        notes.append(
            "The amounts don't die down along the rows, so they look cumulative, but they were "
            "read as increments. If they are cumulative, pass cumulative=True."
        )
    before, after = grid.cumulative[:, :-1], grid.cumulative[:, 1:]
    if (
        cumulative
        and not notes
        and (collapse := (before > 0) & (np.abs(after) < before / 50)).any()
    ):
        notes.append(
            f"The cumulative all but vanishes after {grid.name_cells(collapse)}. Check for zeros "
            "that stand for the future, and the decimal mark (decimal=)."
        )
    late = grid.future & (grid.time <= grid.now)
    inner = ~grid.observed & ~grid.future & ~grid.absent[:, None]
    if (gaps := late | inner).any():
        notes.append(
            f"No amount stands in {grid.name_cells(gaps)}, on or before the latest diagonal. That "
            "is read as unknown, and not as zero: write 0 where zero is meant."
        )
    return [Caution(note) for note in notes]


def payment_doubts(grid: Grid, last: int | None) -> list[str]:
    """Warn of a stray early date, and of payments that stop in month `last` within a period."""
    notes = []
    if np.mean(~np.nan_to_num(grid.incremental).any(axis=1)) > 0.5 and grid.shape[0] > 20:
        notes.append(
            f"Most origins since {grid.origins[0]} have no payment. Check the earliest dates."
        )
    if last and grid.start and grid.start + grid.now + grid.lag - last >= grid.dev_months / 4:
        notes.append(
            f"The last payment is in {period_label(last, 1)}, so the latest diagonal may be only "
            "part of a period, which would understate the reserve. If so, use drop_diagonals(1) "
            "or a shorter dev_grain=."
        )
    return [Caution(note) for note in notes]
