"""Expressions over the long table, and arrays that stand in for them."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label, listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula import grammar
from glmreserve.formula.variables import Scope, names_in
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.stack import Stack, stacked
from glmreserve.triangle.time.timeline import TIME_COLUMNS
from glmreserve.warn import assumption_warning

#: The columns that say where a cell is.
PLACES = ("origin", "dev", "calendar", "origin_label", "dev_label", "segment", *TIME_COLUMNS)
# What a number that is outside a column was probably meant for.
_MEANT = {
    "origin": ("origin_year", "origin_label"),
    "dev": ("dev_label", "age_months"),
    "calendar": ("calendar_year", "calendar_date"),
}
_METHODS: dict[str, ast.AST] = {
    **dict.fromkeys(("between", "clip", "le", "lt", "ge", "gt"), ast.Lt()),
    **dict.fromkeys(("isin", "eq", "ne"), ast.In()),
}


def namespace(table: pd.DataFrame, scope: Scope) -> dict[str, Any]:
    """All that an expression may name, but for the columns."""
    own = {grammar.OWN + name: value for name, value in scope.variables.items()}
    return {**scope.variables, **own, **grammar.HELPERS, grammar.QUOTED: table.__getitem__}


def _value(tree: ast.expr, table: pd.DataFrame, scope: Scope) -> Any:
    code = grammar.rewritten(tree)
    columns = {name: table[name] for name in names_in(code) & set(scope.columns(table))}
    with np.errstate(all="ignore"):
        return eval(code, {**namespace(table, scope), **columns})


def evaluate(text: str, table: pd.DataFrame, scope: Scope, name: str) -> Array:
    """The value of an expression in every row of the long table."""
    try:
        values = np.asarray(_value(grammar.parsed(text), table, scope), dtype=float)
        return np.broadcast_to(values, len(table))
    except grammar.Slip as slip:
        raise ModelError(f"In {name}={text!r}, {slip.about(text)}.") from None
    except Exception as error:  # the user's own code can raise anything
        cause = getattr(error, "msg", error)
        raise ModelError(
            f"{name}={text!r} can't be evaluated: {cause}. It may use the columns "
            f"{listed(table.columns, 20)}, np, and your own variables, which variables= can name."
        ) from None


def alternatives(text: str) -> list[str]:
    """The parts of a condition that ``|`` joins, or the condition itself."""
    tree = grammar.parsed(text)
    either = isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.Or)
    return [ast.unparse(x) for x in getattr(tree, "values", ())] if either else [text]


def ranges(names: set[str], table: pd.DataFrame, where: str = "Here") -> str:
    """What some of the columns that place a cell hold, and which others may have been meant."""
    texts = []
    for name in (x for x in PLACES if x in names and x in table):
        column = table[name]
        if name == "segment":
            texts.append(f"segment is {listed(map(repr, column.unique().tolist()), last='or')}")
            continue
        ends = (
            (column.iloc[0], column.iloc[-1]) if "label" in name else (column.min(), column.max())
        )
        texts.append(
            f"{name} runs from "
            + " to ".join(f"{x:g}" if isinstance(x, float) else label(x) for x in ends)
        )
    meant = [
        other
        for name in _MEANT.keys() & names
        for other in _MEANT[name]
        if other in table and other not in names and not table[other].equals(table[name])
    ]
    hint = (
        f" For your own labels or for dates, use {listed(sorted(meant), last='or')}."
        if meant
        else ""
    )
    return f"{where} {listed(texts)}.{hint}" if texts else ""


def _is_outside(op: ast.AST, values: pd.Series, constant: object) -> bool:
    if isinstance(op, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
        items = (
            list(constant)
            if np.iterable(constant) and not isinstance(constant, str)
            else [constant]
        )
        found = [(values == item).any() for item in items]
        return not (any(found) if isinstance(constant, range) else all(found))
    return bool((values < constant).all() or (values > constant).all())


def _strays(node: ast.AST, table: pd.DataFrame, scope: Scope) -> bool:
    """Whether a node sets a cell's place against a constant that no cell reaches."""
    columns = set(scope.columns(table))

    def uses(part: ast.AST) -> set[str]:
        return {x.id for x in ast.walk(part) if isinstance(x, ast.Name)} & columns

    pairs: list[tuple[ast.AST, ast.expr, ast.expr]] = []
    if isinstance(node, ast.Compare):
        sides = [node.left, *node.comparators]
        pairs = list(zip(node.ops, sides, sides[1:], strict=False))
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
        pairs = [(node.op, node.left, node.right)]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and uses(node.func):
        op = _METHODS.get(node.func.attr)
        given = [*node.args, *(x.value for x in node.keywords if x.arg != "inclusive")]
        pairs = [(op, node.func.value, x) for x in given] if op else []
    elif isinstance(node, ast.Call) and node.args:
        name = ast.unparse(node.func).removeprefix("np.")
        bends = [x.value for x in node.keywords if x.arg == "knots"]
        bends += (
            node.args[1:] if name in ("maximum", "minimum", "fmax", "fmin", "clip", "trend") else []
        )
        pairs = [(node, node.args[0], bend) for bend in bends]
    for op, a, b in pairs:
        a, b = (a, b) if uses(a) else (b, a)
        if uses(b) or not uses(a) or not uses(a) <= set(PLACES):
            continue
        try:
            values, constant = pd.Series(_value(a, table, scope)), _value(b, table, scope)
            if isinstance(op, ast.Sub):  # any centre will do, but a year must be of years
                found = np.ndim(constant) == 0 and 1900 < constant < 2200 and values.max() < 1000
            elif isinstance(op, ast.Call):
                bends = [x for x in np.ravel(constant) if x is not None and np.isfinite(x)]
                found = any(_is_outside(op, values, bend) for bend in bends)
            else:
                found = _is_outside(op, values, constant)
        except (TypeError, ValueError, NameError):  # a part that means nothing on its own
            continue
        if found:
            return True
    return False


def doubts(text: str, table: pd.DataFrame, scope: Scope, whole: str) -> list[str]:
    """Warn of constants that lie outside their column. `whole` names what `text` is a part of."""
    notes = scope.doubts(text, table)
    for node in ast.walk(grammar.parsed(text)):
        if _strays(node, table, scope):
            part = ast.unparse(node)
            known = ranges(names_in(part), table)
            return [
                *notes,
                assumption_warning(f"In {whole}, {part} names a value that no cell has. {known}"),
            ]
    return notes


def _averaged(text: str, table: pd.DataFrame, grid: Grid, scope: Scope, name: str) -> Array:
    """As `evaluate`, but a tail column has the average over the periods in which it is paid."""
    timed = names_in(text) & {"calendar", "calendar_year", "calendar_date", "age_months"}
    if isinstance(grid, Stack) and timed and any(x.tail for x in grid.parts.values()):
        own = [(table.iloc[grid.places(k)], x) for k, x in grid.parts.items()]
        each = [_averaged(text, cells, x, scope, name).reshape(x.shape) for cells, x in own]
        return stacked(each, 0.0).ravel()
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


def _in_time(table: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """The long table, with a row for each later period in which a tail column is paid."""
    if isinstance(grid, Stack):
        return pd.concat([_in_time(table.iloc[grid.places(k)], x) for k, x in grid.parts.items()])
    if grid.tail_timing is None:
        return table
    cells, time, _ = grid.instalments
    later = time > grid.time[grid.future][cells]
    rows, time = grid.future_cells[0][cells[later]], time[later]
    then = {"calendar": grid.timeline.calendar(time), **grid.timeline.columns(rows, time)}
    return pd.concat([table, table.iloc[(rows + 1) * grid.shape[1] - 1].assign(**then)])


def _grain_doubts(text: str, grid: Grid) -> list[str]:
    """Warn of a column that counts years in one segment, and shorter periods in another."""
    counted = sorted(names_in(text) & _MEANT.keys())
    if (
        not (isinstance(grid, Stack) and counted)
        or grid.has_one_grain
        or "segment" in names_in(text)
    ):
        return []
    return [
        assumption_warning(
            f"The segments differ in their grain, so {listed(counted)} counts differently in each. "
            "Use origin_year, calendar_year, calendar_date or age_months."
        )
    ]


def future_weights(
    weights: Any, table: pd.DataFrame, grid: Grid, variables: Mapping[str, object] | None
) -> tuple[Array, list[str]]:
    """The weight of each future cell from an expression or an array, and any doubt on it."""
    text, notes = weights if isinstance(weights, str) else None, []
    if text is not None:
        scope = Scope(text, given=variables)
        weights, table = _averaged(text, table, grid, scope, "weights"), _in_time(table, grid)
        notes = doubts(text, table, scope, "the weights") + _grain_doubts(text, grid)
    values = cell_array(weights, grid, "weights", only=grid.future)
    if (lacking := grid.future & ~np.isfinite(values)).any():
        raise ModelError(
            f"The weight is missing or infinite in {grid.name_cells(lacking)}. Give every future "
            "cell a number, and 0 to leave it out."
        )
    if text is not None and not notes and grid.future.any() and not values[grid.future].any():
        known = ranges(names_in(text), table[table["future"]], "In those")
        notes = [
            assumption_warning(f'"{text}" selects no future cell, so the estimate is zero. {known}')
        ]
    return values[grid.future], notes


def cell_array(values: object, grid: Grid, name: str, *, only: Array, steps: bool = False) -> Array:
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
    elif array.shape == (grid.real.sum(),):
        full[grid.real] = array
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
        if not given.equals(pd.RangeIndex(len(given))) and not given.equals(grid.row_index):
            wanted = labels[: len(given)] if axis else labels
            order = by_label(pd.Series(range(len(given)), given), wanted, name, what)
            frame = frame.take(order.astype(int), axis=axis)
    return frame
