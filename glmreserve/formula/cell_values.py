"""Arrays and wide tables that give one value for each cell, in place of an expression."""

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label


def cell_array(values: object, grid: Grid, name: str, *, only: Array, steps: bool = False) -> Array:
    """Lay out the values of the option `name` on `grid`, with NaN where none was given.

    `values` is a number, a wide table, or a flat array over all cells or the cells in `only`.
    With `steps`, a wide table may have one column per link ratio.
    """
    array = _as_array(values, grid, name)
    height, width = grid.shape
    data_width = width - grid.tail
    cells = np.full(grid.shape, np.nan)
    if array.ndim == 0:
        cells[:] = array
    elif array.shape in ((height, width), (height * width,)):
        cells[:] = array.reshape(height, width)
    elif array.shape == (only.sum(),):
        cells[only] = array
    elif array.shape == (grid.real.sum(),):
        cells[grid.real] = array
    elif array.shape in ((height, data_width), (height * data_width,)):
        cells[:, :data_width] = array.reshape(height, data_width)
    elif steps and array.shape == (height, data_width - 1):
        cells[:, 1:data_width] = array
    else:
        latest = grid.timeline.calendar(grid.now)
        raise ModelError(
            f'{name} has shape {array.shape}. Give an expression such as "calendar == {latest:g}", '
            f"a table of shape {(height, width)}, or one value for each of the {height * width} "
            f"rows of the long table or for each of the {only.sum()} cells it acts on."
        )
    return cells


def _as_array(values: object, grid: Grid, name: str) -> Array:
    """Convert the values to floats, in the order of the grid if they have labels."""
    if isinstance(values, pd.DataFrame):
        values = _aligned(values, grid, name)
    elif isinstance(values, pd.Series) and values.index.dtype.kind == "i":
        values = values.sort_index()  # rows of the long table, in whatever order
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be an expression or an array of numbers.") from None


def _aligned(frame: pd.DataFrame, grid: Grid, name: str) -> pd.DataFrame:
    """Put a wide table in the grid's order. An axis without labels is taken as it stands."""
    devs = grid.devs[: frame.shape[1]]  # the table may stop before the tail
    for axis, wanted, noun in ((0, grid.origins, "origin"), (1, devs, "development")):
        labels = frame.axes[axis]
        if labels.equals(pd.RangeIndex(len(labels))) or labels.equals(grid.row_index):
            continue
        positions = pd.Series(range(len(labels)), labels)
        order = by_label(positions, wanted, name, noun)
        frame = frame.take(order.astype(int), axis=axis)
    return frame
