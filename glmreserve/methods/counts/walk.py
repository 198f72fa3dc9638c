"""Projections by sets of ratios, with or without noise, and the bootstrap that draws it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.projection.forward import origins_in_step, project, replicated
from glmreserve.regression.process import JointResiduals
from glmreserve.regression.ratios import RatioFit, extrapolated
from glmreserve.triangle.grid import Grid

_LAST_COLUMNS = 3  # the last that have a variance, which stand for the columns that have none


@dataclass(frozen=True, eq=False)
class Ratios:
    """A set of ratios: their regression, and the values in use after the user's selections."""

    fit: RatioFit
    values: Array
    names: list[Any]
    #: Whether each ratio is estimated or judged, and not fixed by the method itself.
    uncertain: Array | bool = True
    relative: bool = False  #: whether the noise grows with the ratio, as that of a cost does

    @property
    def variance(self) -> Array:
        """The variance of each column, per unit of what its ratio multiplies."""
        variance = self.fit.variance
        if self.relative:
            variance = self._in_proportion(variance)
        return extrapolated(variance, np.isfinite(self.values)) * self.uncertain

    def _in_proportion(self, variance: Array) -> Array:
        """Give the columns without a variance the coefficient of variation of the last ones."""
        relative = variance / self.fit.ratio**2
        last = np.flatnonzero(np.isfinite(relative))[-_LAST_COLUMNS:]
        if len(last) == 0:
            return variance
        df = self.fit.regular.sum(axis=0) - 1
        typical = np.average(relative[last], weights=df[last])
        return np.where(np.isnan(variance), typical * self.values**2, variance)


@dataclass(frozen=True, eq=False)
class Walk:
    """The ratios that a projection applies, and the noise that it adds, by the name of their set.

    Arrays end in an axis of replicates, which has length 1 for the forecast itself.
    """

    values: Mapping[str, Array]  #: each set's ratios, by column
    noise: Mapping[str, Array] | None = None  #: by origin and column, per root of a unit

    @classmethod
    def of(cls, values: Mapping[str, Array]) -> "Walk":
        """Make the walk that gives the forecast under some ratios: one replicate, and no noise."""
        return cls({name: ratios[:, None] for name, ratios in values.items()})

    def times(
        self,
        name: str,
        x: Array,
        column: int | slice = slice(None),
        origins: Array | slice = slice(None),
    ) -> Array:
        """Multiply `x` by a set of ratios, and add the noise of those `origins` if there is any."""
        mean = x * self.values[name][column]
        if self.noise is None:
            return mean
        return mean + self.noise[name][origins, column] * np.sqrt(np.abs(x))

    def chain(self, name: str, grid: Grid) -> Array:
        """Complete the square of a grid's cumulatives under a set of factors."""
        count = self.values[name].shape[1]

        def advance(step: int, amounts: Array) -> Array:
            return self.times(name, amounts, step, origins_in_step(grid, step))

        latest = replicated(grid.latest, count)
        square = replicated(grid.cumulative, count)
        square[grid.future] = project(grid, latest, advance, cumulative=True)
        return square


class JointBootstrap(Simulator):
    """Draws a cell's residuals in all the sets together, in the refit and in the future."""

    description = "each cell's residuals in all triangles together"

    def __init__(
        self,
        grid: Grid,
        ratios: Mapping[str, Ratios],
        increments_under: Callable[[Walk], Array],
        names: list[str],
    ) -> None:
        self._grid = grid
        self._ratios = ratios
        self._increments_under = increments_under
        self.names = names
        self.size = 2 * len(ratios) * grid.future.size
        self._variances = {name: each.variance for name, each in ratios.items()}
        if all(np.isnan(variance).all() for variance in self._variances.values()):
            raise ModelError("No column has two ratios, so there is nothing to resample.")

        # A step counts in the cell in which it ends, so a set of steps lacks the first column.
        width = max(len(each.values) for each in ratios.values())
        residuals = np.full((len(ratios), grid.shape[0], width), np.nan)
        for k, each in enumerate(ratios.values()):
            residuals[k, :, width - len(each.values) :] = each.fit.standardised
        self._residuals = JointResiduals(residuals)

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates. Past cells' residuals refit, and future cells' are noise."""
        drawn = self._residuals.draw(rng, self._grid.shape[0], count)
        values = {}
        noise = {}
        for (name, ratios), padded in zip(self._ratios.items(), drawn, strict=True):
            residuals = padded[:, -len(ratios.values) :]
            variance = np.nan_to_num(self._variances[name])
            _, effects = ratios.fit.noise(variance)
            shifts = np.einsum("ij,ijr->jr", effects, residuals)
            values[name] = np.nan_to_num(ratios.values)[:, None] + shifts
            noise[name] = np.sqrt(variance)[:, None] * residuals
        means = self._increments_under(Walk(values))[self._grid.future]
        outcomes = self._increments_under(Walk(values, noise))[self._grid.future]
        return Draws(means, outcomes, np.vstack(list(values.values())))
