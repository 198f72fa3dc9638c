"""Estimates as tables: by origin, by calendar period, by segment, and cell by cell."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.forecast.estimate import Estimate
from glmreserve.results.columns import error_table
from glmreserve.results.core import Core
from glmreserve.results.loss_ratios import loss_ratios
from glmreserve.triangle.time.timeline import TIME_COLUMNS


def _with_ibnr(table: pd.DataFrame, fit: Core) -> pd.DataFrame:
    """Repeat a table's reserves under their own name, where they are IBNR."""
    if fit._basis.noun == "IBNR":
        return table.assign(ibnr=table["reserve"])
    return table


def _sums_table(
    fit: Core, estimates: Sequence[Estimate], rows: Array, index: pd.Index
) -> pd.DataFrame:
    """Give the columns of ``by_origin`` for sums of origins, where `rows` places each origin."""
    basis = fit._basis
    grid = basis.grid

    def summed(values: Array, counted: Array) -> Array:
        sums = np.bincount(rows[counted], values[counted], len(index))
        has_any = np.bincount(rows[counted], minlength=len(index)) > 0
        return np.where(has_any, sums, np.nan)

    latest = summed(grid.latest, ~grid.absent)
    ultimate = latest + [estimate.mean for estimate in estimates]
    table = error_table(estimates, index, latest=latest, ultimate=ultimate)
    if basis.case is not None:
        case = summed(basis.case, np.isfinite(basis.case))
        table = table.assign(paid=latest, case=case, ibnr=table["reserve"] - case)
    table = _with_ibnr(table, fit)
    if np.isnan(basis.volumes).all() or grid.kind == "count":
        return table
    return table.assign(loss_ratio=loss_ratios(basis, fit._forecast.ultimates, rows, len(index)))


def origin_table(fit: Core) -> pd.DataFrame:
    """Give the table of ``by_origin``."""
    table = _sums_table(fit, fit._forecast.by_origin, *fit._grid.origin_groups)
    more = fit._record.origin_columns()
    return table if more is None else pd.concat([table, more], axis=1)


def total_row(fit: Core) -> pd.DataFrame:
    """Give the total, with the columns of ``by_origin``."""
    rows = np.zeros(fit._grid.shape[0], dtype=int)
    return _sums_table(fit, [fit._forecast.total], rows, pd.Index(["Total"], name="origin"))


def segment_table(fit: Core) -> pd.DataFrame:
    """Give the table of ``by_segment``."""
    forecast = fit._forecast
    table = _sums_table(fit, forecast.by_segment, forecast.stack.owner, forecast.stack.index)
    return table.assign(allocated_se=forecast.allocated(forecast.total.se, table["se"].to_numpy()))


def calendar_table(fit: Core, named: bool = False) -> pd.DataFrame:
    """Give the table of ``by_calendar``."""
    grid = fit._grid
    index = grid.future_calendar
    if named:
        names = [grid.timeline.period_name(time) for time in grid.future_times.tolist()]
        index = pd.Index(names, name="period")
    return _with_ibnr(error_table(fit._forecast.by_period, index), fit)


def all_tables(fit: Core) -> dict[str, pd.DataFrame]:
    """Give the tables by origin and by calendar period, the method's own, and any by segment."""
    with np.errstate(all="ignore"):
        own = fit._record.tables()
    tables = {"by_origin": origin_table(fit), "by_calendar": calendar_table(fit), **own}
    if fit._basis.segments:
        tables["by_segment"] = segment_table(fit)
    return tables


def cell_table(fit: Core) -> pd.DataFrame:
    """Give the long table with the fitted values. A book's is as wide as its widest segment."""
    table = fit._record.long_table().assign(fitted=fit._forecast.fitted.ravel())
    return table[sorted(table, key=lambda name: name in TIME_COLUMNS)]


def completed_table(fit: Core) -> pd.DataFrame:
    """Give the cumulative square, with forecasts past the known amounts."""
    grid = fit._grid
    projected = grid.latest[:, None] + grid.filled(fit._forecast.mean).cumsum(axis=1)
    return grid.wide(np.where(grid.future, projected, grid.cumulative))


def sheets_of(fit: Core) -> dict[str, pd.DataFrame]:
    """Give every table that an export holds."""
    sheets = {"total": total_row(fit), **all_tables(fit), "completed": completed_table(fit)}
    sheets["by_calendar"]["period"] = calendar_table(fit, named=True).index
    return sheets
