"""The public way to add a method: say what each cell is expected to be, and how sure that is."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, dataclass_transform

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.errors import ModelError, ReservingWarning
from glmreserve.model.exposure import ExposureModel
from glmreserve.model.method_results import MethodResults
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_count


@dataclass(frozen=True, eq=False)
class Forecast:
    """What a `Method` returns. Arrays have one entry for each row of the long table, in its order.

    A Series or a DataFrame is put back in that order by its index, so don't reset that. Where
    `gradient` and `covariance` are DataFrames, their parameters are matched by name.

    Parameters
    ----------
    mean : array
        The expected increments. Those of the future cells must be finite. Past ones give residuals,
        and may be NaN.
    variance : array, optional
        The process variance of each increment. For cells that aren't independent, give the
        covariance matrix of the future rows. Without it, the results have no errors.
    gradient : array, optional
        Row by parameter: the derivatives of the means.
    covariance : array, optional
        Of the estimated parameters. Without a `gradient`, that of the future rows' means.
    df : float or array, optional
        The degrees of freedom of the estimated variance, which widen the intervals of single cells
        as Student's t does. Without them, the variance counts as known there.
    params : Series or dict, optional
        The estimates, by name.
    regression : object, optional
        For ``fit.regression``, such as the results from statsmodels.
    notes : sequence of str or ReservingWarning, optional
        Text is shown in the summary. A warning, such as ``gr.DataWarning("...")``, is issued too.
    """

    mean: ArrayLike
    variance: ArrayLike | None = None
    _: KW_ONLY
    gradient: ArrayLike | None = None
    covariance: ArrayLike | None = None
    df: ArrayLike | None = None
    params: pd.Series | Mapping[str, float] | None = None
    regression: Any = None
    notes: Sequence[str | ReservingWarning] = ()


@dataclass_transform(
    frozen_default=True, eq_default=False, kw_only_default=True, field_specifiers=(field,)
)
@dataclass(frozen=True, eq=False, repr=False)
class Method(ExposureModel[MethodResults]):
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

    def _fit(self) -> MethodResults:
        check_count("tail_periods", self.tail_periods)
        grid = self._grid.extended(self.tail_periods)
        if grid.uneven:
            raise ModelError(grid.uneven)
        cells = grid.table.copy().assign(
            exposure=np.repeat(self._whole_exposure(grid), grid.shape[1])
        )
        try:
            found = self.forecast(cells)
        except (ValueError, ArithmeticError) as error:
            if not self._is_cut:  # the author needs the traceback
                raise
            raise ModelError(f"{type(self).__name__} can't take these data: {error}") from None
        if not isinstance(found, Forecast):
            raise ModelError(f"forecast must return a gr.Forecast, not a {type(found).__name__}.")
        return MethodResults(self, grid, found)
