"""A formula on a triangle, reduced to a regression of full rank whose forecast is estimable."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import Caution, ModelError, ReservingError
from glmreserve.regression.design import Design, build_design
from glmreserve.regression.identify import (
    RowSpace,
    conditioning,
    groups,
    row_space,
    zero_cells,
)
from glmreserve.triangle.expressions import Scope
from glmreserve.triangle.grid import Grid

EXPOSURE_METHODS = "an exposure method (BornhuetterFerguson, CapeCod or Additive)"
_PLAIN_FORMULAS = (
    "C(origin) + C(dev)",
    "C(origin) + dev + np.log(dev)",
    "C(dev) + calendar",
    "C(dev)",
    "dev + np.log(dev)",
)


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays with one entry per cell of the long table."""

    grid: Grid
    matrix: Array  #: the independent columns; NaN in rows that can't be estimated
    names: list[str]
    used: Array  #: cells in the regression
    zero: Array  #: cells whose mean is exactly zero
    set_aside: int  #: observed zeros that left the regression, with their parameters
    set_aside_parameters: int
    offset: Array
    weights: Array
    notes: list[str]

    @property
    def y(self) -> Array:
        """The increments in the regression."""
        return self.grid.incremental.ravel()[self.used]

    @property
    def df(self) -> int:
        """Residual degrees of freedom."""
        return int(self.used.sum()) - len(self.names)

    @cached_property
    def change(self) -> Array:
        """Turns coefficients on `basis` into those of the formula."""
        return conditioning(self.matrix[self.used])

    @cached_property
    def basis(self) -> Array:
        """The design in a well-conditioned basis, with zeros in the rows of zero cells."""
        return np.where(self.zero[:, None], 0.0, self.matrix @ self.change)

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

    def exog(self) -> pd.DataFrame:
        """The design for statsmodels, indexed by row of the long table."""
        return pd.DataFrame(self.matrix[self.used], np.flatnonzero(self.used), self.names)

    def means(self, coef: Array, cells: Array | slice = slice(None)) -> Array:
        """The exponential of the predictor in `cells`, with a column for each one of `coef`."""
        offset = np.where(self.zero, -np.inf, self.offset)[cells]
        predictor = self.basis[cells] @ coef
        predictor += offset if coef.ndim == 1 else offset[:, None]
        return np.exp(predictor, out=predictor)

    def whitened(self, working_weights: Array) -> Array:
        """Rows whose inner products are ``x_a' (X'WX)^-1 x_b``, for every cell."""
        weighted = self.basis[self.used] * np.sqrt(working_weights)[:, None]
        root = np.linalg.qr(weighted, mode="r")
        return linalg.solve_triangular(root, self.basis.T, trans="T", check_finite=False).T


def prepare(
    formula: str,
    table: pd.DataFrame,
    grid: Grid,
    fitted: Array,
    offset: Array,
    weights: Array,
    scope: Scope,
) -> Problem:
    """Build the design, set zero cells aside and drop aliased columns, or refuse."""
    y, future = grid.incremental.ravel(), grid.future.ravel()
    if not y[fitted].any():
        cause = "Every increment in the fit is zero" if fitted.any() else "No cell is left to fit"
        raise ModelError(f"{cause}. Check the data and exclude=, or use ExpectedLoss.")

    def analyse(text: str) -> tuple[Design, Array, RowSpace]:
        design = build_design(text, table, fitted, grid, scope)
        zero = zero_cells(design.matrix, y, fitted, future, groups(grid.shape))
        return design, zero, row_space(design.matrix, fitted & ~zero)

    def works(text: str) -> bool:
        try:
            _, zero, space = analyse(text)
        except ReservingError:
            return False
        return bool((space.estimable | zero)[future].all())

    design, zero, space = analyse(formula)
    if (lost := future & ~zero & ~space.estimable).any():
        if row_space(design.matrix, fitted).estimable[lost].all():
            raise ModelError(
                f"The forecast for origin {listed(grid.origins[lost.reshape(grid.shape).any(1)])} "
                "is unbounded: the origins that have developed further were zero at that age "
                f"({grid.name_cells(zero & fitted, 2)}). Use {EXPOSURE_METHODS}."
            )
        terms = _terms_in(design, space.null[:, space.outside[lost].any(axis=0)])
        others = [
            " + ".join(t for t in dict.fromkeys(design.terms) if t not in (term, "Intercept"))
            for term in reversed(terms)
        ]
        tries = [text for text in [*others, *_PLAIN_FORMULAS] if "dev" in text]
        cure = next((f'A formula that works is "{text}"' for text in tries if works(text)), None)
        raise ModelError(
            f'The formula "{formula}" can\'t forecast {grid.name_cells(lost, 2)}: the fitted cells '
            f"don't determine {listed(terms)} there. {cure or 'Use a simpler formula'}."
        )
    notes = _zero_notes(grid, zero, fitted)
    everywhere = ~space.outside[np.isfinite(design.matrix[:, 0])].any(axis=0)
    if everywhere.any():
        left_out = np.array(design.names)[~space.kept][everywhere]
        notes.append(
            Caution(
                f"The terms {listed(_terms_in(design, space.null[:, everywhere]))} are aliased, so "
                f"{listed(left_out)} was left out. The forecast is unaffected, but single "
                "coefficients have no meaning of their own. Remove a term to avoid this."
            )
        )
    return Problem(
        grid=grid,
        matrix=np.where(space.estimable[:, None], design.matrix[:, space.kept], np.nan),
        names=[name for name, kept in zip(design.names, space.kept, strict=True) if kept],
        used=fitted & ~zero,
        zero=zero,
        set_aside=int((zero & fitted).sum()),
        set_aside_parameters=(
            int(row_space(design.matrix, fitted).kept.sum() - space.kept.sum()) if zero.any() else 0
        ),
        offset=offset,
        weights=weights,
        notes=notes,
    )


def _terms_in(design: Design, null: Array) -> list[str]:
    involved = np.array(design.terms)[(np.abs(null) > 1e-7).any(axis=1)].tolist()
    return [term for term in dict.fromkeys(involved) if term != "Intercept"] or ["Intercept"]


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
