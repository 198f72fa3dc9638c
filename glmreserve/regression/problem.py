"""A regression of full rank on a triangle's cells, whose forecast is estimable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve._lazy import lapack, linalg
from glmreserve._types import Array
from glmreserve.formula.matrices import (
    Matrix,
    counts,
    dense,
    known_rows,
    packed,
    scaled_rows,
    times,
    upper_factor,
    without_rows,
)
from glmreserve.formula.random_terms import RandomTerm
from glmreserve.formula.terms import FutureTrend
from glmreserve.formula.text import Term
from glmreserve.regression.identify import conditioning, tamed
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack

EXPOSURE_METHODS = "an exposure method (BornhuetterFerguson, CapeCod or Additive)"


@dataclass(frozen=True, eq=False)
class Problem:
    """A regression that is ready to fit. Its arrays have one entry per cell of the long table."""

    grid: Grid
    columns: Matrix  #: the independent ones; NaN in rows that can't be estimated
    design: Matrix  #: the same span, well conditioned, with zeros in the rows of zero cells
    change: Array  #: turns coefficients on `basis` into those of the formula
    names: list[str]
    used: Array  #: cells in the regression
    zero: Array  #: cells whose mean is exactly zero
    set_aside: int  #: observed zeros that left the regression, with their parameters
    set_aside_parameters: int  #: the number of those parameters
    offset: Array
    weights: Array
    notes: list[str]
    terms: list[Term]  #: the term that each column belongs to
    futures: list[FutureTrend]  #: whose shifts are in the offset
    given_weights: Array  #: the user's, which `weights` differ from under a dispersion formula
    joined: pd.DataFrame | None  #: the long table with the covariates, if there are any
    dispersion: pd.DataFrame | None = None  #: the coefficients of a formula for the scale
    random: Sequence[RandomTerm] = ()  #: which join the columns once their spreads are estimated
    #: Each column's standard deviation over the root of the scale, and infinity for a fixed one.
    #: On `basis`, the random coefficients have the variance of a cell of weight 1.
    spread: Array | None = None
    edf: float | None = None  #: the effective number of parameters, with random terms
    has_other_solution: bool = False  #: whether the notes warn that the scales have several

    @cached_property
    def matrix(self) -> Array:
        """The `columns` as a plain array, which is costly for the largest triangles."""
        return dense(self.columns)

    @cached_property
    def basis(self) -> Array:
        """The `design` as a plain array, which is costly for the largest triangles."""
        return dense(self.design)

    @property
    def table(self) -> pd.DataFrame:
        """The long table that the formula sees."""
        return self.grid.table if self.joined is None else self.joined

    @property
    def y(self) -> Array:
        """The increments in the regression."""
        return self.grid.incremental.ravel()[self.used]

    @property
    def df(self) -> float:
        """The residual degrees of freedom."""
        parameters = len(self.names) if self.edf is None else self.edf
        return int(self.used.sum()) - parameters

    @cached_property
    def segment(self) -> Array:
        """The place of each cell's segment, and 0 in a single triangle."""
        if isinstance(self.grid, Stack):
            return np.repeat(self.grid.owner, self.grid.shape[1])
        return np.zeros(self.grid.shape, dtype=int).ravel()

    def segment_means(self, values: Array) -> Array:
        """Give each cell of the regression the mean of `values` over its segment."""
        if not isinstance(self.grid, Stack):
            return np.full(len(values), values.mean())
        segments = self.segment[self.used]
        return np.bincount(segments, values)[segments] / np.bincount(segments)[segments]

    @property
    def penalised(self) -> Array:
        """Which columns belong to random terms."""
        if self.spread is None:
            return np.zeros(self.design.shape[1], dtype=bool)
        return self.spread < np.inf

    @cached_property
    def unseen(self) -> Array:
        """Which random columns no fitted cell touches, such as a walk's steps into the future."""
        if self.spread is None:
            return self.penalised
        return self.penalised & (counts(self.columns[self.used]) == 0)

    @property
    def shocks(self) -> Array:
        """The standard deviation that each future trend adds to the predictor, cell by trend."""
        return np.array([trend.spread for trend in self.futures]).reshape(-1, len(self.used)).T

    @property
    def future(self) -> Array:
        """Which cells lie in the future."""
        return self.grid.future.ravel()

    @cached_property
    def whole_origins(self) -> Array:
        """The cells, origin by development, of the origins with a fitted mean in every period."""
        known = known_rows(self.design) & np.isfinite(np.where(self.zero, 0.0, self.offset))
        rows = np.all(known.reshape(self.grid.shape), axis=1, keepdims=True)
        return np.broadcast_to(rows, self.grid.shape)

    @property
    def all_zero_ahead(self) -> bool:
        """Whether the forecast is zero in every cell, whatever the coefficients are."""
        return bool(self.zero[self.future].all())

    def by_development(self, means: Callable[[Array, Array], Array], solution: Array) -> Array:
        """Sum each replicate's ``means(solution, cells)`` by development, over whole origins."""
        values = means(solution, self.whole_origins.ravel())
        return values.reshape(-1, self.grid.shape[1], solution.shape[1]).sum(axis=0)

    def with_columns(self, matrix: Matrix, spread: Array | None = None) -> "Problem":
        """Give the same data another design, whose fixed columns have full rank and come first."""
        fixed_count = matrix.shape[1] if spread is None else int(np.isinf(spread).sum())
        smaller, taming = tamed(packed(matrix[:, :fixed_count]), self.used)
        scaling = conditioning(smaller[self.used])
        design = times(smaller, scaling)
        change = taming @ scaling
        if spread is not None:
            random_columns = matrix[:, fixed_count:] * spread[fixed_count:]
            design = packed(np.hstack([dense(design), random_columns]))
            change = linalg.block_diag(change, np.diag(spread[fixed_count:]))
        design = without_rows(design, self.zero, 0.0)
        return replace(self, columns=packed(matrix), design=design, change=change, spread=spread)

    def exog(self) -> pd.DataFrame:
        """Make the design for statsmodels, indexed by row of the long table."""
        return pd.DataFrame(dense(self.columns[self.used]), np.flatnonzero(self.used), self.names)

    def means(self, coef: Array, cells: Array | slice = slice(None)) -> Array:
        """Find the exponential of the predictor in `cells`, with a column for each of `coef`."""
        offset = np.where(self.zero, -np.inf, self.offset)[cells]
        predictor = self.design[cells] @ coef
        predictor += offset if coef.ndim == 1 else offset[:, None]
        return np.exp(predictor, out=predictor)

    def root(self, working_weights: Array) -> Array:
        """Find a matrix that, times its transpose, is ``(X'WX + penalty)^-1`` on the basis."""
        seen = ~self.unseen
        rows = self.design[self.used]
        if not seen.all():
            rows = rows[:, seen]
        upper = upper_factor(scaled_rows(rows, np.sqrt(working_weights)), self.penalised[seen])
        inverse, singular = lapack.dtrtri(upper)
        root = np.eye(len(seen))
        root[np.ix_(seen, seen)] = np.inf if singular else inverse
        return root
