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
        """Of each column, per unit of what the ratio multiplies."""
        own = self.fit.variance
        spread, df = own / self.fit.ratio**2, self.fit.regular.sum(axis=0) - 1
        if self.relative and len(last := np.flatnonzero(np.isfinite(spread))[-3:]):
            typical = np.average(spread[last], weights=df[last])
            own = np.where(np.isnan(own), typical * self.values**2, own)
        return extrapolated(own, np.isfinite(self.values)) * self.uncertain


@dataclass(frozen=True, eq=False)
class Walk:
    """Arrays end in an axis of replicates, which has length 1 for the forecast itself."""

    values: Mapping[str, Array]  #: each set's ratios, by column
    noise: Mapping[str, Array] | None = None  #: by origin and column, per root of a unit

    @classmethod
    def of(cls, values: Mapping[str, Array]) -> "Walk":
        """The forecast under some ratios."""
        return cls({name: x[:, None] for name, x in values.items()})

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
    """A cell's residuals in all the sets are drawn together, in the refit and in the future."""

    description = "each cell's residuals in all triangles together"

    def __init__(
        self,
        grid: Grid,
        ratios: Mapping[str, Ratios],
        project: Callable[[Walk], Array],
        names: list[str],
    ) -> None:
        self._grid, self._ratios, self._project, self.names = grid, ratios, project, names
        self._variances = {name: x.variance for name, x in ratios.items()}
        if all(np.isnan(x).all() for x in self._variances.values()):
            raise ModelError("No column has two ratios, so there is nothing to resample.")
        width = max(len(x.values) for x in ratios.values())
        # A step counts in the cell in which it ends.
        padded = [
            np.pad(x.fit.standardised, ((0, 0), (width - len(x.values), 0)), constant_values=np.nan)
            for x in ratios.values()
        ]
        self._residuals, self.size = (
            JointResiduals(np.array(padded)),
            2 * len(ratios) * grid.future.size,
        )

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates. Past cells' residuals refit, and future cells' are noise."""
        drawn = self._residuals.draw(rng, self._grid.shape[0], count)
        values, noise = {}, {}
        for (name, own), residuals in zip(self._ratios.items(), drawn, strict=True):
            variance, residuals = (
                np.nan_to_num(self._variances[name]),
                residuals[:, -len(own.values) :],
            )
            shifts = np.einsum("ij,ijr->jr", own.fit.noise(variance)[1], residuals)
            values[name] = np.nan_to_num(own.values)[:, None] + shifts
            noise[name] = np.sqrt(variance)[:, None] * residuals
        means, outcomes = (self._project(Walk(values, x))[self._grid.future] for x in (None, noise))
        return Draws(means, outcomes, np.vstack(list(values.values())))
