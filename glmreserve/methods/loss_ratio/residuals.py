"""Residuals of increments that are volumes times loss ratios."""

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.diagnosis.residuals import Residuals, by_column, freedom
from glmreserve.triangle.grid import Grid


def of_loss_ratios(
    grid: Grid, used: Array, volumes: Array, ratios: Array, variances: Array, weights: Array
) -> Residuals:
    """Make the residuals of the `used` cells, with the volumes held as they are.

    `weights` has the weight of each cell in the loss ratio of its column.
    """
    rows, cols = np.nonzero(used)
    actual = grid.incremental[used]
    volume = volumes[rows]
    leverage = weights[used]
    # How far each cell's loss ratio would move without that cell.
    shifts = -leverage * (actual / volume - ratios[cols]) / freedom(leverage)

    def influence() -> Array:
        future_volumes = volumes @ grid.future
        return future_volumes[cols] * shifts

    return Residuals(
        rows=rows,
        cols=cols,
        actual=actual,
        fitted=volume * ratios[cols],
        unit_variance=volume,
        scale=variances[cols],
        leverage=leverage,
        design=by_column(cols, np.sqrt(volume)),
        influence=influence,
    )
