"""Weights in future cells, and exclusions that select nothing."""

from typing import Any

import numpy as np

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import Caution
from glmreserve.triangle.grid import Grid


def typical_weight(weights: Array, fitted: Array, grid: Grid) -> float:
    """The median weight on the last diagonal that is fitted, which is most like the future."""
    if not fitted.any():
        return 1.0
    return float(
        np.quantile(weights[fitted & (grid.time == grid.time[fitted].max())], 0.5, method="lower")
    )


def with_future_weights(
    weights: Array, fitted: Array, ahead: Array, grid: Grid, option: Any, notes: list[str]
) -> Array:
    """Weights that are positive in all cells `ahead`, where they divide the process variance."""
    typical = typical_weight(weights, fitted, grid)
    given = np.where(np.isfinite(weights) & (weights > 0), weights, np.nan)
    if (lacking := ahead & np.isnan(given)).any():
        # Where all weights are alike, that one is plainly what the user means.
        kind = str if (weights[fitted] == typical).all() else Caution
        notes.append(
            kind(
                f"Future cells without a positive weight take the latest diagonal's, "
                f"{number(typical)}, in the process error: {grid.name_cells(lacking, 2)}. Give "
                "weights for future cells to change that."
            )
        )
    most = np.nanmax(given, where=grid.observed, initial=0.0)
    own = np.nanmin(given, axis=1, keepdims=True, initial=np.inf)
    if (ahead & (given > np.maximum(most, own) * (1 + 1e-9))).any():
        cure = f'weights="np.minimum({option}, {most:.12g})"'
        notes.append(
            Caution(
                f"The weights grow into the future, from at most {number(most)} in the data to "
                f"{number(np.nanmax(given[ahead]))}, which shrinks the process error. If they are "
                "only meant to favour recent cells, hold them level"
                + (f": {cure}." if isinstance(option, str) else " in the future cells.")
            )
        )
    return np.where(lacking, typical, weights)
