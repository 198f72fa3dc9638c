"""A formula for the scale: the double GLM of Smyth and Verbyla, on Pearson residuals."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula.design import Design
from glmreserve.formula.matrices import dense
from glmreserve.regression.identify import conditioning, row_space, tamed
from glmreserve.regression.newton import Newton
from glmreserve.regression.problem import Problem
from glmreserve.triangle.stack import Stack

BY_SEGMENT = "0 + C(segment)"
_MOST_ROUNDS = 300
_SHARED = 'Leave it out, or let the segments share a scale, as dispersion="1" does.'
_WIDEST = np.log(1e10)  # between the scales of two cells. Segments may differ in their unit too


@dataclass(frozen=True, eq=False)
class ScaleDesign:
    """The design of the logarithm of the scale, of full rank on the cells that have residuals."""

    formula: str
    basis: Array
    change: Array  #: turns coefficients on `basis` into those of the formula
    names: list[str]

    @classmethod
    def of(cls, formula: str, design: Design, problem: Problem, free: Array) -> "ScaleDesign":
        """`free` is one less the leverage of each cell in the regression."""
        telling = problem.used.copy()
        telling[telling] = free > 1e-6
        needed = problem.used | (problem.future & ~problem.zero)
        matrix = dense(design.columns)
        if telling.any():
            space = row_space(tamed(matrix, telling)[0], telling)
        if not telling.any() or (lost := needed & ~space.estimable).any():
            where = problem.grid.name_cells(lost if telling.any() else needed, 2)
            if formula == BY_SEGMENT:
                name = listed(
                    problem.table["segment"][lost if telling.any() else needed].unique(), 3
                )
                raise ModelError(
                    f"Segment {name} has no residual, so it has no scale of its own. {_SHARED}"
                )
            raise ModelError(
                f'dispersion="{formula}" can\'t tell the scale in {where}, as no cell like it has '
                'a residual. Group the periods, as in "C(dev > 3)", or use a slope, as in "dev".'
            )
        smaller, first = tamed(matrix[:, space.kept], telling)
        second = conditioning(smaller[telling])
        names = [name for name, kept in zip(design.names, space.kept, strict=True) if kept]
        if design.futures or design.random:
            raise ModelError("dispersion= takes no future= and no random term. Leave that out.")
        return cls(formula, smaller @ second, first @ second, names)

    def table(self, coef: Array, information: Array) -> pd.DataFrame:
        """The coefficients of the formula, from those on the basis and their information."""
        covariance = self.change @ np.linalg.pinv(information) @ self.change.T
        values = self.change @ coef
        columns = {"coefficient": values, "standard_error": np.sqrt(np.diag(covariance))}
        return pd.DataFrame(
            {**columns, "exp_coefficient": np.exp(values)}, pd.Index(self.names, name="term")
        )


def reweighted(problem: Problem, log_scale: Array) -> Problem:
    """The problem with each weight divided by its cell's scale, relative to the typical one."""
    relative = np.nan_to_num(log_scale - log_scale[problem.used].mean())
    return replace(problem, weights=problem.given_weights * np.exp(-relative))


def fit_dispersion(
    problem: Problem,
    design: ScaleDesign,
    residuals: Callable[[Problem], tuple[Array, Array]],
    start: Array | None = None,
) -> Problem:
    """Fit the mean and the scale in turn. `residuals` gives a fit's Pearson ones, and leverages.

    Each squared residual counts for one less its leverage, so one scale for all is Pearson's.
    `start` is a first logarithm of the scale.
    """
    used, log_scale = problem.used, np.zeros(len(problem.used))
    rows = design.basis[used]
    if start is not None:
        problem = reweighted(problem, log_scale := start)
    for _ in range(_MOST_ROUNDS):
        pearson, leverage = residuals(problem)
        free = 1 - leverage
        squares = pearson**2 * (problem.given_weights / problem.weights)[used]
        cells = free > 1e-9
        y = (squares[cells] / free[cells])[:, None]
        if not y.any():
            raise ModelError("The model fits exactly, so it has no scale. Leave out dispersion=.")
        level = np.linalg.lstsq(rows[cells], np.full(y.shape, np.log(y.mean())), rcond=None)[0]
        coef = Newton(rows[cells], np.zeros(len(y)), free[cells], 2.0).solve(y, level)[:, 0]
        before, log_scale = log_scale, design.basis @ coef
        if not np.ptp(log_scale[used]) < _WIDEST * (2 if isinstance(problem.grid, Stack) else 1):
            break
        problem = reweighted(problem, log_scale)
        if np.ptp((log_scale - before)[used]) < 1e-9:
            return replace(problem, dispersion=design.table(coef, rows.T * free @ rows / 2))
    if design.formula == BY_SEGMENT:
        least = np.flatnonzero(used)[np.nan_to_num(log_scale[used], nan=-np.inf).argmin()]
        name = problem.table["segment"].iloc[least]
        raise ModelError(
            f"The formula fits segment {name} exactly, so its scale is zero. {_SHARED}"
        )
    raise ModelError(
        f'Under dispersion="{design.formula}" the scale of some cells falls to zero, or doesn\'t '
        'settle. Use fewer groups, as in "C(dev > 3)", or a slope, as in "dev".'
    )
