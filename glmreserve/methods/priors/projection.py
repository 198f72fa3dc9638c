"""Spreading prior ultimates over a pattern. Arrays have one column for each replicate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from glmreserve._types import Array
from glmreserve.methods.priors.rules import PriorRules
from glmreserve.triangle.grid import Grid


@dataclass(frozen=True, eq=False)
class PriorProjection:
    """A method's rules on a grid with any tail. The fit and its bootstrap both project by it."""

    rules: PriorRules[Any]
    grid: Grid
    priced: Array  #: whether each origin has a prior

    def on_grid(self, shares: Array) -> Array:
        """Scale patterns to sum to 1, and give a share of zero to any column past their end."""
        lacking = self.grid.shape[1] - len(shares)
        return np.pad(shares / shares.sum(axis=0), ((0, lacking), (0, 0)))

    def project(self, shares: Array, latest: Array, level: Array | float) -> tuple[Array, Array]:
        """Give the means of the future cells, and the prior ultimates times their `level`."""
        grid = self.grid
        ahead = grid.future @ shares
        prior = self.rules._priors(1 - ahead, latest) * np.where(self.priced[:, None], level, 1.0)
        ultimate, reserve = self.rules._ultimates_and_reserves(ahead, latest, prior)
        rows, cols = grid.future_cells
        means = ultimate[rows] * shares[cols]
        # What the pattern has no place for is paid in the origin's next period.
        unplaced = reserve - ultimate * ahead
        is_next = cols == grid.ages[rows]
        means[is_next] += unplaced[rows[is_next]]
        return means, prior
