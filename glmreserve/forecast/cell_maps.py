"""New future cells as a linear function of others, in means, weights and replicates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from glmreserve._lazy import sparse
from glmreserve._types import Array
from glmreserve.forecast.runs import Draws
from glmreserve.formula.matrices import Matrix
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack


def _diagonal(values: Array) -> Matrix:
    places = np.arange(len(values))
    return sparse.csr_array((values, (places, places)), shape=(len(values), len(values)))


@dataclass(frozen=True, eq=False)
class CellMap:
    """New future cells from old ones: ``spread @ (gather @ cells) + shift``.

    Two sparse matrices stand for one that could be dense, as where each origin's cells are added
    up and spread over other periods.
    """

    gather: Matrix
    spread: Matrix
    shift: Array

    @classmethod
    def times(cls, factors: Array, shift: Array | None = None) -> Self:
        """Make the map that multiplies each future cell by its factor, and adds any shift."""
        count = len(factors)
        if shift is None:
            shift = np.zeros(count)
        return cls(_diagonal(np.ones(count)), _diagonal(factors), shift)

    @classmethod
    def gathering(cls, gather: Matrix) -> Self:
        """Make the map whose new cells are sums of old ones, with a row of `gather` for each."""
        count = gather.shape[0]
        return cls(gather, _diagonal(np.ones(count)), np.zeros(count))

    @classmethod
    def of_segment(cls, stack: Stack, name: Hashable) -> Self:
        """Make the map that picks one segment's future cells from its book's."""
        cells = np.arange(len(stack.due))[stack.ahead[name]]
        entries = np.ones(len(cells)), (np.arange(len(cells)), cells)
        return cls.gathering(sparse.csr_array(entries, shape=(len(cells), len(stack.due))))

    @classmethod
    def of_book(cls, maps: Sequence["CellMap"]) -> Self:
        """Make the map of a book from that of each of its segments."""
        gather = sparse.csr_array(sparse.block_diag([each.gather for each in maps]))
        spread = sparse.csr_array(sparse.block_diag([each.spread for each in maps]))
        return cls(gather, spread, np.concatenate([each.shift for each in maps]))

    def __call__(self, cells: Array) -> Array:
        """Map one value for each cell, or a column of them for each replicate."""
        return ((self.spread @ (self.gather @ cells)).T + self.shift).T

    def weights(self, weights: Array) -> Array:
        """Give the weights on the old cells that make the same sums, but for the shift."""
        return (weights @ self.spread) @ self.gather

    def draws(self, draws: Draws) -> Draws:
        """Map replicates."""
        return replace(draws, means=self(draws.means), outcomes=self(draws.outcomes))


def within_origins(grid: Grid, sizes: Array) -> Array:
    """Give each future cell's share of its origin's `sizes`. If all are zero, the first has all."""
    rows, cols = grid.future_cells
    totals = np.bincount(rows, sizes, grid.shape[0])[rows]
    is_first = cols == grid.ages[rows]
    return np.where(totals > 0, sizes / np.where(totals > 0, totals, 1.0), is_first)
