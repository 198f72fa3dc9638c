"""The members of `Results` that give its figures as estimates, tables and a plot."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve._text import capital, number
from glmreserve._types import CellValues
from glmreserve.errors import ModelError
from glmreserve.forecast.estimate import Estimate
from glmreserve.formula.expressions import future_weights
from glmreserve.plots import reserves
from glmreserve.results.discounting import Rate, Timing, present_weights
from glmreserve.results.segments import Segments
from glmreserve.results.summary import Exported, Summary
from glmreserve.results.tables import as_named, error_table, origin_table, total_row, with_ibnr
from glmreserve.triangle.time.timeline import TIME_COLUMNS
from glmreserve.validation import check_number
from glmreserve.warn import issue, quietly

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Figures(Segments, Exported):
    """Written once, on the future cells."""

    def estimate(
        self, weights: CellValues, *, variables: Mapping[str, object] | None = None
    ) -> Estimate:
        """Estimate any weighted sum of future cells.

        Parameters
        ----------
        weights : str or array
            An expression over `cells`, a table shaped like `completed`, or one value for each row
            of `cells` or for each future cell. Weights on past cells are ignored.
        variables : dict, optional
            Values for names in the expression, before those of your own variables.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> fit = gr.ChainLadder(gr.datasets.load("taylor_ashe")).fit()
        >>> round(fit.estimate("calendar <= 2012").mean)
        9405930
        """
        values, notes = future_weights(weights, self._all_cells(), self._grid, variables)
        issue(notes)
        return replace(self._estimates(values[None, :])[0], note=" ".join(notes))

    def predict(self, level: float = 0.95) -> pd.DataFrame:
        """Forecast every cell, past and future, with a prediction interval.

        Parameters
        ----------
        level : float, default 0.95
            The probability that an interval covers its cell.

        Returns
        -------
        DataFrame
            `cells`, with the ``se``, ``low`` and ``high`` of each increment. A past cell's are
            those of a new outcome in its place. After a `bootstrap`, the future cells' come from
            the replicates. They are NaN where the method has no formula for them.

        Examples
        --------
        >>> table = gr.GLM(gr.datasets.load("taylor_ashe")).fit().predict(0.9)
        >>> bool((table.low < table.fitted).all() and (table.fitted < table.high).all())
        True
        """
        check_number("level (such as 0.95)", level, 0, 1, strict=True)
        ends = np.array([1 - level, 1 + level]) / 2
        se, quantiles = self._forecasts(np.ones(self._grid.shape, dtype=bool), ends)
        table = self._all_cells().assign(se=se, low=quantiles[:, 0], high=quantiles[:, 1])
        return table[self._grid.real.ravel()]

    def present_value(
        self, rate: Rate | None = None, *, timing: Timing = "middle", discount: Rate | None = None
    ) -> Estimate:
        """The discounted reserve.

        Parameters
        ----------
        rate, discount : float, sequence, Series, dict or callable
            A yearly rate such as 0.03, or yearly spot rates: for years 1, 2, ..., by term in
            years, or as a function of the term. A curve is linear between its terms. Give either
            name.
        timing : {"middle", "end", "start"}, default "middle"
            When in each development period its payments are made.

        Returns
        -------
        Estimate
            Its ``note`` states the assumptions.

        Examples
        --------
        >>> round(gr.ChainLadder(gr.datasets.load("raa")).fit().present_value(0.03).mean)
        49101
        """
        if (rate is None) == (discount is None):
            raise ModelError("Give one rate, as in present_value(0.03).")
        weights, notes = present_weights(self._grid, discount if rate is None else rate, timing)
        issue(notes)
        return replace(self._estimates(weights[None, :])[0], note=" ".join(notes))

    def by_origin(self) -> pd.DataFrame:
        """Reserves and errors by origin.

        Returns
        -------
        DataFrame
            ``latest``, ``ultimate``, ``reserve``, ``se``, ``process_se``, ``parameter_se`` and
            ``cv``, with no total row. On incurred amounts ``ibnr`` repeats the reserve under its
            own name, and `unpaid` gives ``paid``, ``case`` and ``ibnr``. With an exposure there is
            the ultimate ``loss_ratio``.
        """
        return origin_table(self)

    def by_calendar(self, *, named: bool = False) -> pd.DataFrame:
        """Cash flows and errors by future calendar period.

        Parameters
        ----------
        named : bool, default False
            Index the rows by the periods' names, such as "2025Q1", and not like the ``calendar``
            column.

        Returns
        -------
        DataFrame
            ``reserve``, its errors and ``cv``, as in `by_origin`, and ``ibnr`` on incurred amounts.
        """
        grid, index = self._grid, self._grid.future_calendar
        if named:
            names = map(grid.timeline.period_name, grid.future_times.tolist())
            index = pd.Index(list(names), name="period")
        return with_ibnr(error_table(self._periods, index), self)

    def _all_cells(self) -> pd.DataFrame:
        table = self._table().assign(fitted=self._fitted.ravel())
        return table[sorted(table, key=lambda name: name in TIME_COLUMNS)]

    @property
    def cells(self) -> pd.DataFrame:
        """The long table, with the expected increment in ``fitted`` (NaN where there is none)."""
        return self._all_cells()[self._grid.real.ravel()].copy()

    @property
    def completed(self) -> pd.DataFrame:
        """The cumulative square: known amounts, and forecasts past them."""
        grid = self._grid
        projected = grid.latest[:, None] + grid.filled(self._mean).cumsum(axis=1)
        return grid.wide(np.where(grid.future, projected, grid.cumulative))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of the fit by name: the reserves, the cash flows and the method's working."""
        with np.errstate(all="ignore"):
            working = self._working()
        working |= {"by_segment": self.by_segment()} if self.segments else {}
        return {"by_origin": self.by_origin(), "by_calendar": self.by_calendar(), **working}

    def _sheets(self) -> dict[str, pd.DataFrame]:
        sheets = {"total": total_row(self), **self.tables, "completed": self.completed}
        sheets["by_calendar"]["period"] = self.by_calendar(named=True).index
        return sheets

    def summary(self) -> Summary:
        """The main figures and tables, with every warning.

        Returns
        -------
        Summary
            Text when printed, and HTML in a notebook.
        """
        return _summary_of(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the latest amount and the reserve of each origin, with 95% intervals.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        table = self.by_origin()
        table[["low", "high"]] = [e.interval(method=e._safe_method) for e in self._origins]
        return reserves.by_origin(table, self._heading, capital(self._noun), ax)


def _summary_of(fit: Figures) -> Summary:
    """The main figures and tables, with every note."""
    total, tables, grid, noun = fit.total, fit.tables, fit._grid, fit._noun
    facts = {"Valuation": grid.valuation} if grid.timeline.dated else {}
    facts |= {"Amounts": grid.kind} if grid.kind and fit._case is None else {}
    facts |= {**fit._facts(), capital(noun): number(total.mean)}
    if fit._part_earned:
        facts[capital(noun)] += " (whole origin periods)"
    if fit._case is not None:
        case = float(np.nansum(fit._case))
        facts["Made up of"] = f"case reserves {number(case)}, IBNR {number(total.mean - case)}"
    if np.isnan(total.se):
        facts["Standard error"] = fit._no_error
    else:
        with quietly():
            low, high = total.interval()
        how = "; ".join(filter(None, [fit._interval_name(), fit._caveat]))
        facts["Standard error"] = (
            f"{number(total.se)} (process {number(total.process_se)}, "
            f"parameter {number(total.parameter_se)})"
        )
        facts["95% interval"] = f"{number(low)} to {number(high)} ({how})"
    facts |= fit._segment_facts()
    if fit._part_earned:
        earned = fit._earned_total()
        error = "" if np.isnan(earned.se) else f", standard error {number(earned.se)}"
        facts[f"Earned {noun}"] = f"{number(earned.mean)} (claims that have occurred{error})"
    facts["Next period"] = number(fit.next_period.mean)
    if grid.timeline.start is not None:
        facts["Next period"] += f" ({grid.timeline.period_name(grid.now + grid.dev_months)})"
    total_line = total_row(fit)
    origins = pd.concat([tables.pop("by_origin")[total_line.columns], total_line]).dropna(
        axis=1, how="all"
    )
    del tables["by_calendar"]
    shown = {
        name.replace("_", " ").capitalize(): table
        for name, table in tables.items()
        if table.columns.name != "dev"  # whole squares are too wide
    }
    shown = {"By origin": as_named(origins, noun), **shown}
    if fit.segments:
        shown = {
            "By segment": as_named(shown.pop("By segment").dropna(axis=1, how="all"), noun),
            **shown,
        }
    return Summary(fit._title, facts, shown, [*fit._notes, *total._doubts()])
