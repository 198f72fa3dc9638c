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
from glmreserve.notes import say, segment_name
from glmreserve.regression.dispersion import BY_SEGMENT, Refit, ScaleDesign
from glmreserve.regression.mixed.fit import Mixed, Response
from glmreserve.regression.mixed.penalised import penalised
from glmreserve.regression.mixed.solutions import MixedSolution, mixed_solutions
from glmreserve.regression.problem import EXPOSURE_METHODS, Problem
from glmreserve.regression.reduction import NotEstimable, prepare
from glmreserve.regression.scale_solutions import solutions, with_other_solution
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack, parts_of
from glmreserve.validation import check_count
from glmreserve.warn import assumption_warning, data_warning

SHARED_PATTERN = "C(segment):C(origin) + C(dev)"
#: The columns that give a cell's place within its own triangle.
_PLACES_IN_SEGMENT = frozenset(PLACES) - {"segment"}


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

    @property
    def _scale_formula(self) -> str | None:
        """The formula of the dispersion. By default each segment of a book has its own scale."""
        if self.dispersion is None and len(parts_of(self._grid)) > 1:
            return BY_SEGMENT
        return self.dispersion

    def _check(self) -> None:
        right_hand_side(self.formula)
        if self.dispersion is not None:
            right_hand_side(self.dispersion, "dispersion")
        check_count("tail_periods", self.tail_periods)

    def _check_amounts(self, grid: Grid, fitted: Array) -> None:
        """Refuse increments that the method can't take."""

    # From the options to a regression.

    def _problem(self) -> Problem:
        """Set up the regression. Segments run to the book's last development, if they can."""
        grid = self._grid
        if not isinstance(grid, Stack) or grid.has_one_shape:
            return self._problem_on(grid)
        width = grid.shape[1]
        last = grid.devs[-1]
        names = [segment_name(name) for name, part in grid.parts.items() if part.shape[1] < width]
        short = listed(names, 3)
        widened = grid.changed(lambda part: part.extended(width - part.shape[1]))
        try:
            problem = self._problem_on(widened)
            problem.notes.append(f"The formula carries {short} on to development {last}.")
        except NotEstimable:
            problem = self._problem_on(grid)
            problem.notes.append(
                assumption_warning(
                    f"The forecast of {short} ends with its own data, before development {last}.",
                    "To carry it on, let the segments share a pattern, as in C(dev).",
                )
            )
        return problem

    def _problem_on(self, grid: Grid) -> Problem:
        """Set up the regression on the cells of a grid, and on any tail after them."""
        grid = grid.extended(self.tail_periods)
        if self._uses_exposure and grid.exposure is not None:
            grid = grid.changed(lambda part: replace(part, exposure=self._whole_exposure(part)))
        table = None if self.covariates is None else with_covariates(grid, self.covariates)
        known = ~np.isnan(grid.incremental)
        notes: list[str] = []

        if isinstance(self.weights, str) and "exposure" in self.weights:
            require(grid.table, "exposure", known.ravel(), grid)
        weights = self._weights(
            grid, known, notes, table, exclude=self.exclude, weights=self.weights
        )
        fitted = known & (weights > 0)
        self._check_amounts(grid, fitted)
        offset = self._offset(grid, table, fitted | grid.future, notes)
        notes += left_out_cells(grid, known & ~fitted)
        if self.weights is not None:
            weights = with_future_weights(weights, fitted, grid.future, grid, self.weights, notes)

        formula = right_hand_side(self.formula)
        problem = prepare(
            formula,
            table,
            grid,
            fitted.ravel(),
            offset.ravel(),
            weights.ravel(),
            scope=self._variables,
        )
        problem.notes[:0] = self._doubts(formula, problem, "the formula")
        problem.notes.extend(notes)
        is_book = isinstance(grid, Stack) and len(grid.parts) > 1
        if is_book and not self._tells_segments_apart(problem):
            problem.notes.append(
                assumption_warning(
                    "The formula gives all the segments one level, however they differ in size.",
                    say(
                        'Give each its own, as in "{}", or an {offset}.',
                        SHARED_PATTERN,
                        offset="np.log(exposure)",
                    ),
                )
            )
        return problem

    def _offset(
        self, grid: Grid, table: pd.DataFrame | None, needed: Array, notes: list[str]
    ) -> Array:
        """Give each cell's offset, and refuse one that isn't finite where it is `needed`."""
        if isinstance(self.offset, str):
            require(grid.table if table is None else table, self.offset, needed.ravel(), grid)
        offset = self._cells("offset", self.offset, grid, table, notes)
        if offset is None:
            return np.zeros(grid.shape)
        lacking = needed & ~np.isfinite(offset)
        if lacking.any():
            raise DataError(
                say("The offset is missing or infinite in {}.", grid.name_cells(lacking)),
                "It must be finite in future cells too, and the logarithm of an exposure needs a "
                "positive exposure.",
            )
        return offset

    def _doubts(self, formula: str, problem: Problem, name: str) -> list[str]:
        """Warn of what a formula may not mean. The warnings call it by `name`."""
        if self._is_cut:
            return []
        grid = problem.grid
        scope = self._variables
        memo = Memo.of(
            formula, grid, scope, problem.joined is None, *grid.origin_names, *grid.dev_names
        )
        return memo.kept(name, lambda: formula_doubts(formula, problem.table, scope, name))

    def _tells_segments_apart(self, problem: Problem) -> bool:
        """Tell whether there is an offset, or a term in anything but a cell's place."""
        if self.offset is not None:
            return True
        columns = names_in(self.formula) & set(problem.table)
        return bool(columns - _PLACES_IN_SEGMENT)

    # The variances.

    def _scale_design(self, problem: Problem, freedom: Array) -> ScaleDesign:
        """Build the design of the dispersion. `freedom` is one less each fitted cell's leverage."""
        formula = right_hand_side(self._scale_formula or "1")
        design = build_design(formula, problem.table, problem.used, problem.grid, self._variables)
        problem.notes.extend(self._doubts(formula, problem, "dispersion"))
        columns = names_in(formula) & set(problem.table)
        if len(parts_of(problem.grid)) > 1 and columns and columns <= _PLACES_IN_SEGMENT:
            problem.notes.append(
                assumption_warning(
                    "Under this dispersion the segments share one scale, however they differ in "
                    "size.",
                    say(
                        "To keep their own, give {dispersion}.",
                        dispersion=f"C(segment) + {formula}",
                    ),
                )
            )
        return ScaleDesign.of(formula, design, problem, freedom)

    def _fit_random_terms(
        self,
        problem: Problem,
        response: Response,
        *,
        known_scale: bool = False,
        forecast: Callable[[Problem, Mixed], Array] | None = None,
    ) -> tuple[Problem, Array, Array, Mixed]:
        """Estimate the variances of the random terms, together with any dispersion.

        Give the problem with their penalties, its coefficients, its means, and the estimates.
        `forecast` gives the mean of every cell, where that isn't the exponential of its predictor.
        """
        if self._scale_formula is None:
            design = None
            scales = np.ones((len(problem.used), 0 if known_scale else 1))
        else:
            rows = problem.design[problem.used]
            leverage = row_squares(rows, problem.root(np.ones(rows.shape[0])))
            design = self._scale_design(problem, 1 - leverage)
            scales = design.basis
        ranked, notes = mixed_solutions(problem, response, scales)
        mixed = ranked[0].fit
        with_penalties, coef, means = penalised(problem, mixed, response, design)
        with_penalties.notes.extend(notes)

        def means_of(solution: MixedSolution) -> Array:
            other, _, other_means = penalised(problem, solution.fit, response)
            return other_means if forecast is None else forecast(other, solution.fit)

        with_penalties = with_other_solution(with_penalties, ranked, means_of, self.formula)
        return with_penalties, coef, means, mixed

    def _dispersed(
        self,
        problem: Problem,
        refit: Refit,
        means: Callable[[Problem], Array],
        power: float = 2.0,
    ) -> Problem:
        """Give the problem weights that allow for the dispersion.

        `refit` fits a problem under its weights, and `means` gives the forecast of every cell.
        """
        if self._scale_formula is None:
            return problem
        design = self._scale_design(problem, 1 - refit(problem).leverage)
        start = None
        if "segment" in names_in(self._scale_formula):
            # The search for solutions starts here, so this must not depend on a segment's unit.
            sizes = np.ones(problem.segment[-1] + 1)
            sizes[problem.segment[problem.used]] = problem.segment_means(np.abs(problem.y))
            sizes[sizes == 0] = 1.0
            start = (2 - power) * np.log(sizes)[problem.segment]
        ranked = solutions(problem, design, refit, start)
        return with_other_solution(
            ranked[0].problem, ranked, lambda solution: means(solution.problem), self.formula
        )


def problem_of(model: FormulaModel[R]) -> Problem:
    """Set up a model's regression without fitting it."""
    return model._problem()


def scale_notes(problem: Problem, scale: float) -> list[str]:
    """Warn where the data tell nothing of the error, and refuse where zeros are the cause."""
    if scale == 0:
        return [data_warning("The model fits every cell exactly, so its standard errors are zero.")]
    if not np.isnan(scale):
        return []
    if problem.set_aside and problem.all_zero_ahead:
        return []
    cells = int(problem.used.sum())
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
