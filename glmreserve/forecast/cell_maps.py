"""New future cells as a linear function of others, in means, weights and replicates."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from glmreserve._lazy import sparse
from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.formula.matrices import Matrix
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack


@dataclass(frozen=True, eq=False)
class CellMap:
    """New future cells from old ones: ``spread @ (gather @ cells) + shift``."""

    gather: Matrix
    spread: Matrix
    shift: Array

    def __call__(self, cells: Array) -> Array:
        """Map one value per cell, or a column of them for each replicate."""
        return ((self.spread @ (self.gather @ cells)).T + self.shift).T

    def weights(self, weights: Array) -> Array:
        """The weights on the old cells that give the same sums, but for the shift."""
        return (weights @ self.spread) @ self.gather

    def draws(self, draws: Draws) -> Draws:
        """Map replicates."""
        return replace(draws, means=self(draws.means), outcomes=self(draws.outcomes))


class MappedSimulator(Simulator):
    """Another simulator's replicates, under a `CellMap`."""

    def __init__(self, source: Simulator, cells: CellMap, pattern: Array | None) -> None:
        for name in (
            "description",
            "names",
            "size",
            "pseudo_cells",
            "notes",
            "failure",
            "refits",
            "biased",
            "caveat",
        ):
            setattr(self, name, getattr(source, name))
        self._source, self._cells, self._pattern = source, cells, pattern

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        return self._cells.draws(self._source.draw(rng, count))

    def effective(self, n: int) -> float:
        """As for the source."""
        return self._source.effective(n)

    def coefficients(self, solution: Array) -> Array:
        """Those of the source."""
        return self._source.coefficients(solution)

    def shares(self, solution: Array) -> Array | None:
        """The source's, unless the cells have a pattern of their own."""
        if self._pattern is None:
            return self._source.shares(solution)
        return np.tile(self._pattern[:, None], solution.shape[1])


class SegmentSimulator(MappedSimulator):
    """One segment's part of a book's replicates."""

    def shares(self, solution: Array) -> None:
        """None, as the source's are the whole book's."""


def segment_cells(stack: Stack, name: Hashable) -> CellMap:
    """What picks a segment's future cells from the book's."""
    picks = sparse.csr_array(sparse.identity(len(stack.due), format="csr")[stack.ahead[name]])
    count = picks.shape[0]
    return CellMap(picks, sparse.csr_array(sparse.identity(count)), np.zeros(count))


def within_origins(grid: Grid, sizes: Array) -> Array:
    """Each future cell's share of its origin's `sizes`. If all are zero, the first has it all."""
    rows, cols = grid.future_cells
    totals = np.bincount(rows, sizes, grid.shape[0])[rows]
    return np.where(totals > 0, sizes / np.where(totals > 0, totals, 1.0), cols == grid.ages[rows])


def whole_means(grid: Grid, earned: Array) -> Array:
    """The future cells' means for whole origin periods, from those of the earned part."""
    share, ultimate = grid.unearned, np.nan_to_num(grid.latest) + grid.filled(earned).sum(axis=1)
    rest = ultimate * share / np.where(share < 1, 1 - share, np.inf)
    return earned + rest[grid.future_cells[0]] * within_origins(grid, np.abs(earned))
