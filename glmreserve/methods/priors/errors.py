"""The prediction error of Bornhuetter-Ferguson (Alai, Merz and Wüthrich) and of Cape Cod."""

from dataclasses import dataclass

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ReservingError
from glmreserve.methods.glm.model import GLM
from glmreserve.regression.glm import GLMFit, fit_glm
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import quietly


def odp_behind(triangle: Triangle, shares: Array) -> GLMFit | None:
    """The cross-classified ODP, if it has errors and its pattern is `shares`."""
    try:
        with quietly(), np.errstate(all="ignore"):
            fit = fit_glm(GLM(triangle)._problem(), 1.0)
    except ReservingError:
        return None
    own = fit.mean.reshape(triangle.shape).sum(axis=0, where=fit.problem.whole_origins)
    same = own.shape == shares.shape and np.allclose(own / own.sum(), shares, rtol=1e-6, atol=1e-9)
    return fit if same and np.isfinite(fit.scale) else None


@dataclass(frozen=True, eq=False)
class PriorErrors:
    """The delta method on the ODP's coefficients."""

    odp: GLMFit
    shares: Array
    priced: Array  #: the origins that have a prior. The others follow the chain ladder
    exposure: Array | None  #: where the loss ratio is estimated from it
    cv: float
    correlation: float

    def variances(self, weights: Array, mean: Array) -> tuple[Array, Array]:
        """Process and parameter variance of each row's weighted sum of future cells."""
        odp, grid = self.odp, self.odp.problem.grid
        (rows, cols), design = (
            grid.future_cells,
            np.nan_to_num(odp.whitened).reshape(*grid.shape, -1),
        )
        means = np.nan_to_num(odp.mean).reshape(grid.shape)
        # How the logarithm of each share moves, read along any origin with claims.
        moves = design[means.sum(axis=1).argmax()]
        moves = moves - self.shares @ moves
        if self.exposure is not None:
            claims = means * (grid.observed & self.priced[:, None])
            used_up = self.exposure @ ~grid.future * self.shares
            level = np.einsum("ij,ijk->k", claims, design) / claims.sum()
            moves = moves + level - used_up @ moves / used_up.sum()
        amounts = weights * mean
        gradient = amounts @ np.where(self.priced[rows, None], moves[cols], design[rows, cols])
        by_origin = amounts @ ((rows[:, None] == np.arange(grid.shape[0])) & self.priced)
        alone, together = (by_origin**2).sum(axis=1), by_origin.sum(axis=1) ** 2
        prior = self.cv**2 * ((1 - self.correlation) * alone + self.correlation * together)
        return odp.scale * (weights**2 @ np.abs(mean)), odp.scale * (gradient**2).sum(
            axis=1
        ) + prior
