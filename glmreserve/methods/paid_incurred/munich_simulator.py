"""The bootstrap of the Munich chain ladder, after Liu and Verrall (2010)."""

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.paid_incurred.munich_sides import Side, project_both
from glmreserve.regression.process import JointResiduals
from glmreserve.regression.ratios import RatioFit
from glmreserve.triangle.grid import Grid

CAVEAT = "sigma and rho are taken as known"
# The figure is from benchmarks/paid_incurred.py.
_ERROR_NOTE = (
    "The bootstrap takes each step's sigma and rho as known. On simulated books of ten origins "
    "its standard error was up to 13% too low, in fits with no warning of an overshoot."
)


def _refitted_ratios(fit: RatioFit, spread: Array, residuals: Array) -> Array:
    """Estimate a regression's ratios again from drawn residuals, step by replicate."""
    _, effects = fit.noise(spread**2)
    return fit.ratio[:, None] + np.einsum("ij,ijr->jr", effects, residuals)


def _refitted_lambda(side: Side, pool_slopes: Array, x: Array, y: Array) -> Array:
    """Move lambda as far as the slope of the drawn residuals is from that of their pool."""
    used = np.isfinite(side.x)
    x = x[used]
    y = y[used]
    expected = np.broadcast_to(pool_slopes, used.shape)[used].sum() / max(len(x), 1)
    drawn = (x * y).sum(axis=0) / (x * x).sum(axis=0)
    return side.slope + np.nan_to_num(drawn - expected)


class MunichBootstrap(Simulator):
    """Resamples a cell's four residuals together. `which` is the side that is forecast."""

    description = "each cell's four residuals together, in the refit and in the future"
    caveat = CAVEAT
    notes = (_ERROR_NOTE,)

    def __init__(
        self, grid: Grid, latest: Array, sides: list[Side], which: int, names: list[str]
    ) -> None:
        self._grid = grid
        self._latest = latest
        self._sides = sides
        self._which = which
        sets = [fit.standardised for side in sides for fit in (side.links, side.others)]
        self._residuals = JointResiduals(np.array(sets))
        #: Side by step: how much of a link ratio's residual that of the ratio before explains.
        self._slopes = self._residuals.correlations[:, [0, 2], [1, 3]].T
        #: Side by step: the slope that the projection uses, which is zero without a correction.
        self._lambdas = np.array([side.slope * (side.lever > 0) for side in sides])
        self._sigma = np.array([side.sigma for side in sides])
        self.names = names
        self.size = 4 * grid.future.size

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates. One draw of residuals refits, and another is noise."""
        grid = self._grid
        drawn = self._residuals.draw(rng, grid.shape[0], count)
        of_links = drawn[::2]
        of_others = drawn[1::2]

        lambdas = []
        factors = []
        ratios = []
        corrections = []
        for k, side in enumerate(self._sides):
            slope = _refitted_lambda(side, self._slopes[k], of_others[k], of_links[k])
            lambdas.append(slope)
            factors.append(_refitted_ratios(side.links, side.sigma, of_links[k]))
            ratios.append(_refitted_ratios(side.others, side.rho, of_others[k]))
            corrections.append(np.outer(side.lever, slope))
        steps = np.array([factors, ratios, corrections])

        # The noise is drawn afresh, since each latest cell's residual has just moved a ratio.
        future = self._residuals.draw(rng, grid.shape[0], count)
        # A column's own slope would explain too much: with two cells, nearly all the noise.
        unexplained = future[::2] - self._lambdas[:, None, :, None] * future[1::2]

        def shock(step: int, before: Array) -> Array:
            noise = unexplained[:, grid.future[:, step + 1], step]
            return self._sigma[:, step, None, None] * np.sqrt(np.abs(before)) * noise

        means = project_both(grid, self._latest, steps)[self._which]
        outcomes = project_both(grid, self._latest, steps, shock)[self._which]
        return Draws(means, outcomes, np.vstack([*lambdas, *factors]))
