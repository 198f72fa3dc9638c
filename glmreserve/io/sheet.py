"""A sheet of cells, wherever it came from, and the limits on its size."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import DataError

MAX_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 60_000_000
MAX_COLUMNS = 16_384
_SMALL = 500_000


def too_large(what: str, size: float, limit: float, unit: str) -> DataError:
    """The refusal of something past a limit."""
    return DataError(
        f"{what} {size:,.0f} {unit}, and the limit is {limit:,.0f}. Remove what isn't needed, or "
        "load the data yourself and use Triangle.from_long or Triangle.from_transactions."
    )


def check_cells(rows: int, columns: int) -> None:
    """Refuse a sheet before its cells are allocated."""
    if columns > MAX_COLUMNS:
        raise too_large("The table has", columns, MAX_COLUMNS, "columns")
    if rows * max(columns, 3) > MAX_CELLS:
        raise too_large("The table spans", rows * max(columns, 3), MAX_CELLS, "cells")


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows and columns that hold something. A cell is text, or a workbook's own number."""

    cells: Array
    lines: Array  #: each row's number in the file
    places: Array  #: each column's
    facts: dict[str, str]
    sep: str | None = None

    @classmethod
    def of(cls, cells: Array, facts: dict[str, str], sep: str | None = None) -> Self:
        """Trim the cells, and drop the empty rows and columns."""
        # The body of a large table is trimmed later, by distinct value.
        for part in (cells,) if cells.size < _SMALL else (cells[:200], cells[-200:]):
            part.flat[:] = [x.strip() if type(x) is str else x for x in part.flat]
        filled = cells != ""
        rows, columns = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
        if (len(rows), len(columns)) != cells.shape:
            cells = cells.T.take(columns, axis=0).take(rows, axis=1).T
        return cls(cells, rows + 1, columns + 1, facts, sep)

    def rows(self, which: slice | Array) -> Self:
        """Some of the rows."""
        return replace(self, cells=self.cells[which], lines=self.lines[which])

    def columns(self, which: slice | Array) -> Self:
        """Some of the columns, without the rows that are empty in them."""
        part = replace(self, cells=self.cells[:, which], places=self.places[which])
        return part.rows(np.flatnonzero((part.cells != "").any(axis=1)))

    def apart(self, left: int, right: int) -> bool:
        """Whether an empty column stands between two others."""
        return bool(self.places[right] - self.places[left] > right - left)
