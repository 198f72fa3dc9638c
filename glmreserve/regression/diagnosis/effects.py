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
_NAMES = {"origin": "Origin", "dev": "Development", "calendar": "Calendar period"}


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


def _variables(term: Term, table: pd.DataFrame) -> tuple[str, ...]:
    names = {name for code in term for name in names_in(code)} & set(table.columns)
    names = {"dev" if name == "age_months" else name for name in names}
    names = {next((x for x in _AXES if name.startswith(f"{x}_")), name) for name in names}
    return tuple(sorted(names, key=lambda name: (_ORDER.get(name, -1), name)))


def _positions(name: str, problem: Problem) -> tuple[Array, list[str] | None]:
    """Each cell's place along a variable, and the names of the places where they aren't numbers."""
    grid = problem.grid
    rows, cols = np.divmod(np.arange(len(problem.used)), grid.shape[1])
    if name in ("origin", "dev"):
        groups, labels = grid.origin_groups if name == "origin" else (cols, grid.devs)
        return groups[rows] if name == "origin" else cols, [label(x) for x in labels]
    if name == "calendar":
        times, place = np.unique(grid.time.ravel(), return_inverse=True)
        return place, [grid.timeline.period_name(time) for time in times.tolist()]
    column = problem.table[name]
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan), None
    codes, levels = pd.factorize(column.astype(str), sort=True)
    return codes, list(levels)


def _free(predictor: Predictor, columns: Array, x: Array, partial: Array) -> pd.Series | None:
    """The estimates of a factor in `x` that replaces some columns, centred as the effect is."""
    problem, used = predictor.problem, predictor.problem.used
    levels = np.unique(x[used])
    if len(levels) > min(len(partial) / 2, 400):
        return None
    dummies = (x[:, None] == levels) * 1.0
    matrix = np.hstack([dummies, np.nan_to_num(problem.matrix[:, ~columns])])
    spread = problem.spread
    spread = None if spread is None else np.append(np.full(len(levels), np.inf), spread[~columns])
    kept = np.ones(matrix.shape[1], dtype=bool)
    fixed = kept.copy() if spread is None else np.isinf(spread)
    kept[fixed] = row_space(tamed(matrix[:, fixed], used)[0], used).kept
    try:
        if (~kept).sum() > 1:  # more than the intercept: the other terms leave no free factor
            raise ModelError("The factor is aliased.")
        other = problem.with_columns(matrix[:, kept], None if spread is None else spread[kept])
        values = (other.change @ predictor.solve(other))[: len(levels)]
    except ModelError:  # hold the other terms as they are
        weights = dummies[used] * predictor.precision[:, None]
        return pd.Series(partial @ weights / weights.sum(axis=0), levels)
    return pd.Series(values - (dummies[used] @ values).mean(), levels)


def effects(predictor: Predictor) -> Iterator[Effect]:
    """One for each variable, and for each set of variables that interact."""
    problem, used = predictor.problem, predictor.problem.used
    sets: dict[tuple[str, ...], list[Term]] = {}
    for term in filter(None, dict.fromkeys(problem.terms)):
        sets.setdefault(_variables(term, problem.table) or ("origin", "dev"), []).append(term)
    coef, root = problem.change @ predictor.coef, problem.change @ predictor.root

    def spread(terms: list[Term]) -> float:
        columns = np.array([term in terms for term in problem.terms])
        return float(np.linalg.norm((problem.matrix[used][:, columns] @ root[columns]).std(axis=0)))

    for names in [x for x in sets if len(x) > 1]:
        # With a variable that isn't centred, an interaction and its main effects nearly cancel.
        parts = [x for x in sets if set(x) < set(names)]
        whole = [term for x in (*parts, names) for term in sets.get(x, [])]
        if names in sets and spread(sets[names]) > 10 * spread(whole):
            sets = {x: terms for x, terms in sets.items() if x not in parts} | {names: whole}
    for names, terms in sets.items():
        columns = np.array([term in terms for term in problem.terms])
        centred = problem.matrix[:, columns] - problem.matrix[used][:, columns].mean(axis=0)
        value, variance = centred @ coef[columns], ((centred @ root[columns]) ** 2).sum(axis=1)
        for trend in (x for x in problem.futures if (x.code,) in terms):
            value, variance = value + trend.shift, variance + trend.spread**2
        x, ticks = _positions(names[0], problem)
        line, levels = _positions(names[1], problem) if len(names) > 1 else (0, None)
        cells = pd.DataFrame(
            {"x": x, "line": line, "effect": value, "se": variance**0.5, "seen": used}
        )
        curve = cells[(used | problem.future) & ~problem.zero].groupby(["line", "x"])
        curve = curve.agg({"effect": "mean", "se": "mean", "seen": "any"}).reset_index()
        partial = value[used] + predictor.residuals
        smooth = len(names) > 1 or columns.sum() < len(np.unique(x[used])) - 1 - problem.set_aside
        smooth |= not all(code.startswith("C(") for term in terms for code in term)
        alone = len(names) == 1 and smooth
        yield Effect(
            " + ".join(map(term_name, terms)),
            _NAMES.get(names[0], names[0]),
            curve,
            pd.DataFrame({"x": x[used], "value": partial}),
            _free(predictor, columns, x, partial) if alone else None,
            ticks,
            smooth,
            [
                f"{names[:2][-1]} {levels[x] if levels else label(x)}"
                for x in curve["line"].unique().tolist()
            ],
        )
