"""What judges the regression behind any results: its residuals, its tests and their plots."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve.errors import ModelError
from glmreserve.notes import say, segment_name
from glmreserve.plots import diagnostics
from glmreserve.regression.diagnosis.checks import Check, residual_checks
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.results.core import Core
from glmreserve.results.display import Table
from glmreserve.triangle.grid import Grid
from glmreserve.validation import check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLACE = ["origin", "dev", "calendar", "origin_label", "dev_label"]
_KINDS = ("pearson", "deviance", "studentised", "leverage", "cooks_distance")
_CHECK_COLUMNS = ["statistic", "expected", "variance", "p_value", "alarm", "advice"]


def _cells_with(residuals: Residuals, grid: Grid) -> pd.DataFrame:
    """Give the rows of the long table that a regression used, with their residuals."""
    table = grid.table[_PLACE].iloc[residuals.rows * grid.shape[1] + residuals.cols]
    return table.assign(
        actual=residuals.actual,
        fitted=residuals.fitted,
        raw=residuals.actual - residuals.fitted,
        **{kind: getattr(residuals, kind) for kind in _KINDS},
    )


def residual_table(fit: Core) -> pd.DataFrame:
    """Give the table of `Results.residuals`."""
    if fit._basis.segments:
        return _book_residual_table(fit)
    record = fit._record.regression_record
    tables = []
    with np.errstate(all="ignore"):
        for name, residuals in record.residuals().items():
            table = _cells_with(residuals, record.grid)
            table["influence"] = residuals.influence() + 0.0  # adding zero clears a negative zero
            if name:
                table["regression"] = name
            tables.append(table)
    return pd.concat(tables)


def _book_residual_table(book: Core) -> pd.DataFrame:
    stack = book._forecast.stack
    width = stack.shape[1]
    tables = []
    first_cells = []  # of each residual's origin, in the book's long table
    columns = []
    for name, rows in stack.rows.items():
        segment = book._segment(name)
        table = residual_table(segment)
        # The regression behind a view or a selection may have other columns than it has.
        origins, cols = np.divmod(table.index, segment._record.regression_record.grid.shape[1])
        tables.append(table)
        first_cells.append((rows.start + origins) * width)
        columns.append(cols)
    starts = np.concatenate(first_cells)
    cols = np.concatenate(columns)
    whole = pd.concat(tables, ignore_index=True)
    whole["segment"] = stack.table["segment"].take(starts).to_numpy()
    return whole.set_axis(starts + cols) if (cols < width).all() else whole


def _check_row(check: Check, level: float) -> tuple[Any, ...]:
    alarm = check.p_value < 1 - level
    if np.isnan(check.p_value):
        advice = f"These data and this model leave nothing to test for {check.subject}."
    elif alarm:
        advice = str(check.advice)
    else:
        advice = f"No sign of {check.subject}."
    return check.statistic, check.expected, check.variance, check.p_value, alarm, advice


def check_table(fit: Core, level: float) -> pd.DataFrame:
    """Give the table of `Results.check`."""
    record = fit._record.regression_record
    stored = record.stored_checks(level)
    if stored is not None:
        return Table(stored)
    if segments := fit._basis.segments:
        tables = {segment_name(name): check_table(fit._segment(name), level) for name in segments}
        return Table(pd.concat(tables, names=["segment"]))
    with np.errstate(all="ignore"):
        checks = record.checks()
        for name, residuals in record.residuals().items():
            for test, check in residual_checks(residuals, record.grid).items():
                checks[f"{name}: {test}" if name else test] = check
    rows = [_check_row(check, level) for check in checks.values()]
    return Table(rows, pd.Index(list(checks), name="test"), _CHECK_COLUMNS)


def _with_labels(table: pd.DataFrame, residuals: Residuals, grid: Grid) -> pd.DataFrame:
    """Put the user's labels, in their order, in the place of a residual table's three axes."""
    times, places = np.unique(grid.time[residuals.rows, residuals.cols], return_inverse=True)
    periods = [grid.timeline.period_name(time) for time in times.tolist()]
    return table.assign(
        origin=pd.Categorical.from_codes(residuals.rows, grid.origins),
        dev=pd.Categorical.from_codes(residuals.cols, grid.devs[: grid.shape[1] - grid.tail]),
        calendar=pd.Categorical.from_codes(places, periods),
    )


def residual_page(
    fit: Core,
    panel: str | None = None,
    ax: "Axes | None" = None,
    regression: Any = None,
    *,
    brief: bool = False,
) -> Any:
    """Draw `Results.plot_diagnostics`, or with `brief` a strip of three of its panels."""
    if segments := fit._basis.segments:
        if regression is None:
            regression = segments[0]
        if regression not in segments:
            raise ModelError(
                say("{regression} must be a segment: {}.", listed(segments, last="or"))
            )
        return residual_page(fit._segment(regression), panel, ax, brief=brief)
    record = fit._record.regression_record
    with np.errstate(all="ignore"):
        by_name = record.residuals()
        check_choice("regression", regression, [None, *filter(None, by_name)])
        name = regression or next(iter(by_name))
        residuals = by_name[name]
        table = _with_labels(_cells_with(residuals, record.grid), residuals, record.grid)
        link_ratios = None if brief or panel else record.link_ratio_tables()
    if panel is not None:
        return diagnostics.single(table, panel, residuals.response, ax)
    title = f"{fit._record.title}: {name}" if name else fit._record.heading
    if brief:
        return diagnostics.strip(table, title, residuals.response)
    return diagnostics.page(table, title, residuals.response, link_ratios)
