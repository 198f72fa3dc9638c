"""The public triangle."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd

from glmreserve._text import decimals_for, label
from glmreserve._types import LabelValues
from glmreserve.errors import check_count
from glmreserve.plots import development
from glmreserve.triangle import build
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.periods import Grain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Triangle:
    """An immutable run-off triangle of one measure, with an optional exposure per origin.

    A zero is a value; a missing cell is unknown.

    Parameters
    ----------
    data : DataFrame, 2-D array or list of rows
        One row per origin. Columns are headed by ages, or by valuation years or dates.
    cumulative : bool, default True
        False if the amounts are increments.
    exposure : Series, dict or array, optional
        Premium or another volume. A Series or dict is matched by label.
    grain, dev_grain : {"Y", "H", "Q", "M"}, optional
        Length of an origin period and of a development period. By default they follow from the
        labels and the shape, and are a year where neither tells.

    Examples
    --------
    >>> gr.Triangle([[100, 150, 175], [110, 168], [120]]).latest.tolist()
    [175.0, 168.0, 120.0]
    """

    _grid: Grid
    _source: Mapping[str, str]
    _notes: tuple[str, ...]

    def __init__(
        self,
        data: Any,
        *,
        cumulative: bool = True,
        exposure: LabelValues | None = None,
        grain: Grain | None = None,
        dev_grain: Grain | None = None,
    ) -> None:
        grid = build.from_wide(data, cumulative, exposure, grain, dev_grain)
        vars(self).update(_grid=grid, _source={}, _notes=())

    @classmethod
    def _of(
        cls, grid: Grid, source: Mapping[str, str] | None = None, notes: tuple[str, ...] = ()
    ) -> Self:
        triangle = cls.__new__(cls)
        vars(triangle).update(_grid=grid, _source=source or {}, _notes=notes)
        return triangle

    @classmethod
    def from_long(
        cls,
        df: pd.DataFrame,
        *,
        origin: Hashable,
        value: Hashable,
        dev: Hashable = None,
        valuation: Hashable = None,
        exposure: Hashable | pd.Series = None,
        cumulative: bool = True,
        duplicates: Literal["error", "sum"] = "error",
        grain: Grain | None = None,
        dev_grain: Grain | None = None,
        dayfirst: bool | None = None,
    ) -> Self:
        """Build a triangle from a table with one row per cell.

        Parameters
        ----------
        df : DataFrame
            The rows, in any order. A cell without a row is unknown.
        origin, value : column name
            The origin period and the amount.
        dev, valuation : column name
            Give one: an age, or a valuation date or year.
        exposure : column name or Series, optional
            A column that holds one figure per origin, or a Series by origin.
        cumulative, grain, dev_grain
            As for `Triangle`.
        duplicates : {"error", "sum"}, default "error"
            Refuse a cell that stands twice, or add up its amounts and its exposures.
        dayfirst : bool, optional
            How to read a date such as 01/02/2020, where the column doesn't settle it.

        Returns
        -------
        Triangle
        """
        return cls._of(
            build.from_long(
                df,
                origin=origin,
                value=value,
                dev=dev,
                valuation=valuation,
                exposure=exposure,
                cumulative=cumulative,
                duplicates=duplicates,
                grain=grain,
                dev_grain=dev_grain,
                dayfirst=dayfirst,
            )
        )

    @classmethod
    def from_transactions(
        cls,
        df: pd.DataFrame,
        *,
        origin: Hashable,
        valuation: Hashable,
        value: Hashable,
        grain: Grain = "Y",
        dev_grain: Grain | None = None,
        exposure: LabelValues | None = None,
        dayfirst: bool | None = None,
    ) -> Self:
        """Sum dated payments into a triangle. A period without payments is a zero.

        The latest diagonal is the period of the last payment. If that period isn't over, remove
        it with `drop_diagonals`.

        Parameters
        ----------
        df : DataFrame
            One row per payment.
        origin, valuation, value : column name
            The date of the loss, the date of the payment, and its amount.
        grain, dev_grain : {"Y", "H", "Q", "M"}
            Length of an origin period, and of a development period (the same by default).
        exposure : Series, dict or array, optional
            By origin, labelled like 2019, "2019Q3" or "2019-07".
        dayfirst : bool, optional
            As for `from_long`.

        Returns
        -------
        Triangle
        """
        return cls._of(
            build.from_transactions(
                df,
                origin=origin,
                valuation=valuation,
                value=value,
                grain=grain,
                dev_grain=dev_grain,
                exposure=exposure,
                dayfirst=dayfirst,
            )
        )

    @property
    def shape(self) -> tuple[int, int]:
        """Numbers of origins and of development periods."""
        return self._grid.shape

    @property
    def cumulative(self) -> pd.DataFrame:
        """Cumulative amounts, by origin and development."""
        return self._grid.wide(self._grid.cumulative)

    @property
    def incremental(self) -> pd.DataFrame:
        """Increments, by origin and development."""
        return self._grid.wide(self._grid.incremental)

    @property
    def link_ratios(self) -> pd.DataFrame:
        """Ratios of successive cumulatives, headed by the earlier age. NaN after a zero."""
        amounts = self._grid.cumulative
        earlier = np.where(amounts[:, :-1] == 0, np.nan, amounts[:, :-1])
        return self._grid.wide(amounts[:, 1:] / earlier)

    @property
    def latest(self) -> pd.Series:
        """The latest cumulative amount of each origin."""
        return self._grid.by_origin(self._grid.latest, "latest")

    @property
    def exposure(self) -> pd.Series | None:
        """The exposure of each origin, or None if there is none."""
        volumes = self._grid.exposure
        return None if volumes is None else self._grid.by_origin(volumes, "exposure")

    @property
    def source(self) -> dict[str, str]:
        """Where the data came from and how they were read. Empty if built in Python."""
        return dict(self._source)

    def to_long(self) -> pd.DataFrame:
        """The table that formulas see: one row per cell, observed or not.

        Returns
        -------
        DataFrame
            Columns ``origin``, ``dev``, ``calendar``, ``incremental``, ``cumulative``,
            ``exposure``, ``observed``, ``future``, ``origin_label`` and ``dev_label``. An unknown
            past cell is neither observed nor future.
        """
        return self._grid.table.copy()

    def drop_diagonals(self, k: int = 1) -> Self:
        """The triangle as it stood `k` development periods earlier.

        Parameters
        ----------
        k : int, default 1
            Number of diagonals to remove.

        Returns
        -------
        Triangle
        """
        check_count("k", k)
        return self._until(self._grid.now - k * self._grid.dev_months)

    def as_of(self, valuation: Any) -> Self:
        """The triangle as it stood at a valuation.

        Parameters
        ----------
        valuation : int, float, str or date
            A year (counted to its end), a period such as "2019Q3", a date, or a value of the
            ``calendar`` column.

        Returns
        -------
        Triangle
        """
        return self._until(self._grid.time_of(valuation))

    def _until(self, time: float) -> Self:
        return self._of(self._grid.until(time), self._source, self._notes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the development curve of each origin.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        return development.curves(self.cumulative, ax)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Triangle is immutable. Build a new one from the changed data.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Triangle):
            return NotImplemented
        return self.to_long().equals(other.to_long())

    def __hash__(self) -> int:
        return hash(self.shape)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        """A heading, and the amounts as text."""
        grid = self._grid
        complete = np.isnan(grid.cumulative).sum() <= np.isnan(grid.incremental).sum()
        table = self.cumulative if complete else self.incremental
        if grid.exposure is not None:
            table["exposure"] = grid.exposure
        values = table.to_numpy()
        digits = decimals_for(np.nanmax(np.abs(values))) if np.nansum(values % 1) else 0
        table = table.map(lambda x: "" if np.isnan(x) else f"{x:,.{digits}f}").rename(index=label)
        kind = "Cumulative" if complete else "Incremental"
        return f"{kind} triangle, {grid.shape[0]} origins by {grid.shape[1]} periods", table

    def __repr__(self) -> str:
        heading, table = self._shown()
        return f"{heading}\n{table.to_string(max_rows=40, max_cols=16)}"

    def _repr_html_(self) -> str:
        heading, table = self._shown()
        return f"<p>{heading}</p>{table.to_html(max_rows=60, max_cols=48, border=0)}"
