"""The regressions of the Munich chain ladder, and the projection of both triangles by them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.methods.paid_incurred.base import step_variances
from glmreserve.projection.chain import step_names
from glmreserve.projection.forward import project, replicated
from glmreserve.regression.ratios import RatioFit, fit_ratios
from glmreserve.triangle.grid import Grid

_ROUNDING = 1e-10  # of the root of the largest amount: a smaller spread is that of equal ratios


@dataclass(frozen=True, eq=False)
class Side:
    """The three regressions that project one triangle, given the other."""

    links: RatioFit  #: each column on the one before
    others: RatioFit  #: the other triangle on this one
    sigma: Array  #: the spread of `links` in each step
    rho: Array  #: that of `others`
    x: Array  #: the scaled residuals of `others`, and NaN outside the third regression
    y: Array  #: those of `links`

    @property
    def slope(self) -> float:
        """Quarg and Mack's lambda, which is the slope of `y` on `x`."""
        return float(np.nansum(self.x * self.y) / (np.nansum(self.x**2) or 1.0))

    @property
    def lever(self) -> Array:
        """What lambda is multiplied by in each step: sigma over rho, or zero without a rho."""
        return self.sigma / np.where(self.rho > 0, self.rho, np.inf)

    @property
    def correction(self) -> Array:
        """How far each step moves for a unit by which the other triangle is above its ratio."""
        return self.slope * self.lever


def fit_side(
    amounts: Array, other: Array, devs: pd.Index, last_sigma: Literal["mack", "loglinear"] | float
) -> Side:
    """Fit the regressions of one triangle's cumulative `amounts`, given those of the `other`."""
    before = amounts[:, :-1]
    ones = np.ones(before.shape)
    links = fit_ratios(before, amounts[:, 1:], ones, 1, step_names(devs))
    others = fit_ratios(before, other[:, :-1], ones, 1, devs[:-1].tolist())
    spreads = np.sqrt([step_variances(links, last_sigma), step_variances(others, "mack")])
    least = _ROUNDING * np.sqrt(np.nanmax([amounts, other]))
    sigma, rho = np.where(spreads > least, spreads, 0.0)
    informs_lambda = links.regular & (links.regular.sum(axis=0) > 1) & (sigma * rho > 0)

    def scaled_residuals(fit: RatioFit, spread: Array) -> Array:
        residuals = (fit.y - fit.ratio * fit.x) / (spread * np.sqrt(before))
        return np.where(informs_lambda, residuals, np.nan)

    x = scaled_residuals(others, rho)
    y = scaled_residuals(links, sigma)
    return Side(links, others, sigma, rho, x, y)


def project_both(
    grid: Grid, latest: Array, steps: Array, shock: Callable[[int, Array], Array] | None = None
) -> Array:
    """Project both triangles together, and give the increments: kind by future cell by replicate.

    `steps` holds the factors, the ratios and the corrections, each by kind, step and replicate.
    ``shock(step, amounts)`` gives the noise.
    """

    def advance(step: int, before: Array) -> Array:
        factor, ratio, correction = steps[:, :, step, None]
        expected = factor * before + correction * (before[::-1] - ratio * before)
        return expected if shock is None else expected + shock(step, before)

    return project(grid, replicated(latest, steps.shape[-1]), advance)
