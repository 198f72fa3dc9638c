"""How a method's `Forecast` becomes results, and what a built-in method may add to it."""

import inspect
from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.base import CellForecast, Distribution
from glmreserve.forecast.moments import Moments, MomentSimulator
from glmreserve.forecast.prediction import past_variances
from glmreserve.forecast.runs import Simulator
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast, moments_of
from glmreserve.model.record import ModelRecord, basis_of
from glmreserve.model.segment import segment_results
from glmreserve.regression.diagnosis.residuals import Residuals, freedom
from glmreserve.regression.identify import column_basis
from glmreserve.results.core import Core
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.warn import note_of

R = TypeVar("R", bound=Results)


class Solution(CellForecast, ModelRecord):
    """A method's `Forecast` on a grid, which is both the forecast and the record of its results.

    Every member has a default that follows from the `Forecast` alone, and that is all that a
    user's method needs. A built-in method gives a `Forecast` too, whose arrays may be by origin
    and development, and overrides only what that can't express:

    - `variances`, where the cells depend on each other and their matrix would be too large;
    - `simulator`, for a bootstrap that refits, whose keywords are its options;
    - `regression` and `params`, so that they are made only when they are asked for;
    - `residuals`, where the regression isn't of the increments;
    - what else `Record` lists for the summary and the review, such as `facts` and `tables`.
    """

    distribution: Distribution = "normal"  #: of a single cell

    def __init__(self, model: Model[Any], grid: Grid, forecast: Forecast) -> None:
        super().__init__(grid, np.asarray(forecast.mean).reshape(grid.shape))
        self.model = model
        self.notes = [note if isinstance(note, str) else note_of(note) for note in forecast.notes]
        self.moments: Moments | None = None
        if forecast.variance is not None:
            self.moments = moments_of(forecast, grid)
        self._given = forecast

    def results(self, kind: type[R]) -> R:
        """Make the results. Their class may add members that only this method has."""
        return kind(self, basis_of(self.model, self.grid), self)

    @property
    def regression(self) -> Any:
        """What the method gave as its regression, or None."""
        return self._given.regression

    @property
    def params(self) -> pd.Series:
        """The estimates that the method gave."""
        return pd.Series(self._given.params, dtype=float, copy=True)

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give those that follow from the forecast's variance, gradient and covariance."""
        if self.moments is None:
            return super().variances(weights)
        return self.moments.variances(weights)

    def past_variances(self) -> Array:
        """Give those that follow from the forecast's moments, or else from the residuals."""
        if self.moments is None:
            return past_variances(self.residuals(), self.grid.shape)
        return self.moments.cell_variances().reshape(self.grid.shape)

    def cell_distribution(self) -> tuple[Distribution, Array | float]:
        """Name the method's `distribution`, with the degrees of freedom of its forecast."""
        df = np.asarray(np.inf if self._given.df is None else self._given.df, dtype=float)
        return self.distribution, df.reshape(self.grid.shape) if df.ndim else float(df)

    def simulator(self) -> Simulator:
        """Give what draws the replicates. By default it draws from the forecast's two moments."""
        if self.moments is None or not self.moments.is_known:
            raise ModelError(f"{self.title} gives no variance, so it can't be simulated.")
        return MomentSimulator(self.mean, self.moments)

    def simulator_with(self, options: Mapping[str, Any]) -> Simulator:
        """Call `simulator` with the user's options, and refuse any that it doesn't take."""
        if options:
            accepted = list(inspect.signature(self.simulator).parameters)
            unknown = [name for name in options if name not in accepted]
            if unknown:
                raise ModelError(
                    f"The bootstrap of {type(self.model).__name__} has no option "
                    f"{listed(unknown)}. It takes "
                    f"{listed(['n', 'seed', 'n_jobs', 'progress', *accepted], 12)}."
                )
        return self.simulator(**options)

    def residuals(self) -> dict[str, Residuals]:
        """Give the increments' residuals, with the influence of a regression with their moments."""
        moments = self.moments or moments_of(self._given, self.grid)
        actual = self.grid.incremental.ravel()
        fitted = self.fitted.ravel()
        has_variance = np.isfinite(moments.past_variance).any()
        # For want of better, a variance that isn't given is as in the over-dispersed Poisson.
        variance = moments.past_variance if has_variance else np.abs(fitted)
        used = np.isfinite(actual + fitted) & (variance > 0)
        spread = np.sqrt(variance[used])
        pearson = (actual - fitted)[used] / spread
        design = np.nan_to_num(moments.loadings[used]) / spread[:, None]
        scale = 1.0
        if not has_variance:
            design = np.zeros(design.shape)
            scale = float(np.mean(pearson**2))
        basis = column_basis(design)
        leverage = (basis**2).sum(axis=1)
        influence = np.full(len(pearson), np.nan)
        if design.any():
            reserve_loadings = moments.loadings[moments.future].sum(axis=0)
            influence = -(design @ reserve_loadings) * pearson / freedom(leverage)
        rows, cols = np.divmod(np.flatnonzero(used), self.grid.shape[1])
        residuals = Residuals(
            rows,
            cols,
            actual=actual[used],
            fitted=fitted[used],
            unit_variance=spread**2,
            scale=scale,
            leverage=leverage,
            design=basis,
            influence=influence.copy,
            pull=fitted[used] / spread,
        )
        return {"": residuals}

    # What a model of a whole book supplies.

    def segment_shares(self, name: Hashable) -> Array:
        """Give numbers in proportion to one segment's development pattern."""
        raise NotImplementedError

    def segment_residuals(self, name: Hashable) -> dict[str, Residuals]:
        """Give one segment's residuals, on its own grid."""
        raise NotImplementedError

    def segment(self, results: Core, name: Hashable) -> Core:
        """Give one segment's part of the results."""
        return segment_results(results, name, self.segment_shares(name), self.segment_residuals)
