"""The one projection that moves cumulative amounts forward, a development period at a time."""

from collections.abc import Callable

import numpy as np

from glmreserve._types import Array
from glmreserve.triangle.grid import Grid


def replicated(amounts: Array, count: int) -> Array:
    """Repeat amounts along a new last axis of `count` replicates."""
    return np.repeat(amounts[..., None], count, axis=-1)


def origins_in_step(grid: Grid, step: int) -> Array:
    """Mark the origins that have yet to develop from column `step` to the next."""
    return grid.future[:, step + 1]


def project(
    grid: Grid,
    latest: Array,
    advance: Callable[[int, Array], Array],
    *,
    cumulative: bool = False,
) -> Array:
    """Project the latest amounts through every step, and give the amounts of the future cells.

    Parameters
    ----------
    grid : Grid
        Says which cells are in the future. Its own amounts aren't read.
    latest : array
        The latest cumulatives, origin by replicate. Leading axes hold triangles that move
        together.
    advance : callable
        ``advance(step, amounts)`` takes the cumulatives in column `step` of the `origins_in_step`,
        and gives those of the next column. It is called once for each step, in order, even where
        no origin is in the step.
    cumulative : bool, default False
        Give each cell's cumulative in place of its increment.

    Returns
    -------
    array
        Future cell by replicate, after the leading axes of `latest`. An origin that has no data
        yet has zero in its first cell.
    """
    rows, cols = grid.future_cells
    amounts = latest.copy()
    future = np.zeros((*latest.shape[:-2], len(rows), latest.shape[-1]))
    for step in range(grid.shape[1] - 1):
        cells = np.flatnonzero(cols == step + 1)
        origins = rows[cells]
        before = amounts[..., origins, :]
        after = advance(step, before)
        amounts[..., origins, :] = after
        future[..., cells, :] = after if cumulative else after - before
    return future
