"""Residuals of increments that are volumes times loss ratios."""

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.diagnosis.residuals import Residuals, by_column, freedom
from glmreserve.triangle.grid import Grid


def of_loss_ratios(
    grid: Grid, used: Array, volumes: Array, ratios: Array, variances: Array, weights: Array
) -> Residuals:
    """`weights` are each cell's in its column's ratio. The volumes are held."""
    rows, cols = np.nonzero(used)
    actual, volume, leverage = grid.incremental[used], volumes[rows], weights[used]
    shifts = -leverage * (actual / volume - ratios[cols]) / freedom(leverage)
    return Residuals(
        rows,
        cols,
        actual,
        volume * ratios[cols],
        volume,
        variances[cols],
        leverage,
        by_column(cols, np.sqrt(volume)),
        lambda: (volumes @ grid.future)[cols] * shifts,
    )
