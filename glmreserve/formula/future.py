"""The weights that a question gives to the future cells, from an expression or an array."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula.cell_values import cell_array
from glmreserve.formula.doubts import doubts
from glmreserve.formula.evaluation import evaluate
from glmreserve.formula.places import COUNTERS, ranges
from glmreserve.formula.variables import Scope, names_in
from glmreserve.notes import say
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack, stacked
from glmreserve.warn import assumption_warning

# The columns that change over the periods in which one tail column is paid.
_MOVING_COLUMNS = {"calendar", "calendar_year", "calendar_date", "age_months"}


def future_weights(
    weights: Any, table: pd.DataFrame, grid: Grid, variables: Mapping[str, object] | None
) -> tuple[Array, list[str]]:
    """Find the weight of each future cell from an expression or an array, and any doubts on it."""
    if not isinstance(weights, str):
        return _in_future_cells(weights, grid), []
    text = weights
    scope = Scope(text, given=variables)
    values = _averaged_over_tail(text, table, grid, scope)
    payments = _with_tail_periods(table, grid)
    notes = doubts(text, payments, scope, "the weights") + _grain_doubts(text, grid)
    future_values = _in_future_cells(values, grid)
    if not notes and len(future_values) and not future_values.any():
        extent = ranges(names_in(text), payments[payments["future"]], "In those")
        notes.append(
            assumption_warning(
                f'"{text}" selects no future cell, so the estimate is zero. {extent}'
            )
        )
    return future_values, notes


def _in_future_cells(weights: Any, grid: Grid) -> Array:
    """Pick out the weights of the future cells, and refuse any that isn't finite."""
    values = cell_array(weights, grid, "weights", only=grid.future)
    lacking = grid.future & ~np.isfinite(values)
    if lacking.any():
        raise ModelError(
            say("The weight is missing or infinite in {}.", grid.name_cells(lacking)),
            "Give every future cell a number, and 0 to leave it out.",
        )
    return values[grid.future]


def _averaged_over_tail(text: str, table: pd.DataFrame, grid: Grid, scope: Scope) -> Array:
    """Evaluate the weights, averaged for a tail column over the periods in which it is paid."""
    moving = names_in(text) & _MOVING_COLUMNS
    if moving and isinstance(grid, Stack) and any(part.tail for part in grid.parts.values()):
        by_segment = []
        for segment, part in grid.parts.items():
            values = _averaged_over_tail(text, table.iloc[grid.places(segment)], part, scope)
            by_segment.append(values.reshape(part.shape))
        return stacked(by_segment, 0.0).ravel()
    if not moving or grid.tail_timing is None:
        return evaluate(text, table, scope, "weights")

    origins, devs = np.divmod(np.arange(len(table)), grid.shape[1])
    in_tail = devs == grid.shape[1] - 1
    by_period = []
    for delay in range(len(grid.tail_timing)):
        time = grid.time.ravel() + in_tail * delay * grid.dev_months
        columns = _time_columns(grid, origins, time)
        delayed = table.assign(**{name: columns[name] for name in moving if name in columns})
        by_period.append(evaluate(text, delayed, scope, "weights"))
    return np.where(in_tail, grid.tail_timing @ np.array(by_period), by_period[0])


def _with_tail_periods(table: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """Add to the long table a row for each later period in which a tail column is paid."""
    if isinstance(grid, Stack):
        by_segment = [
            _with_tail_periods(table.iloc[grid.places(segment)], part)
            for segment, part in grid.parts.items()
        ]
        return pd.concat(by_segment)
    if grid.tail_timing is None:
        return table
    cells, time, _ = grid.instalments
    later = time > grid.time[grid.future][cells]
    origins = grid.future_cells[0][cells[later]]
    tail_rows = table.iloc[(origins + 1) * grid.shape[1] - 1]
    return pd.concat([table, tail_rows.assign(**_time_columns(grid, origins, time[later]))])


def _time_columns(grid: Grid, origins: Array, time: Array) -> dict[str, Any]:
    """Compute the columns of time for payments of the `origins`, by position, at some times."""
    return {"calendar": grid.timeline.calendar(time), **grid.timeline.columns(origins, time)}


def _grain_doubts(text: str, grid: Grid) -> list[str]:
    """Warn of a column that counts years in one segment, and shorter periods in another."""
    if not isinstance(grid, Stack):
        return []
    names = names_in(text)
    counters = sorted(names & COUNTERS.keys())
    if not counters or grid.has_one_grain or "segment" in names:
        return []
    note = assumption_warning(
        f"The segments differ in their grain, so {listed(counters)} counts differently in each.",
        "Use origin_year, calendar_year, calendar_date or age_months.",
    )
    return [note]
