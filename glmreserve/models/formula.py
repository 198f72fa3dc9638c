"""What the models with a formula share: their data options, and their results."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._types import Array, CellValues
from glmreserve.errors import Caution, DataError, ModelError, check_count
from glmreserve.models.base import Model, R, left_out_cells
from glmreserve.regression.design import require, right_hand_side, with_covariates
from glmreserve.regression.problem import EXPOSURE_METHODS, Problem, prepare
from glmreserve.results.base import Results
from glmreserve.triangle.expressions import names_in
from glmreserve.triangle.grid import Grid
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

    @property
    def _uses_exposure(self) -> bool:
        texts = (self.formula, self.offset, self.weights)
        return any(isinstance(text, str) and "exposure" in names_in(text) for text in texts)

    def _check(self) -> None:
        right_hand_side(self.formula)
        check_count("tail_periods", self.tail_periods)

    def _check_amounts(self, grid: Grid, fitted: Array) -> None:
        """Refuse increments that the method can't take."""

    def _problem(self) -> Problem:
        grid = self._grid.extended(self.tail_periods)
        if self._uses_exposure and grid.exposure is not None:
            grid = replace(grid, exposure=self._whole_exposure(grid))
        table = with_covariates(grid, self.covariates)
        known = ~np.isnan(grid.incremental)
        if isinstance(self.weights, str) and "exposure" in self.weights:
            require(table, "exposure", known.ravel(), grid)
        weights = self._weights(grid, known, table)
        fitted = known & (weights > 0)
        needed = fitted | grid.future
        self._check_amounts(grid, fitted)
        if isinstance(self.offset, str):
            require(table, self.offset, needed.ravel(), grid)
        offset = self._cells("offset", grid, table)
        offset = np.zeros(grid.shape) if offset is None else offset
        if (bad := needed & ~np.isfinite(offset)).any():
            raise DataError(
                f"The offset is missing or infinite in {grid.name_cells(bad)}. It must be finite "
                "in future cells too, and the logarithm of an exposure needs a positive exposure."
            )
        unweighted = grid.future & ~(np.isfinite(weights) & (weights > 0))
        weights = np.where(unweighted, 1.0, weights)
        problem = prepare(
            right_hand_side(self.formula),
            table,
            grid,
            fitted.ravel(),
            offset.ravel(),
            weights.ravel(),
            self._variables,
        )
        problem.notes.extend(left_out_cells(grid, known & ~fitted))
        if unweighted.any():
            # With weights of 0 and 1 only, 1 is plainly what the user means.
            kind = str if (weights[fitted] == 1).all() else Caution
            problem.notes.append(
                kind(
                    f"Future cells without a positive weight take weight 1 in the process error: "
                    f"{grid.name_cells(unweighted, 2)}. Give weights for future cells to change "
                    "that."
                )
            )
        return problem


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


class FormulaResults(Results):
    """Results of a model with a formula."""

    def __init__(self, model: Any, problem: Problem, mean: Array, notes: list[str]) -> None:
        self._problem = problem
        super().__init__(
            model, problem.grid, mean.reshape(problem.grid.shape), [*problem.notes, *notes]
        )

    def _table(self) -> pd.DataFrame:
        return with_covariates(self._grid, self._model.covariates)

    def _shares(self) -> Array:
        return self._fitted.sum(axis=0, where=self._problem.whole_origins)

    @property
    def expected_ultimate(self) -> pd.Series:
        """The sum of each origin's fitted means, past and future.

        With `pattern`, these are the normalised parameters of a cross-classified fit: a cell's
        mean is their product.
        """
        return self._grid.by_origin(self._fitted.sum(axis=1), "expected_ultimate")

    def _facts(self) -> dict[str, str]:
        problem = self._problem
        facts = {"Formula": right_hand_side(self._model.formula)}
        if self._model.offset is not None:
            offset = self._model.offset
            facts["Offset"] = offset if isinstance(offset, str) else "given by cell"
        facts["Cells"] = (
            f"{problem.used.sum()} fitted, {len(problem.names)} parameters, "
            f"{problem.df} degrees of freedom"
        )
        return facts

    def _working(self) -> dict[str, pd.DataFrame]:
        table = pd.DataFrame({"coefficient": self.params, "standard_error": self.regression.bse})
        return {"coefficients": table.rename_axis("term")}
