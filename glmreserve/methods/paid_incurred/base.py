"""What the methods on a paid and an incurred triangle share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.model.base import Model, R
from glmreserve.notes import say
from glmreserve.projection.chain import check_last_sigma, require_latest
from glmreserve.regression.ratios import RatioFit, extrapolated
from glmreserve.triangle.pairs import check_pair
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning

KINDS = ("paid", "incurred")


@dataclass(frozen=True, eq=False, repr=False)
class PairModel(Model[R]):
    """A method on the positive cumulatives of both triangles."""

    paid: Triangle
    incurred: Triangle
    last_sigma: Literal["mack", "loglinear"] | float = "mack"

    def _check(self) -> None:
        check_pair(self.paid._grid, self.incurred._grid, f"{type(self).__name__}(paid, incurred)")
        check_last_sigma(self.last_sigma)

    def _amounts(self) -> Array:
        """Give the cumulatives by kind, origin and development, with NaN where either lacks one."""
        name = type(self).__name__
        grids = self.paid._grid, self.incurred._grid
        for kind, grid in zip(KINDS, grids, strict=True):
            require_latest(grid)
            is_first = grid.time == grid.time[:, :1]
            not_begun = grid.future[:, :1] & is_first
            not_positive = (grid.cumulative <= 0) | not_begun
            if not_positive.any():
                raise DataError(
                    say(
                        "{} needs positive cumulatives, but the {} one isn't in {}.",
                        name,
                        kind,
                        self.paid._grid.name_cells(not_positive, 2),
                    ),
                    "Use RandomEffects(paid, incurred).",
                )
        amounts = np.array([grid.cumulative for grid in grids])
        amounts[:, np.isnan(amounts).any(axis=0)] = np.nan
        link_ratios = np.isfinite(amounts[0, :, 1:] + amounts[0, :, :-1]).sum(axis=0)
        if not link_ratios.all() or link_ratios.max(initial=0) < 2:
            raise ModelError(
                f"{name} needs a link ratio in every step, and two in some. Fill in the gaps, or "
                "use ChainLadder."
            )
        return amounts

    def _left_open(self, consequence: str, most: float) -> list[str]:
        """Warn of the first developed origin whose incurred and paid differ by over `most`."""
        grid = self.paid._grid
        gaps = np.where(grid.open, 0.0, self.incurred._grid.latest / grid.latest - 1)
        rows = np.flatnonzero(np.abs(gaps) > most)
        if len(rows) == 0:
            return []
        row = rows[0]
        return [
            assumption_warning(
                f"In the last development, incurred and paid differ by {gaps[row]:.1%} in origin "
                f"{label(grid.origins[row])}, {consequence}.",
                "For a tail, use RandomEffects(paid, incurred, tail_periods=).",
            )
        ]


def step_variances(fit: RatioFit, last_sigma: Literal["mack", "loglinear"] | float) -> Array:
    """Give the variance of each step, by the rule `last_sigma` where it has a single ratio."""
    return extrapolated(fit.variance, np.ones(len(fit.ratio), dtype=bool), last_sigma)
