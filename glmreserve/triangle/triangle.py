"""The public triangle."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from glmreserve._types import LabelValues, When
from glmreserve.errors import DataError
from glmreserve.notes import say
from glmreserve.plots import development
from glmreserve.triangle import arithmetic, display
from glmreserve.triangle.averages import averages_of
from glmreserve.triangle.building import frames, segments, tables
from glmreserve.triangle.building.options import Options
from glmreserve.triangle.building.transactions import Payments
from glmreserve.triangle.grid import DATA_COLUMNS, Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.regrain import coarsened
from glmreserve.triangle.vocabulary import Grain, Kind
from glmreserve.validation import check_count
from glmreserve.warn import issue

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Triangle:
    """An immutable run-off triangle of one measure, with an optional exposure per origin.

    A zero is a value; a missing cell is unknown.

    Parameters
    ----------
    data : DataFrame, 2-D array, list of rows or Triangle
        One row per origin. Columns are headed by ages, or by valuation years or dates. A table
        of polars or Arrow, or a list of dicts, has its origins in a column. A triangle is
        copied with another `kind` or `exposure`.
    cumulative : bool, default True
        False if the amounts are increments.
    exposure : Series, dict or array, optional
        Premium or another volume. A Series or dict is matched by label.
    grain, dev_grain : {"Y", "H", "Q", "M"}, optional
        Length of an origin period and of a development period. By default they follow from the
        labels and the shape, and are a year where neither tells. Data in shorter periods are
        added up, as by `to_grain`.
    as_of : date or str, optional
        The date that the data run to, such as "2024-09-30". By default the labels tell.
    year_end : int or str, optional
        The month that ends a fiscal year, such as 6 or "June".
    kind : {"paid", "incurred", "count"}, optional
        What the amounts are. On incurred amounts a fit's reserve is the IBNR.

    Notes
    -----
    ``+``, ``-``, ``*`` and ``/`` work on the cumulative amounts, with another triangle, a number,
    or a Series by origin.

    Examples
    --------
    >>> gr.Triangle([[100, 150, 175], [110, 168], [120]]).latest.tolist()
    [175.0, 168.0, 120.0]
    """

    _grid: Grid
    _source: Mapping[str, str]
    # With these, numpy and pandas leave `series * triangle` to us.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(
        self,
        data: Any,
        *,
        cumulative: bool = True,
        exposure: LabelValues | None = None,
        grain: Grain | None = None,
        dev_grain: Grain | None = None,
        as_of: When = None,
        year_end: int | str | None = None,
        kind: Kind | None = None,
    ) -> None:
        options = Options(cumulative, grain, dev_grain, None, as_of, year_end, kind)
        if isinstance(data, Triangle):
            vars(self).update(_grid=data._redeclared(options, exposure), _source=data._source)
            return
        grid = tables.from_wide(data, exposure, options).settled()
        vars(self).update(_grid=grid, _source={})
        issue(self._notes)

    def _redeclared(self, options: Options, exposure: LabelValues | None) -> Grid:
        """Copy the grid with another kind or exposure, and refuse any other option."""
        if options != Options(kind=options.kind):
            raise DataError(
                say("A triangle takes only another {kind} or {exposure}."),
                "Use its to_grain or as_of, or build it again from its data.",
            )
        grid = replace(self._grid, kind=options.kind or self.kind)
        if exposure is None:
            return grid
        exposures = by_label(exposure, grid.origins, "exposure", "origin")
        return replace(grid, exposure=exposures, covered=None)

    @classmethod
    def _of(cls, grid: Grid, source: Mapping[str, str] | None = None) -> Self:
        """Wrap a finished grid, without issuing its warnings."""
        triangle = cls.__new__(cls)
        vars(triangle).update(_grid=grid, _source=source or {})
        return triangle

    @classmethod
    def _built(cls, grid: Grid) -> Self:
        """Wrap a grid that has just been built, and issue its warnings."""
        triangle = cls._of(grid)
        issue(triangle._notes)
        return triangle

    @property
    def _notes(self) -> tuple[str, ...]:
        """The notes on the data, each with its category and its advice."""
        return self._grid.data_notes

    @classmethod
    def from_long(
        cls,
        df: pd.DataFrame,
        *,
        origin: Hashable | list[Hashable],
        value: Hashable,
        dev: Hashable = None,
        valuation: Hashable | list[Hashable] = None,
        exposure: Hashable | pd.Series = None,
        cumulative: bool = True,
        duplicates: Literal["error", "sum"] = "error",
        grain: Grain | None = None,
        dev_grain: Grain | None = None,
        dayfirst: bool | None = None,
        as_of: When = None,
        year_end: int | str | None = None,
        kind: Kind | None = None,
        claim: Hashable = None,
    ) -> Self:
        """Build a triangle from a table with one row per cell.

        Parameters
        ----------
        df : DataFrame or list of dicts
            The rows, in any order, of pandas, polars or Arrow. A cell without a row is unknown.
        origin, value : column name
            The origin period and the amount. A period in two columns is ``["year", "quarter"]``.
        dev, valuation : column name
            Give one: an age, or a valuation date or year.
        exposure : column name or Series, optional
            A column that holds one figure per origin, or a Series by origin.
        cumulative, grain, dev_grain, as_of, year_end, kind
            As for `Triangle`. The name of the `value` column gives the kind, where it tells.
        duplicates : {"error", "sum"}, default "error"
            Refuse a cell that stands twice, or add up its amounts and its exposures.
        dayfirst : bool, optional
            How to read a date such as 01/02/2020, where the column doesn't settle it.
        claim : column name, optional
            What names a claim, where the rows are single claims' amounts to date. One that is
            absent from later valuations is carried forward. A column such as ``claim_id`` by
            default.

        Returns
        -------
        Triangle
        """
        options = Options(cumulative, grain, dev_grain, dayfirst, as_of, year_end, kind, duplicates)
        columns: dict[str, Any] = {
            "origin": origin,
            "value": value,
            "dev": dev,
            "claim": claim,
            "valuation": valuation,
            "exposure": exposure,
        }
        frame = frames.long_frame(df)

        def grid_of(rows: pd.DataFrame) -> Grid:
            return tables.from_long(rows, options, **columns).settled()

        others = segments.other_columns(frame, columns.values())
        return cls._built(segments.one_segment(frame, others, grid_of, "Portfolio.from_long"))

    @classmethod
    def from_transactions(
        cls,
        df: pd.DataFrame,
        *,
        origin: Hashable | list[Hashable],
        valuation: Hashable | list[Hashable],
        value: Hashable,
        grain: Grain = "Y",
        dev_grain: Grain | None = None,
        exposure: LabelValues | None = None,
        dayfirst: bool | None = None,
        as_of: Any = None,
        year_end: int | str | None = None,
        kind: Kind | None = None,
    ) -> Self:
        """Sum dated payments into a triangle. A period without payments is a zero.

        Diagonals count back from the valuation, so payments to September give the yearly ages
        9, 21, 33 and so on.

        Parameters
        ----------
        df : DataFrame or list of dicts
            One row per payment.
        origin, valuation, value : column name
            The date of the loss, the date of the payment, and its amount.
        grain, dev_grain : {"Y", "H", "Q", "M"}
            Length of an origin period, and of a development period (the same by default).
        exposure : Series, dict or array, optional
            By origin, labelled like 2019, "2019/20", "2019Q3" or "2019-07".
        dayfirst, year_end, kind
            As for `from_long`.
        as_of : date or str, optional
            The date that the data run to. By default the end of the last payment's month, or of
            its period where a gap of that length is ordinary in these data.

        Returns
        -------
        Triangle
        """
        options = Options(False, grain, dev_grain, dayfirst, as_of, year_end, kind)
        frame = frames.long_frame(df)
        payments = Payments.of(frame, options, origin=origin, valuation=valuation, value=value)
        return cls._built(payments.dated().draft(exposure).settled())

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
        exposure = self._grid.exposure
        return None if exposure is None else self._grid.by_origin(exposure, "exposure")

    @property
    def kind(self) -> Kind | None:
        """What the amounts are: "paid", "incurred" or "count". None if nothing has said."""
        return self._grid.kind

    @property
    def valuation_date(self) -> pd.Timestamp | None:
        """The date of the latest diagonal. None if the labels give no dates, and no `as_of` did."""
        return self._grid.timeline.date(self._grid.now)

    @property
    def ages(self) -> pd.Series:
        """The months from the start of an origin to each development period's valuation."""
        return self._grid.by_dev(self._grid.timeline.ages(self.shape[1]), "age_months")

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, doubted or changed in building the triangle. Every fit repeats it."""
        return tuple(map(str, self._notes))

    @property
    def source(self) -> dict[str, str]:
        """Where the data came from and how they were read. Empty if built in Python."""
        return dict(self._source)

    def averages(self) -> pd.DataFrame:
        """The usual averages of the link ratios, shown under them.

        Returns
        -------
        DataFrame
            The rows ``volume-weighted``, ``simple``, ``last 3``, ``last 5``, ``without high and
            low`` and ``median``. Any of them can be passed as ``factors=``. All but the second
            and the last are weighted by volume.

        Examples
        --------
        >>> tri = gr.datasets.load("raa")
        >>> round(gr.ChainLadder(tri, factors=tri.averages().loc["last 3"]).fit().reserve)
        55892
        """
        return averages_of(self._grid, self.link_ratios)

    def to_long(self) -> pd.DataFrame:
        """The table that formulas see: one row per cell, observed or not.

        Returns
        -------
        DataFrame
            Columns ``origin``, ``dev``, ``calendar``, ``incremental``, ``cumulative``,
            ``exposure``, ``observed``, ``future``, ``origin_label``, ``dev_label`` and
            ``age_months``. An unknown past cell is neither observed nor future. With a
            `valuation_date` there are ``origin_year``, ``calendar_year``, ``origin_date`` (its
            first day) and ``calendar_date`` (the cell's valuation) too.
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

    def as_of(self, valuation: When) -> Self:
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
        """Cut the triangle at a time of its grid."""
        return self._of(self._grid.until(time), self._source)

    def to_grain(
        self,
        grain: Grain | None = None,
        dev_grain: Grain | None = None,
        *,
        year_end: int | str | None = None,
    ) -> Self:
        """The triangle in longer periods. Diagonals count back from the valuation.

        Parameters
        ----------
        grain : {"Y", "H", "Q", "M"}, optional
            The length of an origin period. As it is by default.
        dev_grain : {"Y", "H", "Q", "M"}, optional
            The length of a development period. The same as `grain` by default.
        year_end : int or str, optional
            The month that ends a fiscal year. The triangle's own by default.

        Returns
        -------
        Triangle
            Exposures are added up with their origins. A diagonal that was never valued is
            interpolated, with a warning.
        """
        grid = self._grid
        options = Options(grain=grain, dev_grain=dev_grain, year_end=year_end)
        months = options.origin_months or grid.origin_months
        step = options.dev_months or options.origin_months or grid.dev_months
        return self._changed(coarsened(grid, months, step, options.last_month))

    def _changed(self, grid: Grid, *others: "Triangle") -> Self:
        """Wrap a grid that was made from this triangle and `others`, and issue its new warnings."""
        triangle = self._of(grid, self._source)
        issued = list(self._notes)
        for other in others:
            issued += other._notes
        issue(note for note in triangle._notes if note not in issued)
        return triangle

    def _combined(self, sign: str, other: object, swapped: bool = False) -> Self:
        """Work out ``self <sign> other``, or the other way round if `swapped`."""
        if isinstance(other, Triangle):
            return self._changed(arithmetic.combined(self._grid, sign, other._grid, swapped), other)
        if not isinstance(other, Real | pd.Series | dict):
            raise TypeError(
                f"A triangle takes {sign} with a triangle, a number or a Series by origin, not "
                f"with a {type(other).__name__}."
            )
        return self._changed(arithmetic.combined(self._grid, sign, other, swapped))

    def __add__(self, other: "Operand") -> Self:
        return self._combined("+", other)

    def __sub__(self, other: "Operand") -> Self:
        return self._combined("-", other)

    def __mul__(self, other: "Operand") -> Self:
        return self._combined("*", other)

    def __truediv__(self, other: "Operand") -> Self:
        return self._combined("/", other)

    def __rsub__(self, other: "Operand") -> Self:
        return self._combined("-", other, swapped=True)

    def __rtruediv__(self, other: "Operand") -> Self:
        return self._combined("/", other, swapped=True)

    __radd__ = __add__
    __rmul__ = __mul__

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

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Triangle is immutable. Build a new one from the changed data.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Triangle):
            return NotImplemented
        ours, theirs = self._grid, other._grid
        if not np.array_equal(ours.cumulative, theirs.cumulative, equal_nan=True):
            return False
        same_table = ours.table[DATA_COLUMNS].equals(theirs.table[DATA_COLUMNS])
        same_ages = ours.timeline.first_age == theirs.timeline.first_age
        return same_table and same_ages and ours.months_after(theirs) == 0

    def __hash__(self) -> int:
        return hash(self.shape)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        """Write a heading, and the amounts as a table of text."""
        return display.heading_and_table(self._grid)

    def __repr__(self) -> str:
        return display.as_text(self._grid)

    def _repr_html_(self) -> str:
        return display.as_html(self._grid)


Operand: TypeAlias = Triangle | float | pd.Series
