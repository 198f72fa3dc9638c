"""What the models with a formula share: their data options, and the steps to a regression."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._types import Array, CellValues
from glmreserve.errors import Caution, DataError, ModelError, check_count
from glmreserve.models.base import Model, R, left_out_cells
from glmreserve.models.weights import with_future_weights
from glmreserve.regression.covariates import with_covariates
from glmreserve.regression.design import build_design, formula_doubts, require
from glmreserve.regression.dispersion import ScaleDesign, fit_dispersion
from glmreserve.regression.formulas import right_hand_side
from glmreserve.regression.mixed.fit import Mixed, Response, estimate, penalised
from glmreserve.regression.problem import EXPOSURE_METHODS, Problem, prepare
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.scope import names_in
from glmreserve.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False, repr=False)
class FormulaModel(Model[R]):
    """A regression of the increments on a patsy formula."""

    triangle: Triangle
    formula: str = "C(origin) + C(dev)"
    _: KW_ONLY
    offset: CellValues | None = None
    weights: CellValues | None = None
    exclude: CellValues | None = None
    covariates: pd.DataFrame | None = None
    tail_periods: int = 0
    full_exposure: bool = False
    dispersion: str | None = None
    variables: Mapping[str, Any] | None = None

    @property
    def _uses_exposure(self) -> bool:
        texts = (self.formula, self.offset, self.weights, self.dispersion)
        return any(isinstance(text, str) and "exposure" in names_in(text) for text in texts)

    def _check(self) -> None:
        right_hand_side(self.formula)
        if self.dispersion is not None:
            right_hand_side(self.dispersion, "dispersion")
        check_count("tail_periods", self.tail_periods)

    def _check_amounts(self, grid: Grid, fitted: Array) -> None:
        """Refuse increments that the method can't take."""

    def _doubts(self, formula: str, table: pd.DataFrame, name: str) -> list[str]:
        return [] if self._is_cut else formula_doubts(formula, table, self._variables, name)

    def _problem(self) -> Problem:
        grid = self._grid.extended(self.tail_periods)
        if self._uses_exposure and grid.exposure is not None:
            grid = replace(grid, exposure=self._whole_exposure(grid))
        table, known = with_covariates(grid, self.covariates), ~np.isnan(grid.incremental)
        notes: list[str] = []
        if isinstance(self.weights, str) and "exposure" in self.weights:
            require(table, "exposure", known.ravel(), grid)
        weights = self._weights(grid, known, notes, table)
        fitted = known & (weights > 0)
        needed = fitted | grid.future
        self._check_amounts(grid, fitted)
        if isinstance(self.offset, str):
            require(table, self.offset, needed.ravel(), grid)
        offset = self._cells("offset", grid, table, notes)
        offset = np.zeros(grid.shape) if offset is None else offset
        if (bad := needed & ~np.isfinite(offset)).any():
            raise DataError(
                f"The offset is missing or infinite in {grid.name_cells(bad)}. It must be finite "
                "in future cells too, and the logarithm of an exposure needs a positive exposure."
            )
        notes += left_out_cells(grid, known & ~fitted)
        if self.weights is not None:
            weights = with_future_weights(weights, fitted, grid.future, grid, self.weights, notes)
        formula, cells = (
            right_hand_side(self.formula),
            (x.ravel() for x in (fitted, offset, weights)),
        )
        problem = prepare(formula, table, grid, *cells, scope=self._variables)
        problem.notes[:0] = self._doubts(formula, table, "the formula")
        problem.notes.extend(notes)
        return problem

    def _scale_design(self, problem: Problem, free: Array) -> ScaleDesign:
        """The design of `dispersion`, given one less each fitted cell's leverage."""
        formula, table = right_hand_side(self.dispersion or "1"), problem.table
        design = build_design(formula, table, problem.used, problem.grid, self._variables)
        problem.notes.extend(self._doubts(formula, table, "dispersion"))
        return ScaleDesign.of(formula, design, problem, free)

    def _mixed(
        self, problem: Problem, response: Response, *, known_scale: bool = False
    ) -> tuple[Problem, Array, Array, Mixed]:
        """Estimate the random terms: what `penalised` returns, and the estimates."""
        design, scales = None, np.ones((len(problem.used), 0 if known_scale else 1))
        if self.dispersion is not None:
            leverage = (np.linalg.qr(problem.basis[problem.used])[0] ** 2).sum(axis=1)
            design = self._scale_design(problem, 1 - leverage)
            scales = design.basis
        fit, notes = estimate(problem, response, scales)
        whole, coef, means = penalised(problem, fit, response, design)
        whole.notes.extend(notes)
        return whole, coef, means, fit

    def _dispersed(
        self, problem: Problem, residuals: Callable[[Problem], tuple[Array, Array]]
    ) -> Problem:
        """The problem with weights that allow for `dispersion`. See `fit_dispersion`."""
        if self.dispersion is None:
            return problem
        design = self._scale_design(problem, 1 - residuals(problem)[1])
        return fit_dispersion(problem, design, residuals)


def scale_notes(problem: Problem, scale: float) -> list[str]:
    """Say plainly where the data tell nothing of the error."""
    if scale == 0:
        return [Caution("The model fits every cell exactly, so its standard errors are zero.")]
    if not np.isnan(scale):
        return []
    cells = int(problem.used.sum())
    if problem.set_aside and problem.all_zero_ahead:
        return []
    if problem.set_aside > 2:
        raise ModelError(
            f"Too few non-zero increments: {cells} are left for {len(problem.names)} parameters "
            f"once the zeros are set aside. Use a smaller formula, or {EXPOSURE_METHODS}."
        )
    return [
        Caution(
            f"No error can be estimated: {cells} cells leave no degrees of freedom for "
            f"{len(problem.names)} parameters. A smaller formula would leave some."
        )
    ]
