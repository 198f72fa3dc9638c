"""What the methods on a paid and an incurred triangle share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.model.base import Model, R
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
        """Kind by origin by development, with NaN where either triangle lacks a cell."""
        grid = self.paid._grid
        for kind, own in zip(KINDS, (grid, self.incurred._grid), strict=True):
            require_latest(own)
            if (
                bad := (own.cumulative <= 0) | (own.future[:, :1] & (own.time == own.time[:, :1]))
            ).any():
                raise DataError(
                    f"{type(self).__name__} needs positive cumulatives, but the {kind} one isn't "
                    f"in {grid.name_cells(bad, 2)}. Use RandomEffects(paid, incurred)."
                )
        amounts = np.array([grid.cumulative, self.incurred._grid.cumulative])
        amounts[:, np.isnan(amounts).any(axis=0)] = np.nan
        pairs = np.isfinite(amounts[0, :, 1:] + amounts[0, :, :-1]).sum(axis=0)
        if not pairs.all() or pairs.max(initial=0) < 2:
            raise ModelError(
                f"{type(self).__name__} needs a link ratio in every step, and two in some. Fill in "
                "the gaps, or use ChainLadder."
            )
        return amounts

    def _left_open(self, result: str, most: float) -> list[str]:
        """Warn where a fully developed origin's incurred is not yet its paid."""
        grid = self.paid._grid
        gaps = np.where(grid.open, 0.0, self.incurred._grid.latest / grid.latest - 1)
        return [
            assumption_warning(
                f"In the last development, incurred and paid differ by {gaps[k]:.1%} in origin "
                f"{label(grid.origins[k])}, {result}. For a tail, use RandomEffects(paid, "
                "incurred, tail_periods=)."
            )
            for k in np.flatnonzero(np.abs(gaps) > most)[:1]
        ]

    def _variances(self, fit: RatioFit) -> Array:
        """Of each step, with that of a single ratio by `last_sigma`."""
        return extrapolated(fit.variance, np.ones(len(fit.ratio), dtype=bool), self.last_sigma)
