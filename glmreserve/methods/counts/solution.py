"""The forecast and the record of a method that projects several triangles by sets of ratios."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.counts.walk import JointBootstrap, Ratios, Walk
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.regression.diagnosis.residuals import Residuals, of_ratios
from glmreserve.regression.ratios import extrapolated
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.triangle.grid import Grid

#: Makes a method's tables from the walk of its forecast, and from each set of ratios as a Series.
Tabulate: TypeAlias = Callable[[Walk, dict[str, pd.Series]], dict[str, pd.DataFrame]]


class RatioSolution(Solution):
    """A projection by sets of ratios, each named after the option that selects it.

    It has no formula for its errors. `project` gives the increments under any walk.
    """

    no_error = "only by bootstrap"

    def __init__(
        self,
        model: Model[Any],
        grid: Grid,
        ratios: dict[str, Ratios],
        notes: list[str],
        *,
        title: str,
        project: Callable[[Walk], Array],
        tabulate: Tabulate,
    ) -> None:
        self.title = title
        self._ratios = ratios
        self._project = project
        self._tabulate = tabulate
        self._values = {name: np.nan_to_num(each.values) for name, each in ratios.items()}
        increments = project(Walk.of(self._values))[..., 0]
        params = {
            f"{name}[{column}]": value
            for name, each in ratios.items()
            for column, value in zip(each.names, each.values, strict=True)
        }
        mean = np.where(grid.future, increments, np.nan)
        super().__init__(model, grid, Forecast(mean, params=params, notes=notes))

    @property
    def regression(self) -> dict[str, Any]:
        """The statsmodels results of each set of ratios, too slow to make for every `Forecast`."""
        from glmreserve.regression import reporting

        regressions = {}
        for name, ratios in self._ratios.items():
            variance = extrapolated(ratios.fit.variance, np.isfinite(ratios.fit.ratio))
            regressions[name] = reporting.of_ratios(ratios.fit, variance)
        return regressions

    def simulator(self) -> Simulator:
        """Give a bootstrap that refits every set of ratios, as there are no moments to draw on."""
        return JointBootstrap(self.grid, self._ratios, self._project, list(self.params.index))

    def residuals(self) -> dict[str, Residuals]:
        """Give the residuals of each set of ratios, since no regression is of the increments."""
        width = self.model._triangle.shape[1]
        residuals = {}
        for name, ratios in self._ratios.items():
            first_column = width - len(ratios.values)
            effect = partial(self._effect, name)
            residuals[name] = of_ratios(ratios.fit, effect, "value", first_column)
        return residuals

    def _effect(self, name: str, cols: Array, shifts: Array) -> Array:
        """Tell how far shifts of single ratios move the reserve, which is linear in each one."""
        ratios = self._ratios[name]
        slopes = np.zeros(len(ratios.values))
        is_estimated = ratios.values == ratios.fit.ratio  # a selection doesn't move with the data
        for column in np.flatnonzero(is_estimated):
            moved = self._values[name].copy()
            moved[column] += 1
            increments = self._project(Walk.of({**self._values, name: moved}))
            slopes[column] = increments[self.grid.future].sum() - self.reserve
        return slopes[cols] * shifts

    def responsiveness(self) -> Responsiveness:
        """Say that the ultimates follow the latest amounts only where those are developed."""
        is_developed = "average_factors" in self._ratios and "paid_factors" not in self._ratios
        return Responsiveness(credibility=float(is_developed))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the method's working."""
        series = {
            name: pd.Series(ratios.values, ratios.names, copy=True)
            for name, ratios in self._ratios.items()
        }
        return self._tabulate(Walk.of(self._values), series)
