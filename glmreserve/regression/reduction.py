"""A formula on a triangle, reduced to a `Problem`, or refused."""

from dataclasses import dataclass, replace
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
from glmreserve.notes import say, sentences
from glmreserve.regression.identify import LARGEST_EXACT, RowSpace, row_space, tamed, zero_cells
from glmreserve.regression.problem import EXPOSURE_METHODS, Problem
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import parts_of
from glmreserve.warn import assumption_warning, data_warning

_ROUNDING = 1e-7  # a smaller entry of a null vector doesn't involve its column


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
        cause = "Every increment in the fit is zero." if fitted.any() else "No cell is left to fit."
        raise ModelError(cause, say("Check the data and {exclude}, or use ExpectedLoss."))
    memo = Memo.of(formula, grid, scope, joined is None, fitted.tobytes())
    cells = _Cells(grid, joined, fitted, scope, memo)
    reduced = memo.kept((y == 0).tobytes(), lambda: _reduced(formula, cells))
    return replace(
        reduced,
        grid=grid,
        offset=offset + sum(trend.shift for trend in reduced.futures),
        weights=weights,
        given_weights=weights,
        notes=[*_zero_notes(grid, reduced.zero, fitted), *reduced.notes],
    )


@dataclass(frozen=True, eq=False)
class _Analysis:
    """A formula's design, and what the fitted cells determine of it."""

    design: Design
    matrix: Matrix  #: the design's columns without their large common parts
    zero: Array  #: cells whose mean is exactly zero
    space: RowSpace  #: of the fitted cells that aren't among those
    notes: list[str]

    @property
    def aliased(self) -> Array:
        """Which of the dropped columns the others give in every cell."""
        return np.all(self.space.outside[known_rows(self.matrix)] == 0, axis=0)

    def lost(self, grid: Grid) -> Array:
        """Find the future cells that can't be forecast."""
        return grid.future.ravel() & ~self.zero & ~self.space.estimable


@dataclass(frozen=True, eq=False)
class _Cells:
    """The cells on which a formula, and any that is suggested in its place, is analysed."""

    grid: Grid
    joined: pd.DataFrame | None
    fitted: Array
    scope: Scope
    memo: Memo

    def analyse(self, formula: str) -> _Analysis:
        """Build a formula's design, and find what these cells determine of it."""
        design, matrix, notes = self.memo.kept(formula, lambda: self._build(formula))
        zero = zero_cells(matrix, self.grid, self.fitted)
        return _Analysis(design, matrix, zero, row_space(matrix, self.fitted & ~zero), notes)

    def _build(self, formula: str) -> tuple[Design, Matrix, list[str]]:
        """Build the design and its tamed columns, which don't depend on the amounts."""
        table = self.grid.table if self.joined is None else self.joined
        design = build_design(formula, table, self.fitted, self.grid, self.scope)
        design, notes = _with_slopes(design, self.fitted)
        matrix, _ = tamed(design.columns, self.fitted)
        return design, matrix, notes

    def works(self, formula: str) -> bool:
        """Tell whether a formula forecasts every future cell and has no aliased terms."""
        try:
            analysis = self.analyse(formula)
        except ReservingError:
            return False
        return not analysis.lost(self.grid).any() and not analysis.aliased.any()


def _with_slopes(design: Design, fitted: Array) -> tuple[Design, list[str]]:
    """Add the straight line of each smooth as a fixed column, unless another term is that line."""
    names: list[str] = []
    terms: list[Term] = []
    lines: list[Array] = []
    for term in design.random:
        for name, line in term.slopes.items():
            names.append(f"{term.name}[{name}]")
            terms.append((term.code,))
            lines.append(line)
    if not lines:
        return design, []

    # Leave out a line that the intercept, a random term of one column or an earlier line gives.
    known = known_rows(design.columns)
    single_columns = [term.columns for term in design.random if len(term.labels) == 1]
    candidates = np.column_stack([known * 1.0, *single_columns, *lines])
    is_new = row_space(candidates[known], known[known]).kept[-len(lines) :]
    names = [*design.names, *compress(names, is_new)]
    terms = [*design.terms, *compress(terms, is_new)]
    lines = [np.where(known, line, np.nan) for line in compress(lines, is_new)]
    matrix = np.column_stack([dense(design.columns), *lines])

    # Leave out a line that the fixed columns give in the fitted cells.
    smaller, _ = tamed(matrix, fitted)
    kept = row_space(smaller, fitted).kept.copy()
    kept[: len(design.names)] = True
    undetermined = list(compress(names, row_space(smaller, known).kept & ~kept))
    notes: list[str] = []
    if undetermined:
        text = f"The fitted cells don't determine {listed(undetermined)}, taken as zero."
        notes.append(assumption_warning(text))
    extended = replace(
        design,
        columns=packed(matrix[:, kept]),
        names=list(compress(names, kept)),
        terms=list(compress(terms, kept)),
    )
    return extended, notes


def _reduced(formula: str, cells: _Cells) -> Problem:
    """Make the part of a problem that follows from which cells are fitted and which are zero."""
    analysis = cells.analyse(formula)
    if analysis.lost(cells.grid).any():
        raise _refusal(formula, analysis, cells)
    design = analysis.design
    space = analysis.space
    notes = [*analysis.notes, *_alias_notes(analysis, cells.grid)]

    columns = design.columns[:, np.flatnonzero(space.kept)]
    columns = without_rows(columns, ~(space.estimable & known_rows(analysis.matrix)), np.nan)
    set_aside_parameters = 0
    if analysis.zero.any():
        rank = cells.memo.kept("rank", lambda: row_space(analysis.matrix, cells.fitted).kept.sum())
        set_aside_parameters = int(rank - space.kept.sum())
    ones = np.ones(len(cells.fitted))
    problem = Problem(
        grid=cells.grid,
        columns=columns,
        design=columns,
        change=np.eye(columns.shape[1]),
        names=list(compress(design.names, space.kept)),
        used=cells.fitted & ~analysis.zero,
        zero=analysis.zero,
        set_aside=int((analysis.zero & cells.fitted).sum()),
        set_aside_parameters=set_aside_parameters,
        offset=np.zeros(len(ones)),
        weights=ones,
        notes=notes,
        terms=list(compress(design.terms, space.kept)),
        futures=design.futures,
        given_weights=ones,
        joined=cells.joined,
        random=design.random,
    )
    return problem.with_columns(columns)


def _refusal(formula: str, analysis: _Analysis, cells: _Cells) -> ModelError:
    """Say why some future cells can't be forecast: the zeros in the data, or else the formula."""
    grid = cells.grid
    lost = analysis.lost(grid)
    if not row_space(analysis.matrix, cells.fitted).estimable[lost].all():
        return _not_estimable(formula, analysis, cells)
    origins = listed(grid.origins[lost.reshape(grid.shape).any(axis=1)])
    zeros = grid.name_cells(analysis.zero & cells.fitted, 2)
    return ModelError(
        f"The forecast for origin {origins} is unbounded:",
        say("the origins that have developed further were zero at that age ({}).", zeros),
        f"Use {EXPOSURE_METHODS}.",
    )


def _not_estimable(formula: str, analysis: _Analysis, cells: _Cells) -> NotEstimable:
    """Refuse a formula that leaves future cells undetermined, and offer the nearest that works."""
    design = analysis.design
    space = analysis.space
    lost = analysis.lost(cells.grid)
    undetermined = _terms_in(design, space.null[:, space.outside[lost].any(axis=0)])
    message: list[str] = [
        say('The formula "{}" can\'t forecast {}:', formula, cells.grid.name_cells(lost, 2)),
        f"the fitted cells don't determine {listed(map(term_name, undetermined))} there.",
    ]
    blamed = _terms_in(design, space.null)
    if design.futures and any("future" in term_name(term) for term in undetermined):
        message.append(
            "The other terms absorb the past trend, so it can't be replaced. To keep them, "
            "give past and future inflation as an offset."
        )
        blamed = [term for term in blamed if "future" not in term_name(term)]
    cure = nearest(formula, blamed, cells.works)
    if cure:
        message.append(f'A formula that works is "{cure}".')
    else:
        message.append("Use a simpler formula.")
    return NotEstimable(*message)


def _alias_notes(analysis: _Analysis, grid: Grid) -> list[str]:
    """Warn of aliased terms, or refuse those that only rounding makes look so."""
    aliased = analysis.aliased
    if not aliased.any():
        return []
    design = analysis.design
    left_out = np.flatnonzero(~analysis.space.kept)[aliased]
    names = listed(map(term_name, _terms_in(design, analysis.space.null[:, aliased])))
    if sizes(design.columns)[left_out].max() > LARGEST_EXACT:
        raise ModelError(
            f"The terms {names} are too large to be told apart. Centre them, as in "
            "I((origin - 2005)**5), or write poly(origin, 5)."
        )
    text = (
        f"The terms {names} are aliased, so {listed(np.array(design.names)[left_out])} was left "
        "out. The forecast is unaffected, but single coefficients have no meaning of their own. "
        "Remove a term to avoid this."
    )
    # Where segments have different origins, their interaction can't be written without that.
    is_ragged = len({part.shape for part in parts_of(grid).values()}) > 1
    if is_ragged and "segment" in names:
        return [text]
    return [assumption_warning(text)]


def _terms_in(design: Design, null: Array) -> list[Term]:
    """List the terms that some null vectors involve. The intercept is listed only when alone."""
    involved = compress(design.terms, np.any(np.abs(null) > _ROUNDING, axis=1))
    return [term for term in dict.fromkeys(involved) if term] or [()]


def _zero_notes(grid: Grid, zero: Array, fitted: Array) -> list[str]:
    """Warn of the origins, periods and other cells that were set aside because they are zero."""
    if not (zero & fitted).any():
        return []
    square = zero.reshape(grid.shape)
    rows = np.all(square, axis=1)
    cols = np.all(square, axis=0)
    others = square & fitted.reshape(grid.shape) & ~rows[:, None] & ~cols
    places = []
    if rows.any():
        places.append(f"origin {listed(grid.origins[rows])}")
    if cols.any():
        places.append(f"development {listed(grid.devs[cols])}")
    if others.any():
        places.append(grid.name_cells(others))
    message = [
        say("The increments are all zero in {},", sentences(*places, separator=" and in ")),
        "so the forecast there is zero with no error. Those cells and their parameters don't count "
        "in the degrees of freedom.",
    ]
    if (rows & grid.future.any(axis=1)).any():
        message.append(f"If claims are still expected, use {EXPOSURE_METHODS}.")
    return [data_warning(*message)]
