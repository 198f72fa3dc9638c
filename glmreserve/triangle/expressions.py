"""Expressions over the long table, and arrays that stand in for them."""

import copy
import importlib
import pickle
import re
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError, caller
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.timeline import TIME_COLUMNS

_FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt}


def names_in(text: str) -> set[str]:
    """The variable names that a formula or an expression mentions."""
    return set(re.findall(r"(?<![\w.])[^\W\d]\w*", text))


class Scope:
    """The user's variables that some expressions mention, as they stood when captured."""

    def __init__(self, *texts: Any, space: dict[str, Any] | None = None) -> None:
        self._values: dict[str, Any] = {}
        names = {name for text in texts if isinstance(text, str) for name in names_in(text)}
        if space is None:
            frame = caller()[0] if names else None
            space = {**frame.f_globals, **frame.f_locals} if frame else {}
        for name in names & space.keys():
            mutable = isinstance(space[name], list | dict | np.ndarray | pd.Series)
            self._values[name] = copy.copy(space[name]) if mutable else space[name]

    @property
    def variables(self) -> dict[str, Any]:
        """Names for evaluation. ``np`` is numpy whatever the caller holds."""
        return {**_FUNCTIONS, **self._values, "np": np}

    def columns(self, table: pd.DataFrame) -> list[Any]:
        """The columns that expressions see. The user's own `origin_year`, say, hides ours."""
        return [x for x in table if x not in TIME_COLUMNS or x not in self._values]

    def __getstate__(self) -> dict[str, Any]:
        # A fit must pickle even if its formula used a module or a local function.
        modules, values = {}, {}
        for name, value in self._values.items():
            if isinstance(value, ModuleType):
                modules[name] = value.__name__
                continue
            try:
                pickle.dumps(value)
            except (pickle.PicklingError, TypeError, AttributeError):
                continue
            values[name] = value
        return {"modules": modules, "values": values}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules = {name: importlib.import_module(path) for name, path in state["modules"].items()}
        self._values = {**state["values"], **modules}


def _run(text: str, table: pd.DataFrame, scope: Scope) -> Any:
    columns = {name: table[name] for name in names_in(text) & set(scope.columns(table))}
    try:
        return eval(text.strip(), {**scope.variables, **columns})
    except (ValueError, TypeError):
        # Whole numbers refuse negative powers, and plain Python refuses "and" on columns.
        floats = {k: v.astype(float) if v.dtype.kind == "i" else v for k, v in columns.items()}
    try:
        return eval(text.strip(), {**scope.variables, **floats})
    except (ValueError, TypeError):
        return pd.eval(text, engine="python", resolvers=[floats, scope.variables])


def evaluate(text: str, table: pd.DataFrame, scope: Scope, name: str) -> Array:
    """The value of an expression in every row of the long table."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(_run(text, table, scope), dtype=float)
        return np.broadcast_to(values, len(table))
    except Exception as error:  # the user's own code can raise anything
        raise ModelError(
            f"{name}={text!r} can't be evaluated: {error}. It may use the columns "
            f"{listed(table.columns, 20)}, np, and your own variables."
        ) from None


def evaluate_in_time(text: str, table: pd.DataFrame, grid: Grid, scope: Scope, name: str) -> Array:
    """As `evaluate`, but a tail column has the average over the periods in which it is paid."""
    timed = names_in(text) & {"calendar", "calendar_year", "calendar_date", "age_months"}
    if grid.tail_timing is None or not timed:
        return evaluate(text, table, scope, name)
    rows, cols = np.divmod(np.arange(len(table)), grid.shape[1])
    lump, values = cols == grid.shape[1] - 1, []
    for k in range(len(grid.tail_timing)):
        time = grid.time.ravel() + lump * k * grid.dev_months
        then = {"calendar": grid.timeline.calendar(time), **grid.timeline.columns(rows, time)}
        moved = table.assign(**{x: then[x] for x in timed if x in then})
        values.append(evaluate(text, moved, scope, name))
    return np.where(lump, grid.tail_timing @ np.array(values), values[0])


def cell_array(values: Any, grid: Grid, name: str, *, only: Array, steps: bool = False) -> Array:
    """A value for each cell of `grid`, NaN where none was given.

    `values` is a number, a wide table, or a flat array over all cells or the cells in `only`.
    With `steps`, a wide table may have one column per link ratio.
    """
    n, m = grid.shape
    data = m - grid.tail
    if isinstance(values, pd.DataFrame):
        values = _aligned(values, grid, name)
    elif isinstance(values, pd.Series) and values.index.dtype.kind == "i":
        values = values.sort_index()  # rows of the long table, in whatever order
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be an expression or an array of numbers.") from None
    full = np.full((n, m), np.nan)
    if array.ndim == 0:
        full[:] = array
    elif array.shape in ((n, m), (n * m,)):
        full[:] = array.reshape(n, m)
    elif array.shape == (only.sum(),):
        full[only] = array
    elif array.shape in ((n, data), (n * data,)):
        full[:, :data] = array.reshape(n, data)
    elif steps and array.shape == (n, data - 1):
        full[:, 1:data] = array
    else:
        raise ModelError(
            f'{name} has shape {array.shape}. Give an expression such as "calendar == '
            f'{grid.timeline.calendar(grid.now):g}", a table of shape {(n, m)}, or one value for '
            f"each of the {n * m} rows of the long table or for each of the {only.sum()} cells it "
            "acts on."
        )
    return full


def _aligned(frame: pd.DataFrame, grid: Grid, name: str) -> Any:
    """A wide table in the grid's order. One without labels is taken as it stands."""
    for axis, labels, what in ((0, grid.origins, "origin"), (1, grid.devs, "development")):
        given = frame.axes[axis]
        if not given.equals(pd.RangeIndex(len(given))):
            wanted = labels[: len(given)] if axis else labels
            order = by_label(pd.Series(range(len(given)), given), wanted, name, what)
            frame = frame.take(order.astype(int), axis=axis)
    return frame
