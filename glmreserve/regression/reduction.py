"""A formula on a triangle, reduced to a `Problem`, or refused."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError, ReservingError
from glmreserve.formula.design import Design, build_design, term_name
from glmreserve.formula.matrices import Matrix, dense, known_rows, packed, sizes, without_rows
from glmreserve.formula.memo import Memo
from glmreserve.formula.suggest import nearest
from glmreserve.formula.text import Term
from glmreserve.formula.variables import Scope
from glmreserve.regression.identify import (
    RowSpace,
    row_space,
    tamed,
    zero_cells,
)
from glmreserve.regression.problem import EXPOSURE_METHODS, Problem
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import parts_of
from glmreserve.warn import assumption_warning, data_warning


def _with_slopes(design: Design, fitted: Array, notes: list[str]) -> Design:
    """With the straight line of each smooth, unless another term is that line."""
    slopes = [(term, name, x) for term in design.random for name, x in term.slopes.items()]
    if not slopes:
        return design
    single = [term.columns for term in design.random if len(term.labels) == 1]
    known = known_rows(design.columns)
    lone = row_space(
        np.column_stack([known * 1.0, *single, *(x for *_, x in slopes)])[known], known[known]
    )
    slopes = list(compress(slopes, lone.kept[-len(slopes) :]))
    matrix = np.column_stack(
        [dense(design.columns), *(np.where(known, x, np.nan) for *_, x in slopes)]
    )
    smaller, first = tamed(matrix, fitted)[0], len(design.names)
    kept = np.append(np.ones(first, dtype=bool), row_space(smaller, fitted).kept[first:])
    names = [*design.names, *(f"{term.name}[{name}]" for term, name, _ in slopes)]
    if lost := list(compress(names, row_space(smaller, known).kept & ~kept)):
        notes.append(
            assumption_warning(f"The fitted cells don't determine {listed(lost)}, taken as zero.")
        )
    terms = [*design.terms, *((term.code,) for term, *_ in slopes)]
    return replace(
        design,
        columns=packed(matrix[:, kept]),
        names=list(compress(names, kept)),
        terms=list(compress(terms, kept)),
    )


class NotEstimable(ModelError):
    """The refusal of a formula that can't forecast some cell."""


def prepare(
    formula: str,
    joined: pd.DataFrame | None,
    grid: Grid,
    fitted: Array,
    offset: Array,
    weights: Array,
    *,
    scope: Scope,
) -> Problem:
    """Build the design, set zero cells aside and drop aliased columns, or refuse.

    `joined` is the long table with the covariates, if there are any.
    """
    y = grid.incremental.ravel()
    if not y[fitted].any():
        cause = "Every increment in the fit is zero" if fitted.any() else "No cell is left to fit"
        raise ModelError(f"{cause}. Check the data and exclude=, or use ExpectedLoss.")
    memo = Memo.of(formula, grid, scope, joined is None, fitted.tobytes())
    plain = memo.kept(
        (y == 0).tobytes(), lambda: _reduced(formula, joined, grid, fitted, scope, memo)
    )
    return replace(
        plain,
        grid=grid,
        offset=offset + sum(x.shift for x in plain.futures),
        weights=weights,
        given_weights=weights,
        notes=[*_zero_notes(grid, plain.zero, fitted), *plain.notes],
    )


def _reduced(
    formula: str, joined: pd.DataFrame | None, grid: Grid, fitted: Array, scope: Scope, memo: Memo
) -> Problem:
    """What follows from which cells are fitted and which are zero."""
    future = grid.future.ravel()

    def built(text: str) -> tuple[Design, Matrix, list[str]]:
        table, notes = grid.table if joined is None else joined, list[str]()
        design = _with_slopes(build_design(text, table, fitted, grid, scope), fitted, notes)
        return design, tamed(design.columns, fitted)[0], notes

    def analyse(text: str, notes: list[str]) -> tuple[Design, Matrix, Array, RowSpace]:
        design, matrix, own = memo.kept(text, lambda: built(text))
        notes += own
        zero = zero_cells(matrix, grid, fitted)
        return design, matrix, zero, row_space(matrix, fitted & ~zero)

    def works(text: str) -> bool:
        try:
            _, matrix, zero, space = analyse(text, [])
        except ReservingError:
            return False
        return bool((space.estimable | zero)[future].all()) and not _aliased(matrix, space).any()

    notes: list[str] = []
    design, matrix, zero, space = analyse(formula, notes)
    if (lost := future & ~zero & ~space.estimable).any():
        if row_space(matrix, fitted).estimable[lost].all():
            raise ModelError(
                f"The forecast for origin {listed(grid.origins[lost.reshape(grid.shape).any(1)])} "
                "is unbounded: the origins that have developed further were zero at that age "
                f"({grid.name_cells(zero & fitted, 2)}). Use {EXPOSURE_METHODS}."
            )
        raise _not_estimable(formula, design, space, lost, grid, works)
    notes += _alias_notes(design, matrix, space, grid)
    kept = design.columns[:, np.flatnonzero(space.kept)]
    kept = without_rows(kept, ~(space.estimable & known_rows(matrix)), np.nan)
    ones = np.ones(len(fitted))
    return Problem(
        grid=grid,
        columns=kept,
        design=kept,
        change=np.eye(kept.shape[1]),
        names=list(compress(design.names, space.kept)),
        used=fitted & ~zero,
        zero=zero,
        set_aside=int((zero & fitted).sum()),
        set_aside_parameters=(
            memo.kept("rank", lambda: int(row_space(matrix, fitted).kept.sum()))
            - int(space.kept.sum())
            if zero.any()
            else 0
        ),
        offset=0 * ones,
        weights=ones,
        notes=notes,
        terms=list(compress(design.terms, space.kept)),
        futures=design.futures,
        given_weights=ones,
        joined=joined,
        random=design.random,
    ).with_columns(kept)


def _not_estimable(
    formula: str,
    design: Design,
    space: RowSpace,
    lost: Array,
    grid: Grid,
    works: Callable[[str], bool],
) -> NotEstimable:
    """The refusal, with the nearest formula that `works`."""
    terms = _terms_in(design, space.null[:, space.outside[lost].any(axis=0)])
    blamed = _terms_in(design, space.null)
    text = (
        f'The formula "{formula}" can\'t forecast {grid.name_cells(lost, 2)}: the fitted cells '
        f"don't determine {listed(map(term_name, terms))} there."
    )
    if design.futures and any("future" in term_name(term) for term in terms):
        text += (
            " The other terms absorb the past trend, so it can't be replaced. To keep them, "
            "give past and future inflation as an offset."
        )
        blamed = [term for term in blamed if "future" not in term_name(term)]
    cure = nearest(formula, blamed, works)
    return NotEstimable(
        f'{text} A formula that works is "{cure}".' if cure else f"{text} Use a simpler formula."
    )


def _alias_notes(design: Design, matrix: Matrix, space: RowSpace, grid: Grid) -> list[str]:
    notes: list[str] = []
    if (everywhere := _aliased(matrix, space)).any():
        left_out = np.array(design.names)[~space.kept][everywhere]
        names = listed(map(term_name, _terms_in(design, space.null[:, everywhere])))
        if sizes(design.columns)[~space.kept][everywhere].max() > 2**53:
            raise ModelError(
                f"The terms {names} are too large to be told apart. Centre them, as in "
                "I((origin - 2005)**5), or write poly(origin, 5)."
            )
        # Where segments have different origins, their interaction can't be written without that.
        ragged = len({x.shape for x in parts_of(grid).values()}) > 1 and "segment" in names
        notes.append(
            (str if ragged else assumption_warning)(
                f"The terms {names} are aliased, so {listed(left_out)} was left out. The forecast "
                "is unaffected, but single coefficients have no meaning of their own. Remove a "
                "term to avoid this."
            )
        )
    return notes


def _aliased(matrix: Matrix, space: RowSpace) -> Array:
    """Among the columns that were dropped, those that the others give in every cell."""
    return np.all(space.outside[known_rows(matrix)] == 0, axis=0)


def _terms_in(design: Design, null: Array) -> list[Term]:
    involved = compress(design.terms, np.any(np.abs(null) > 1e-7, axis=1))
    return [term for term in dict.fromkeys(involved) if term] or [()]


def _zero_notes(grid: Grid, zero: Array, fitted: Array) -> list[str]:
    if not (zero & fitted).any():
        return []
    square = zero.reshape(grid.shape)
    rows, cols = np.all(square, axis=1), np.all(square, axis=0)
    rest = square & fitted.reshape(grid.shape) & ~rows[:, None] & ~cols
    places = [f"origin {listed(grid.origins[rows])}"] if rows.any() else []
    places += [f"development {listed(grid.devs[cols])}"] if cols.any() else []
    places += [grid.name_cells(rest)] if rest.any() else []
    text = (
        f"The increments are all zero in {' and in '.join(places)}, so the forecast there is zero "
        "with no error. Those cells and their parameters don't count in the degrees of freedom."
    )
    if (rows & grid.future.any(axis=1)).any():
        text += f" If claims are still expected, use {EXPOSURE_METHODS}."
    return [data_warning(text)]
