"""What the models with a formula share: their data options, and the steps to a regression."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, CellValues
from glmreserve.errors import DataError, ModelError
from glmreserve.formula.covariates import with_covariates
from glmreserve.formula.design import build_design
from glmreserve.formula.doubts import formula_doubts
from glmreserve.formula.matrices import row_squares
from glmreserve.formula.memo import Memo
from glmreserve.formula.places import PLACES
from glmreserve.formula.refusals import require
from glmreserve.formula.text import right_hand_side
from glmreserve.formula.variables import names_in
from glmreserve.model.base import R, Triangles, left_out_cells
from glmreserve.model.exposure import ExposureModel
from glmreserve.model.weights import with_future_weights
from glmreserve.notes import segment_name
from glmreserve.regression.dispersion import BY_SEGMENT, ScaleDesign, fit_dispersion
from glmreserve.regression.mixed.fit import Mixed, Response, estimate, penalised
from glmreserve.regression.problem import EXPOSURE_METHODS, Problem
from glmreserve.regression.reduction import NotEstimable, prepare
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack, parts_of
from glmreserve.validation import check_count
from glmreserve.warn import assumption_warning, data_warning

SHARED_PATTERN = "C(segment):C(origin) + C(dev)"


@dataclass(frozen=True, eq=False, repr=False)
class FormulaModel(ExposureModel[R]):
    """A regression of the increments on a patsy formula."""

    _takes_books = True

    triangle: Triangles
    formula: str = "C(origin) + C(dev)"
    _: KW_ONLY
    offset: CellValues | None = None
    weights: CellValues | None = None
    exclude: CellValues | None = None
    covariates: pd.DataFrame | None = None
    tail_periods: int = 0
    full_exposure: bool = False
    dispersion: str | None = None
    variables: Mapping[str, object] | None = None

    @property
    def _uses_exposure(self) -> bool:
        texts = (self.formula, self.offset, self.weights, self.dispersion)
        return any(isinstance(text, str) and "exposure" in names_in(text) for text in texts)

    @property
    def _formula(self) -> str:
        return self.formula

    def _check(self) -> None:
        right_hand_side(self.formula)
        if self.dispersion is not None:
            right_hand_side(self.dispersion, "dispersion")
        check_count("tail_periods", self.tail_periods)

    def _check_amounts(self, grid: Grid, fitted: Array) -> None:
        """Refuse increments that the method can't take."""

    def _doubts(self, formula: str, problem: Problem, name: str) -> list[str]:
        if self._is_cut:
            return []
        grid, scope = problem.grid, self._variables
        memo = Memo.of(
            formula, grid, scope, problem.joined is None, *grid.origin_names, *grid.dev_names
        )
        return memo.kept(name, lambda: formula_doubts(formula, problem.table, scope, name))

    @property
    def _scale_formula(self) -> str | None:
        """`dispersion`, which gives each segment of a book its own scale by default."""
        return (
            BY_SEGMENT
            if self.dispersion is None and len(parts_of(self._grid)) > 1
            else self.dispersion
        )

    def _problem(self) -> Problem:
        """A book's segments all run to its last development, if the formula forecasts that."""
        grid = self._grid
        if not isinstance(grid, Stack) or grid.has_one_shape:
            return self._problem_on(grid)
        width, last = grid.shape[1], grid.devs[-1]
        short = listed((segment_name(k) for k, x in grid.parts.items() if x.shape[1] < width), 3)
        try:
            problem = self._problem_on(grid.changed(lambda x: x.extended(width - x.shape[1])))
            problem.notes.append(f"The formula carries {short} on to development {last}.")
        except NotEstimable:
            problem = self._problem_on(grid)
            problem.notes.append(
                assumption_warning(
                    f"The forecast of {short} ends with its own data, before development {last}. "
                    "To carry it on, let the segments share a pattern, as in C(dev)."
                )
            )
        return problem

    def _problem_on(self, grid: Grid) -> Problem:
        grid = grid.extended(self.tail_periods)
        if self._uses_exposure and grid.exposure is not None:
            grid = grid.changed(lambda x: replace(x, exposure=self._whole_exposure(x)))
        table = None if self.covariates is None else with_covariates(grid, self.covariates)
        known = ~np.isnan(grid.incremental)
        notes: list[str] = []
        if isinstance(self.weights, str) and "exposure" in self.weights:
            require(grid.table, "exposure", known.ravel(), grid)
        weights = self._weights(
            grid, known, notes, table, exclude=self.exclude, weights=self.weights
        )
        fitted = known & (weights > 0)
        needed = fitted | grid.future
        self._check_amounts(grid, fitted)
        if isinstance(self.offset, str):
            require(grid.table if table is None else table, self.offset, needed.ravel(), grid)
        offset = self._cells("offset", self.offset, grid, table, notes)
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
        problem.notes[:0] = self._doubts(formula, problem, "the formula")
        problem.notes.extend(notes)
        if isinstance(grid, Stack) and len(grid.parts) > 1 and not self._tells_segments(problem):
            problem.notes.append(
                assumption_warning(
                    "The formula gives all the segments one level, however they differ in size. "
                    f'Give each its own, as in "{SHARED_PATTERN}", or an offset="np.log(exposure)".'
                )
            )
        return problem

    def _tells_segments(self, problem: Problem) -> bool:
        """Whether the formula or the offset names anything but a cell's place in its triangle."""
        places = set(PLACES) - {"segment"}
        return self.offset is not None or bool(names_in(self.formula) & set(problem.table) - places)

    def _scale_design(self, problem: Problem, free: Array) -> ScaleDesign:
        """The design of `dispersion`, given one less each fitted cell's leverage."""
        formula, table = right_hand_side(self._scale_formula or "1"), problem.table
        design = build_design(formula, table, problem.used, problem.grid, self._variables)
        problem.notes.extend(self._doubts(formula, problem, "dispersion"))
        named = names_in(formula) & set(table)
        if len(parts_of(problem.grid)) > 1 and named and named <= set(PLACES) - {"segment"}:
            problem.notes.append(
                assumption_warning(
                    "Under this dispersion the segments share one scale, however they differ in "
                    f'size. To keep their own, give dispersion="C(segment) + {formula}".'
                )
            )
        return ScaleDesign.of(formula, design, problem, free)

    def _mixed(
        self, problem: Problem, response: Response, *, known_scale: bool = False
    ) -> tuple[Problem, Array, Array, Mixed]:
        """Estimate the random terms: what `penalised` returns, and the estimates."""
        design, scales = None, np.ones((len(problem.used), 0 if known_scale else 1))
        if self._scale_formula is not None:
            rows = problem.design[problem.used]
            leverage = row_squares(rows, problem.root(np.ones(rows.shape[0])))
            design = self._scale_design(problem, 1 - leverage)
            scales = design.basis
        fit, notes = estimate(problem, response, scales)
        whole, coef, means = penalised(problem, fit, response, design)
        whole.notes.extend(notes)
        return whole, coef, means, fit

    def _dispersed(
        self,
        problem: Problem,
        residuals: Callable[[Problem], tuple[Array, Array]],
        power: float = 2.0,
    ) -> Problem:
        """The problem with weights that allow for `dispersion`. See `fit_dispersion`."""
        if self._scale_formula is None:
            return problem
        design, start = self._scale_design(problem, 1 - residuals(problem)[1]), None
        if "segment" in names_in(self._scale_formula):
            # The scales can have several solutions, and a segment's unit must not choose one.
            sizes = np.ones(problem.segment[-1] + 1)
            sizes[problem.segment[problem.used]] = problem.segment_means(np.abs(problem.y))
            start = (2 - power) * np.log(sizes + (sizes == 0))[problem.segment]
        return fit_dispersion(problem, design, residuals, start)


def problem_of(model: FormulaModel[R]) -> Problem:
    """Set up a model's regression without fitting it."""
    return model._problem()


def scale_notes(problem: Problem, scale: float) -> list[str]:
    """Say plainly where the data tell nothing of the error."""
    if scale == 0:
        return [data_warning("The model fits every cell exactly, so its standard errors are zero.")]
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
        data_warning(
            f"No error can be estimated: {cells} cells leave no degrees of freedom for "
            f"{len(problem.names)} parameters. A smaller formula would leave some."
        )
    ]
