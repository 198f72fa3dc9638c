"""The sums of future cells whose covariances a file holds, in blocks that each serve one use."""

from collections.abc import Iterator

import numpy as np

from glmreserve._types import Array
from glmreserve.results.basis import Basis
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack, parts_of

#: The most cells that are stored one by one. Formats 1 and 2 are read by it, so it can't change.
MOST_CELLS = 260
#: The most sums in a block, whose covariances then take about 3 MB.
_MOST_IN_BLOCK = 2 * MOST_CELLS
#: The months ahead for which each origin's cells are kept, to reach the end of next year.
_MONTHS_KEPT = 24


def _grouped(keys: Array, cells: Array | None = None) -> Array | None:
    """Give a sum for each of the keys that the `cells` of a mask have, unless they are too many."""
    places = np.arange(len(keys)) if cells is None else np.flatnonzero(cells)
    distinct, groups = np.unique(keys[places], return_inverse=True)
    if not 0 < len(distinct) <= _MOST_IN_BLOCK:
        return None
    weights = np.zeros((len(distinct), len(keys)))
    weights[groups, places] = 1.0
    return weights


def _by_payment(grid: Grid, groups: Array, count: int) -> Array:
    """Give the weights of `count` sums, from the one in which each instalment falls."""
    cells, _, shares = grid.instalments
    weights = np.zeros((count, len(grid.due)))
    np.add.at(weights, (groups, cells), shares)
    return weights


def _payment_periods(grid: Grid) -> Array:
    """Number each instalment by its period. In a book, periods of other lengths are kept apart."""
    # A complex number stands for the pair of the end and the start of a payment's period.
    periods = grid.years_until(0.0) + 1j * grid.years_until(1.0)
    return np.unique(periods, return_inverse=True)[1]


def _period_sums(grid: Grid) -> Array | None:
    """Give few sums that make up every calendar period, and so every present value.

    A tail that is paid over hundreds of periods is only one cell in each origin.
    """
    cells = grid.instalments[0]
    periods = _payment_periods(grid)
    count = int(periods.max()) + 1
    keys = np.empty(len(grid.due), dtype=int)
    keys[cells] = periods
    is_lump = np.bincount(cells) > 1
    keys[is_lump] = count + np.arange(is_lump.sum())
    if count < len(np.unique(keys)) and count <= _MOST_IN_BLOCK and isinstance(grid, Stack):
        return _by_payment(grid, periods, count)
    return _grouped(keys)


def _selection_sums(grid: Grid) -> Array | None:
    """Give the periods within the data and each origin's whole tail, which `select` times anew."""
    rows, cols = grid.future_cells
    in_tail = cols >= grid.shape[1] - grid.tail
    return _grouped(np.where(in_tail, -1 - rows, grid.due))


def _whole_blocks(grid: Grid) -> Iterator[Array | None]:
    """Give the blocks that cover all future cells, but for that of single origins."""
    if not isinstance(grid, Stack):
        yield _selection_sums(grid)
        if grid.tail > 1:
            yield _period_sums(grid)
        return
    yield _period_sums(grid)
    if grid.shape[0] > _MOST_IN_BLOCK:
        rows = grid.future_cells[0]
        yield _grouped(grid.origin_groups[0][rows])
        yield _grouped(grid.owner[rows])


def _coming_blocks(grid: Grid) -> Iterator[Array | None]:
    """Give the cells that `actual_vs_expected` reaches, for each origin and for the total."""
    cells = np.arange(len(grid.due))
    groups = grid.origin_groups[0][grid.future_cells[0]]
    parts = parts_of(grid).values()
    months_to_start = np.concatenate([(part.due - 1) * part.dev_months for part in parts])
    # Where a later valuation ends a period, the total is a sum of periods. Within one, each
    # origin has come its own part of the way. And a book may add short origins into longer ones.
    if grid.dev_months > 1 or grid.origin_months < 12:
        for months in (_MONTHS_KEPT, 12, 3):
            is_coming = months_to_start < months
            if is_coming.sum() <= (MOST_CELLS if grid.dev_months <= 3 else _MOST_IN_BLOCK):
                yield _grouped(cells, is_coming)
                if months == _MONTHS_KEPT:
                    return
                break
    for group in np.unique(groups):
        yield _grouped(cells, (groups == group) & (months_to_start < _MONTHS_KEPT))


def usual_sums(basis: Basis) -> list[Array]:
    """Give the weights of each block of sums, for results with too many cells to store each."""
    grid = basis.grid
    rows = grid.future_cells[0]
    whole = [block for block in _whole_blocks(grid) if block is not None]
    if basis.part_earned:
        whole += [block * (1 - grid.unearned[rows]) for block in whole]
    elif basis.is_earned:  # `actual_vs_expected` is of whole periods
        whole += [block * basis.to_whole_periods for block in whole]
    blocks = [_grouped(rows), *whole, *_coming_blocks(grid)]
    return [grid.everything, *(block for block in blocks if block is not None)]


def _book_sums_of_format_2(stack: Stack) -> Array:
    """Give the total, and the sums by time of payment, by origin and by segment that are few."""
    periods = _payment_periods(stack)
    candidates = [_by_payment(stack, periods, int(periods.max()) + 1)]
    for groups in (stack.origin_groups[0], stack.owner):
        if groups.max() < MOST_CELLS:
            candidates.append(groups[stack.future_cells[0]] == np.unique(groups)[:, None])
    sums = stack.everything
    for more in candidates:
        if len(sums) + len(more) <= 2 * MOST_CELLS:
            sums = np.vstack([sums, more])
    return sums


def sums_of_format_2(grid: Grid) -> Array:
    """Give the one block of formats 1 and 2, whose files don't say what its sums are."""
    count = len(grid.due)
    if count <= MOST_CELLS:
        return np.eye(count)
    if isinstance(grid, Stack):
        return _book_sums_of_format_2(grid)
    if grid.shape[0] + grid.horizon > MOST_CELLS:
        return np.ones((1, count))
    origins = grid.future_cells[0] == np.arange(grid.shape[0])[:, None]
    sums = np.vstack([origins, _by_payment(grid, grid.instalments_due - 1, grid.horizon)])
    next_year = np.flatnonzero(grid.due * grid.dev_months <= 12)[:, None] == np.arange(count)
    if len(sums) + len(next_year) <= MOST_CELLS:
        return np.vstack([sums, next_year])
    return sums
