"""What the methods on amounts and claim counts share: a chain ladder on the cost per claim."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.methods.counts.base import RatioModel
from glmreserve.methods.counts.walk import Ratios, Walk
from glmreserve.notes import say
from glmreserve.projection.chain import require_latest
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle


def checked_counts(counts: Triangle, name: str) -> Grid:
    """Give the grid of a triangle of counts, and refuse any that are negative."""
    grid = counts._grid
    require_latest(grid)
    negative = grid.cumulative < 0
    if negative.any():
        raise DataError(
            say("{} is negative in {}.", name, grid.name_cells(negative)), "Give cumulative counts."
        )
    return grid


def _averages(amounts: Grid, counts: Grid) -> Grid:
    """Divide amounts by counts. Without claims the average is unknown, or zero if it is latest."""
    average = np.where(counts.cumulative == 0, np.nan, amounts.cumulative / counts.cumulative)
    rows = np.flatnonzero((counts.latest == 0) & (counts.ages > 0))
    average[rows, counts.ages[rows] - 1] = 0.0
    return replace(amounts, cumulative=average, incremental=np.diff(average, prepend=0.0))


@dataclass(frozen=True, eq=False, repr=False)
class AverageCostModel(RatioModel):
    """A chain ladder on the amount per claim, times a chain ladder on the counts."""

    def _pair(self) -> tuple[Grid, Grid]:
        """Give the amounts, and the counts that they are divided by."""
        raise NotImplementedError

    def _average_ratios(self, notes: list[str]) -> dict[str, Ratios]:
        """Estimate the factors of the counts, and those of the average costs."""
        amounts, counts = self._pair()
        require_latest(amounts)
        uncounted = (counts.cumulative == 0) & (np.abs(amounts.cumulative) > 0)
        if uncounted.any():
            raise ModelError(
                say(
                    "The count is zero under a non-zero amount in {}, so there is no average cost.",
                    amounts.name_cells(uncounted),
                ),
                "Correct the count, or use ChainLadder. In a cell before the latest diagonal, you "
                "may set both the amount and the count to NaN.",
            )
        return {
            "count_factors": self._factors("count_factors", counts, notes),
            "average_factors": self._factors("average_factors", _averages(amounts, counts), notes),
        }

    def _squares(self, walk: Walk) -> tuple[Array, Array]:
        """Complete the square of the average costs, and that of the counts."""
        amounts, counts = self._pair()
        costs = walk.chain("average_factors", _averages(amounts, counts))
        return costs, walk.chain("count_factors", counts)

    def _project(self, grid: Grid, walk: Walk) -> Array:
        costs, counts = self._squares(walk)
        return np.diff(costs * counts, axis=1, prepend=0.0)

    def _tables(self, walk: Walk, series: dict[str, pd.Series]) -> dict[str, pd.DataFrame]:
        grid = self._grid
        costs, counts = (square[..., 0] for square in self._squares(walk))
        ultimates = grid.by_origin(counts[:, -1], "ultimate_count").to_frame()
        return {
            "ultimates": ultimates.assign(average_cost=costs[:, -1]),
            "factors": pd.DataFrame(series).rename_axis("step"),
            "average_costs": grid.wide(costs),
            "counts": grid.wide(counts),
        }
