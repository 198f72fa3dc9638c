"""A sheet of cells, wherever it came from, and the limits on its size."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import DataError

# These limits refuse a file before it can exhaust the memory.
MAX_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 60_000_000
MAX_COLUMNS = 16_384  # as many as Excel has
#: A message that offers a choice of sheets lists this many, which is all of any usual workbook.
MOST_SHEETS_LISTED = 30

_MEGABYTE = 1e6
# A row counts as at least this many cells, so that the limit on cells also bounds the rows.
_FEWEST_CELLS_IN_ROW = 3
# Trimming every cell of a large sheet is slow. Only the rows at its ends are trimmed at once,
# where the header and the notes are, and the rest is trimmed later, by distinct value.
_LARGE_SHEET = 500_000
_ROWS_AT_ENDS = 200


def _too_large(what: str, size: float, limit: float, unit: str) -> DataError:
    """Make the refusal of something that is past a limit. `what` starts the sentence."""
    return DataError(
        f"{what} {size:,.0f} {unit}, and the limit is {limit:,.0f}. Remove what isn't needed, or "
        "load the data yourself and use Triangle.from_long or Triangle.from_transactions."
    )


def check_bytes(what: str, size: int, limit: int) -> None:
    """Refuse a number of bytes that is past a limit. `what` starts the sentence."""
    if size > limit:
        raise _too_large(what, size / _MEGABYTE, limit / _MEGABYTE, "MB")


def check_cells(rows: int, columns: int) -> None:
    """Refuse a sheet that is too large, before its cells are allocated."""
    if columns > MAX_COLUMNS:
        raise _too_large("The table has", columns, MAX_COLUMNS, "columns")
    cells = rows * max(columns, _FEWEST_CELLS_IN_ROW)
    if cells > MAX_CELLS:
        raise _too_large("The table spans", cells, MAX_CELLS, "cells")


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows and columns that hold something. A cell is text, or a workbook's own number."""

    cells: Array
    lines: Array  #: each row's number in the file, from 1
    places: Array  #: each column's number in the file, from 1
    facts: dict[str, str]  #: how the sheet was read, for `Triangle.source`
    sep: str | None = None  #: the separator, if the file is text

    @classmethod
    def of(cls, cells: Array, facts: dict[str, str], sep: str | None = None) -> Self:
        """Make a sheet of cells, with their text trimmed and the empty rows and columns dropped."""
        if cells.size < _LARGE_SHEET:
            _trim(cells)
        else:
            _trim(cells[:_ROWS_AT_ENDS])
            _trim(cells[-_ROWS_AT_ENDS:])
        filled = cells != ""
        rows = np.flatnonzero(filled.any(axis=1))
        columns = np.flatnonzero(filled.any(axis=0))
        if (len(rows), len(columns)) != cells.shape:
            # Going through the transpose keeps each column's cells together in memory.
            cells = cells.T.take(columns, axis=0).take(rows, axis=1).T
        return cls(cells, rows + 1, columns + 1, facts, sep)

    def rows(self, which: slice | Array) -> Self:
        """Take some of the rows."""
        return replace(self, cells=self.cells[which], lines=self.lines[which])

    def columns(self, which: slice | Array) -> Self:
        """Take some of the columns, without the rows that are empty in them."""
        part = replace(self, cells=self.cells[:, which], places=self.places[which])
        return part.rows(np.flatnonzero((part.cells != "").any(axis=1)))

    def apart(self, left: int, right: int) -> bool:
        """Tell whether the file has an empty column between two others."""
        return bool(self.places[right] - self.places[left] > right - left)


def _trim(cells: Array) -> None:
    """Strip the spaces round the text of each cell, in place."""
    cells.flat[:] = [cell.strip() if type(cell) is str else cell for cell in cells.flat]
