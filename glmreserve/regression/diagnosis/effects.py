"""What each part of a formula adds to the predictor, by the variables that it depends on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula.design import term_name
from glmreserve.formula.text import Term
from glmreserve.formula.variables import names_in
from glmreserve.regression.identify import row_space, tamed
from glmreserve.regression.problem import Problem

_AXES = ("dev", "origin", "calendar")
_ORDER = {name: k for k, name in enumerate((*_AXES, "segment"))}
_AXIS_TITLES = {"origin": "Origin", "dev": "Development", "calendar": "Calendar period"}
_MOST_LEVELS = 400  # of a factor that is fitted for comparison, so that a plot stays quick
_CANCELLING = 10  # an interaction this many times as uncertain as its sum with its main effects


@dataclass(frozen=True, eq=False)
class Predictor:
    """A fitted linear predictor."""

    problem: Problem
    coef: Array  #: on the problem's basis
    root: Array  #: times its transpose, the covariance of `coef`
    residuals: Array  #: of the used cells, on the scale of the predictor
    precision: Array  #: their working weights
    solve: Callable[[Problem], Array]  #: the coefficients of another design on the same data


@dataclass(frozen=True, eq=False)
class Effect:
    """The sum of the terms in one variable, or of one interaction."""

    title: str
    axis: str
    #: By ``x`` and ``line``: the ``effect``, its ``se``, and whether it is ``seen`` in the data.
    curve: pd.DataFrame
    partial: pd.DataFrame  #: ``x`` and ``value`` of each fitted cell
    free: pd.Series | None  #: by x, what a factor gives in the terms' place
    ticks: list[str] | None  #: the names of x = 0, 1, ..., unless it is a number
    smooth: bool
    lines: list[str]  #: the name of each line of an interaction


def effects(predictor: Predictor) -> Iterator[Effect]:
    """Yield an effect for each variable, and for each set of variables that interact."""
    problem = predictor.problem
    coef = problem.change @ predictor.coef
    root = problem.change @ predictor.root
    for variables, terms in _terms_by_variables(problem, root).items():
        value, se = _centred_sum(problem, terms, coef, root)
        yield _effect(predictor, variables, terms, value, se)


def _terms_by_variables(problem: Problem, root: Array) -> dict[tuple[str, ...], list[Term]]:
    """Group the terms that are shown together, under the variables that they depend on."""
    groups: dict[tuple[str, ...], list[Term]] = {}
    for term in dict.fromkeys(problem.terms):
        if term:  # the intercept is no effect
            variables = _variables(term, problem.table) or ("origin", "dev")
            groups.setdefault(variables, []).append(term)

    # With a variable that isn't centred, an interaction and its main effects nearly cancel.
    interactions = [variables for variables in groups if len(variables) > 1]
    for interaction in interactions:
        if interaction not in groups:  # it has joined a larger one
            continue
        parts = [variables for variables in groups if set(variables) < set(interaction)]
        together = [term for variables in (*parts, interaction) for term in groups[variables]]
        error_alone = _typical_error(problem, groups[interaction], root)
        if error_alone > _CANCELLING * _typical_error(problem, together, root):
            groups[interaction] = together
            for variables in parts:
                del groups[variables]
    return groups


def _variables(term: Term, table: pd.DataFrame) -> tuple[str, ...]:
    """List the variables of the long table that a term depends on, in the order of the axes."""
    columns = {name for code in term for name in names_in(code)} & set(table.columns)
    names = {_axis_of(column) for column in columns}
    return tuple(sorted(names, key=lambda name: (_ORDER.get(name, -1), name)))


def _axis_of(column: str) -> str:
    """Name the axis of the triangle that a column measures. Any other column stands for itself."""
    if column == "age_months":
        return "dev"
    for axis in _AXES:
        if column.startswith(f"{axis}_"):
            return axis
    return column


def _columns_of(problem: Problem, terms: list[Term]) -> Array:
    """Tell which columns of the design belong to some terms."""
    return np.array([term in terms for term in problem.terms])


def _typical_error(problem: Problem, terms: list[Term], root: Array) -> float:
    """Find the root mean square, over the fitted cells, of the error of some centred terms."""
    columns = _columns_of(problem, terms)
    loadings = problem.matrix[problem.used][:, columns] @ root[columns]
    return float(np.linalg.norm(loadings.std(axis=0)))


def _centred_sum(
    problem: Problem, terms: list[Term], coef: Array, root: Array
) -> tuple[Array, Array]:
    """Sum some terms in every cell, centred on the fitted cells, and give the standard errors."""
    columns = _columns_of(problem, terms)
    centred = problem.matrix[:, columns] - problem.matrix[problem.used][:, columns].mean(axis=0)
    value = centred @ coef[columns]
    variance = ((centred @ root[columns]) ** 2).sum(axis=1)
    for trend in problem.futures:
        if (trend.code,) in terms:
            value = value + trend.shift
            variance = variance + trend.spread**2
    return value, variance**0.5


def _effect(
    predictor: Predictor, variables: tuple[str, ...], terms: list[Term], value: Array, se: Array
) -> Effect:
    """Lay out an effect along its first variable, with a line for each value of its second."""
    problem = predictor.problem
    used = problem.used
    is_interaction = len(variables) > 1
    x, ticks = _positions(variables[0], problem)
    cells = pd.DataFrame({"x": x, "line": 0, "effect": value, "se": se, "seen": used})
    line_variable = variables[0]
    line_labels = None
    if is_interaction:
        line_variable = variables[1]
        cells["line"], line_labels = _positions(line_variable, problem)

    shown = cells[(used | problem.future) & ~problem.zero]
    curve = shown.groupby(["line", "x"]).agg({"effect": "mean", "se": "mean", "seen": "any"})
    curve = curve.reset_index()
    lines = []
    for line in curve["line"].unique().tolist():
        name = line_labels[line] if line_labels else label(line)
        lines.append(f"{line_variable} {name}")

    columns = _columns_of(problem, terms)
    only_factors = all(code.startswith("C(") for term in terms for code in term)
    has_every_level = columns.sum() >= len(np.unique(x[used])) - 1 - problem.set_aside
    smooth = is_interaction or not (only_factors and has_every_level)
    partial = value[used] + predictor.residuals
    free = None
    if smooth and not is_interaction:
        free = _as_factor(predictor, columns, x, partial)
    return Effect(
        title=" + ".join(map(term_name, terms)),
        axis=_AXIS_TITLES.get(variables[0], variables[0]),
        curve=curve,
        partial=pd.DataFrame({"x": x[used], "value": partial}),
        free=free,
        ticks=ticks,
        smooth=smooth,
        lines=lines,
    )


def _positions(name: str, problem: Problem) -> tuple[Array, list[str] | None]:
    """Find each cell's place along a variable, and the places' names if they aren't numbers."""
    grid = problem.grid
    rows, cols = np.divmod(np.arange(len(problem.used)), grid.shape[1])
    if name == "origin":
        groups, origins = grid.origin_groups
        return groups[rows], [label(origin) for origin in origins]
    if name == "dev":
        return cols, [label(dev) for dev in grid.devs]
    if name == "calendar":
        times, places = np.unique(grid.time.ravel(), return_inverse=True)
        return places, [grid.timeline.period_name(time) for time in times.tolist()]
    column = problem.table[name]
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan), None
    codes, levels = pd.factorize(column.astype(str), sort=True)
    return codes, list(levels)


def _as_factor(predictor: Predictor, columns: Array, x: Array, partial: Array) -> pd.Series | None:
    """Estimate a factor in `x` in the place of some columns, centred as the effect is.

    There is none if its levels would have fewer than two cells each.
    """
    used = predictor.problem.used
    levels = np.unique(x[used])
    if len(levels) > min(len(partial) / 2, _MOST_LEVELS):
        return None
    dummies = (x[:, None] == levels) * 1.0
    values = _refitted_levels(predictor, columns, dummies)
    if values is None:  # hold the other terms as they are
        weights = dummies[used] * predictor.precision[:, None]
        return pd.Series(partial @ weights / weights.sum(axis=0), levels)
    return pd.Series(values - (dummies[used] @ values).mean(), levels)


def _refitted_levels(predictor: Predictor, columns: Array, dummies: Array) -> Array | None:
    """Refit with dummies in the place of some columns, and give their coefficients or None."""
    problem = predictor.problem
    count = dummies.shape[1]
    matrix = np.hstack([dummies, np.nan_to_num(problem.matrix[:, ~columns])])
    fixed = np.append(np.ones(count, dtype=bool), ~problem.penalised[~columns])
    kept = np.ones(matrix.shape[1], dtype=bool)
    kept[fixed] = row_space(tamed(matrix[:, fixed], problem.used)[0], problem.used).kept
    if (~kept).sum() > 1:  # more than the intercept: the other terms leave no free factor
        return None
    spread = None
    if problem.spread is not None:
        spread = np.append(np.full(count, np.inf), problem.spread[~columns])[kept]
    try:
        other = problem.with_columns(matrix[:, kept], spread)
        return (other.change @ predictor.solve(other))[:count]
    except ModelError:
        return None
