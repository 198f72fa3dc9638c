"""A formula on a triangle, reduced to a regression of full rank whose forecast is estimable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd
from scipy import linalg

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import Caution, ModelError, ReservingError
from glmreserve.regression.design import Design, build_design, term_name
from glmreserve.regression.formulas import Term
from glmreserve.regression.identify import (
    RowSpace,
    conditioning,
    groups,
    row_space,
    tamed,
    zero_cells,
)
from glmreserve.regression.mixed.terms import RandomTerm
from glmreserve.regression.suggest import nearest
from glmreserve.regression.terms import FutureTrend
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.scope import Scope

EXPOSURE_METHODS = "an exposure method (BornhuetterFerguson, CapeCod or Additive)"


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays with one entry per cell of the long table."""

    grid: Grid
    matrix: Array  #: the independent columns; NaN in rows that can't be estimated
    basis: Array  #: the same span, well conditioned, with zeros in the rows of zero cells
    change: Array  #: turns coefficients on `basis` into those of the formula
    names: list[str]
    used: Array  #: cells in the regression
    zero: Array  #: cells whose mean is exactly zero
    set_aside: int  #: observed zeros that left the regression, with their parameters
    set_aside_parameters: int
    offset: Array
    weights: Array
    notes: list[str]
    terms: list[Term]  #: the term that each column belongs to
    futures: list[FutureTrend]  #: whose shifts are in the offset
    given_weights: Array  #: the user's, which `weights` differ from under a dispersion formula
    table: pd.DataFrame  #: the long table, with the covariates
    dispersion: pd.DataFrame | None = None  #: the coefficients of a formula for the scale
    random: Sequence[RandomTerm] = ()  #: which join the columns once their spreads are estimated
    #: Each column's standard deviation over the root of the scale, and infinity for a fixed one.
    #: On `basis`, the random coefficients have the variance of a cell of weight 1.
    spread: Array | None = None
    edf: float | None = None  #: the effective number of parameters, with random terms

    @property
    def y(self) -> Array:
        """The increments in the regression."""
        return self.grid.incremental.ravel()[self.used]

    @property
    def df(self) -> float:
        """Residual degrees of freedom."""
        return int(self.used.sum()) - (len(self.names) if self.edf is None else self.edf)

    @property
    def penalised(self) -> Array:
        """The columns of random terms."""
        return np.zeros(self.basis.shape[1], bool) if self.spread is None else self.spread < np.inf

    @cached_property
    def unseen(self) -> Array:
        """Those that no fitted cell touches, such as the steps of a walk into the future."""
        return self.penalised & ~self.matrix[self.used].any(axis=0)

    @property
    def shocks(self) -> Array:
        """Cell by trend: the standard deviation that each future trend adds to the predictor."""
        return np.array([x.spread for x in self.futures]).reshape(-1, len(self.used)).T

    @property
    def future(self) -> Array:
        """Future cells."""
        return self.grid.future.ravel()

    @cached_property
    def whole_origins(self) -> Array:
        """Origin by development: the cells of origins that have a fitted mean in every period."""
        known = np.isfinite(self.basis[:, 0] + np.where(self.zero, 0.0, self.offset))
        rows = np.all(known.reshape(self.grid.shape), axis=1, keepdims=True)
        return np.broadcast_to(rows, self.grid.shape)

    @property
    def all_zero_ahead(self) -> bool:
        """Whether the forecast is zero in every cell, whatever the coefficients are."""
        return bool(self.zero[self.future].all())

    def by_development(self, means: Callable[[Array, Array], Array], solution: Array) -> Array:
        """Each replicate's ``means(solution, cells)``, summed by development over whole origins."""
        values = means(solution, self.whole_origins.ravel())
        return values.reshape(-1, self.grid.shape[1], solution.shape[1]).sum(axis=0)

    def with_columns(self, matrix: Array, spread: Array | None = None) -> "Problem":
        """The same data with another design, whose fixed columns have full rank and come first."""
        count = matrix.shape[1] if spread is None else int(np.isinf(spread).sum())
        smaller, first = tamed(matrix[:, :count], self.used)
        second = conditioning(smaller[self.used])
        basis, change = smaller @ second, first @ second
        if spread is not None:
            basis = np.hstack([basis, matrix[:, count:] * spread[count:]])
            change = linalg.block_diag(change, np.diag(spread[count:]))
        basis = np.where(self.zero[:, None], 0.0, basis)
        return replace(self, matrix=matrix, basis=basis, change=change, spread=spread)

    def exog(self) -> pd.DataFrame:
        """The design for statsmodels, indexed by row of the long table."""
        return pd.DataFrame(self.matrix[self.used], np.flatnonzero(self.used), self.names)

    def means(self, coef: Array, cells: Array | slice = slice(None)) -> Array:
        """The exponential of the predictor in `cells`, with a column for each one of `coef`."""
        offset = np.where(self.zero, -np.inf, self.offset)[cells]
        predictor = self.basis[cells] @ coef
        predictor += offset if coef.ndim == 1 else offset[:, None]
        return np.exp(predictor, out=predictor)

    def root(self, working_weights: Array) -> Array:
        """A matrix whose product with its transpose is ``(X'WX + penalty)^-1`` on the basis."""
        seen, root = ~self.unseen, np.eye(len(self.unseen))
        weighted = self.basis[self.used][:, seen] * np.sqrt(working_weights)[:, None]
        upper = np.linalg.qr(np.vstack([weighted, root[self.penalised & seen][:, seen]]), mode="r")
        inverse = linalg.solve_triangular(upper, np.eye(len(upper)), check_finite=False)
        root[np.ix_(seen, seen)] = inverse
        return root


def _with_slopes(design: Design, fitted: Array, notes: list[str]) -> Design:
    """With the straight line of each smooth, unless another term is that line."""
    slopes = [(term, name, x) for term in design.random for name, x in term.slopes.items()]
    if not slopes:
        return design
    single = [term.columns for term in design.random if len(term.labels) == 1]
    known = np.isfinite(design.matrix[:, 0])
    lone = row_space(
        np.column_stack([known * 1.0, *single, *(x for *_, x in slopes)])[known], known[known]
    )
    slopes = list(compress(slopes, lone.kept[-len(slopes) :]))
    matrix = np.column_stack([design.matrix, *(np.where(known, x, np.nan) for *_, x in slopes)])
    smaller, first = tamed(matrix, fitted)[0], len(design.names)
    kept = np.append(np.ones(first, dtype=bool), row_space(smaller, fitted).kept[first:])
    names = [*design.names, *(f"{term.name}[{name}]" for term, name, _ in slopes)]
    if lost := list(compress(names, row_space(smaller, known).kept & ~kept)):
        notes.append(Caution(f"The fitted cells don't determine {listed(lost)}, taken as zero."))
    terms = [*design.terms, *((term.code,) for term, *_ in slopes)]
    return replace(
        design,
        matrix=matrix[:, kept],
        names=list(compress(names, kept)),
        terms=list(compress(terms, kept)),
    )


def prepare(
    formula: str,
    table: pd.DataFrame,
    grid: Grid,
    fitted: Array,
    offset: Array,
    weights: Array,
    *,
    scope: Scope,
) -> Problem:
    """Build the design, set zero cells aside and drop aliased columns, or refuse."""
    y, future = grid.incremental.ravel(), grid.future.ravel()
    if not y[fitted].any():
        cause = "Every increment in the fit is zero" if fitted.any() else "No cell is left to fit"
        raise ModelError(f"{cause}. Check the data and exclude=, or use ExpectedLoss.")

    def analyse(text: str, notes: list[str]) -> tuple[Design, Array, Array, RowSpace]:
        design = _with_slopes(build_design(text, table, fitted, grid, scope), fitted, notes)
        matrix = tamed(design.matrix, fitted)[0]
        zero = zero_cells(matrix, y, fitted, future, groups(grid.shape))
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
        raise ModelError(
            f'{text} A formula that works is "{cure}".'
            if cure
            else f"{text} Use a simpler formula."
        )
    notes += _zero_notes(grid, zero, fitted)
    if (everywhere := _aliased(matrix, space)).any():
        left_out = np.array(design.names)[~space.kept][everywhere]
        names = listed(map(term_name, _terms_in(design, space.null[:, everywhere])))
        if np.nanmax(np.abs(design.matrix[:, ~space.kept][:, everywhere])) > 2**53:
            raise ModelError(
                f"The terms {names} are too large to be told apart. Centre them, as in "
                "I((origin - 2005)**5), or write poly(origin, 5)."
            )
        notes.append(
            Caution(
                f"The terms {names} are aliased, so {listed(left_out)} was left out. The forecast "
                "is unaffected, but single coefficients have no meaning of their own. Remove a "
                "term to avoid this."
            )
        )
    used, kept = (
        fitted & ~zero,
        np.where(space.estimable[:, None], design.matrix[:, space.kept], np.nan),
    )
    return Problem(
        grid=grid,
        matrix=kept,
        basis=kept,
        change=np.eye(kept.shape[1]),
        names=list(compress(design.names, space.kept)),
        used=used,
        zero=zero,
        set_aside=int((zero & fitted).sum()),
        set_aside_parameters=(
            int(row_space(matrix, fitted).kept.sum() - space.kept.sum()) if zero.any() else 0
        ),
        offset=offset + sum(x.shift for x in design.futures),
        weights=weights,
        notes=notes,
        terms=list(compress(design.terms, space.kept)),
        futures=design.futures,
        given_weights=weights,
        table=table,
        random=design.random,
    ).with_columns(kept)


def _aliased(matrix: Array, space: RowSpace) -> Array:
    """Among the columns that were dropped, those that the others give in every cell."""
    return np.all(space.outside[np.isfinite(matrix[:, 0])] == 0, axis=0)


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
    return [Caution(text)]
