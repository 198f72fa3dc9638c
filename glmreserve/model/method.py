"""The public way to add a method: say what each cell is expected to be, and how sure that is."""

from dataclasses import KW_ONLY, dataclass, field
from typing import dataclass_transform

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast, as_array, moments_of
from glmreserve.model.exposure import ExposureModel
from glmreserve.model.solution import Solution
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_count
from glmreserve.warn import assumption_warning


def _misfit_notes(grid: Grid, mean: Array) -> list[str]:
    """Warn of past means that are far worse than each column's average, as a slip makes them."""
    compared = np.isfinite(grid.incremental + mean)
    actual = np.where(compared, grid.incremental, 0.0)
    counts = compared.sum(axis=0)
    if counts.max(initial=0) < 3:
        return []
    averages = actual.sum(axis=0) / np.maximum(counts, 1)
    miss = np.abs(actual - mean)[compared].sum()
    miss_of_averages = np.abs(actual - averages)[compared].sum()
    if miss <= max(2 * miss_of_averages, 0.5 * np.abs(actual).sum()):
        return []
    return [
        assumption_warning(
            "The method's means miss the past increments by far more than each column's average "
            "does. Check that they are increments, and in the order of the long table."
        )
    ]


class _OwnSolution(Solution):
    """The solution of a user's own method, whose forecast is checked for the usual slips."""

    no_error = "the method gives none"

    def __init__(self, model: Model[Results], grid: Grid, forecast: Forecast) -> None:
        self.title = type(model).__name__
        moments = moments_of(forecast, grid)
        rows = (grid.future.size,)
        df = as_array("df", np.inf if forecast.df is None else forecast.df, (), rows)
        mean = as_array("mean", forecast.mean, rows).reshape(grid.shape)
        notes = list(forecast.notes)
        if forecast.variance is not None and forecast.covariance is None:
            text = "The method gives no covariance, so its error leaves out that of estimation."
            notes.append(assumption_warning(text))
        notes += _misfit_notes(grid, mean)
        params = pd.Series(forecast.params, dtype=float, copy=True)
        checked = Forecast(mean, df=df, params=params, regression=forecast.regression, notes=notes)
        super().__init__(model, grid, checked)
        self.moments = moments

    def facts(self) -> dict[str, str]:
        return {"Model": repr(self.model)}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"parameters": self.params.to_frame("estimate")} if len(self.params) else {}


@dataclass_transform(
    frozen_default=True, eq_default=False, kw_only_default=True, field_specifiers=(field,)
)
@dataclass(frozen=True, eq=False, repr=False)
class Method(ExposureModel[Results]):
    """The base class of your own method. Declare its options as fields, and write `forecast`.

    Its results then have every member of `Results`, and go into `backtest`, `select`, `combine`,
    `report` and `save`. `check_method` tests it.

    Parameters
    ----------
    triangle : Triangle
        The data.
    tail_periods : int, default 0
        Development periods to add to the long table, for a method that can forecast past the data.
    full_exposure : bool, default False
        As for `BornhuetterFerguson`.

    Examples
    --------
    >>> class ColumnMeans(gr.Method):
    ...     last: int = 3
    ...
    ...     def forecast(self, cells):
    ...         recent = cells[cells.observed].groupby("dev").tail(self.last)
    ...         return gr.Forecast(cells.dev.map(recent.groupby("dev").incremental.mean()))
    >>> round(ColumnMeans(gr.datasets.load("raa"), last=5).fit().reserve)
    62293
    """

    triangle: Triangle
    _: KW_ONLY
    tail_periods: int = 0
    full_exposure: bool = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclass(frozen=True, eq=False, repr=False, kw_only=True)(cls)
        # Without these two, an author's own @dataclass(frozen=True) does no harm.
        del cls.__setattr__, cls.__delattr__

    def forecast(self, cells: pd.DataFrame) -> Forecast:
        """Forecast every cell. Raise a `ModelError` for data that the method can't take.

        Parameters
        ----------
        cells : DataFrame
            A copy of the long table, as from `Triangle.to_long`. Take all the data from here: in a
            back-test it holds only what was known then. ``exposure`` covers whole periods.

        Returns
        -------
        Forecast
        """
        raise NotImplementedError(f"{type(self).__name__} must define forecast(self, cells).")

    @property
    def _uses_exposure(self) -> bool:
        return self._grid.exposure is not None

    @classmethod
    def _stored_name(cls) -> str:
        return f"Method {cls.__name__}"  # apart from ours, which may be called the same

    def _fit(self) -> Results:
        check_count("tail_periods", self.tail_periods)
        grid = self._grid.extended(self.tail_periods)
        if grid.uneven:
            raise ModelError(grid.uneven)
        exposure = np.repeat(self._whole_exposure(grid), grid.shape[1])
        try:
            forecast = self.forecast(grid.table.copy().assign(exposure=exposure))
        except (ValueError, ArithmeticError) as error:
            if not self._is_cut:  # the author needs the traceback
                raise
            raise ModelError(f"{type(self).__name__} can't take these data: {error}") from None
        if not isinstance(forecast, Forecast):
            given = type(forecast).__name__
            raise ModelError(f"forecast must return a gr.Forecast, not a {given}.")
        return _OwnSolution(self, grid, forecast).results(Results)
