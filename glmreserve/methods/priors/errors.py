"""The prediction error of Bornhuetter-Ferguson (Alai, Merz and Wüthrich) and of Cape Cod."""

from dataclasses import dataclass

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ReservingError
from glmreserve.methods.glm.model import GLM
from glmreserve.model.formula import problem_of
from glmreserve.regression.glm import GLMFit, fit_glm
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import quietly


def odp_behind(triangle: Triangle, shares: Array) -> GLMFit | None:
    """Fit the cross-classified ODP, and give it only if it has errors and the pattern `shares`."""
    try:
        with quietly(), np.errstate(all="ignore"):
            fit = fit_glm(problem_of(GLM(triangle)), 1.0)
    except ReservingError:
        return None
    by_dev = fit.mean.reshape(triangle.shape).sum(axis=0, where=fit.problem.whole_origins)
    if by_dev.shape != shares.shape or not np.isfinite(fit.scale):
        return None
    same = np.allclose(by_dev / by_dev.sum(), shares, rtol=1e-6, atol=1e-9)
    return fit if same else None


@dataclass(frozen=True, eq=False)
class PriorErrors:
    """The errors of a method with priors, by the delta method on the ODP's coefficients."""

    odp: GLMFit
    shares: Array
    priced: Array  #: the origins that have a prior. The others follow the chain ladder
    exposure: Array | None  #: where the loss ratio is estimated from it
    cv: float  #: of each prior
    correlation: float  #: between the errors of any two priors

    def variances(self, weights: Array, mean: Array) -> tuple[Array, Array]:
        """Give the process and parameter variance of each row's weighted sum of future cells."""
        amounts = weights * mean
        process = self.odp.scale * (weights**2 @ np.abs(mean))
        gradient = amounts @ self._log_slopes()
        estimation = self.odp.scale * (gradient**2).sum(axis=1)
        return process, estimation + self._prior_variance(amounts)

    def _log_slopes(self) -> Array:
        """Find how the logarithm of each future cell moves with each whitened coefficient."""
        grid = self.odp.problem.grid
        rows, cols = grid.future_cells
        design = np.nan_to_num(self.odp.whitened).reshape(*grid.shape, -1)
        means = np.nan_to_num(self.odp.mean).reshape(grid.shape)

        # How the logarithm of each share moves can be read along any origin that has claims.
        by_dev = design[means.sum(axis=1).argmax()]
        by_dev = by_dev - self.shares @ by_dev
        if self.exposure is not None:
            # The loss ratio moves too, since it is the claims over the used-up exposure.
            claims = means * (grid.observed & self.priced[:, None])
            used_up = self.exposure @ ~grid.future * self.shares
            of_claims = np.einsum("ij,ijk->k", claims, design) / claims.sum()
            of_exposure = used_up @ by_dev / used_up.sum()
            by_dev = by_dev + of_claims - of_exposure
        return np.where(self.priced[rows, None], by_dev[cols], design[rows, cols])

    def _prior_variance(self, amounts: Array) -> Array:
        """Give what the errors of the priors add to the variance of each row's sum of amounts."""
        grid = self.odp.problem.grid
        rows, _ = grid.future_cells
        in_origin = rows[:, None] == np.arange(grid.shape[0])
        by_origin = amounts @ (in_origin & self.priced)
        independent = (by_origin**2).sum(axis=1)
        together = by_origin.sum(axis=1) ** 2
        return self.cv**2 * ((1 - self.correlation) * independent + self.correlation * together)
