"""A formula for the scale: the double GLM of Smyth and Verbyla, on Pearson residuals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula.design import Design
from glmreserve.formula.matrices import dense
from glmreserve.notes import say
from glmreserve.regression.identify import conditioning, row_space, tamed
from glmreserve.regression.newton import Newton
from glmreserve.regression.problem import Problem
from glmreserve.triangle.stack import Stack

BY_SEGMENT = "0 + C(segment)"
_SHARE_A_SCALE = say(
    "Leave it out, or let the segments share a scale, as {dispersion} does.", dispersion="1"
)

_MOST_ROUNDS = 300
_TOLERANCE = 1e-9  # of the logarithms of the relative scales, within which they have settled
_SAME_SOLUTION = 0.2  # in the same terms: scales this near to a solution are on their way to it
_WIDEST = np.log(1e10)  # between the scales of two cells: past it, one is falling to zero
_GAMMA_POWER = 2.0  # the variance of a squared residual goes with the square of its mean

# Values of one less the leverage.
_HAS_RESIDUAL = 1e-6  # with less, a cell can't be relied on to tell its scale
_ROUNDING = 1e-9  # with less, it is left out of the scale's fit


@dataclass(frozen=True, eq=False)
class MeanFit:
    """A fit of the means under given weights, at a scale of 1, in the cells of the regression."""

    pearson: Array
    leverage: Array
    deviances: Array  #: weighted; a cell that has none counts with its squared Pearson residual
    working_weights: Array  #: the inverse variances on the scale of the predictor
    root: Array  #: a triangular root of the covariance of the coefficients


Refit = Callable[[Problem], MeanFit]


@dataclass(frozen=True, eq=False)
class Scales:
    """Scales and means that agree, in that each is the estimate that the other leads to."""

    problem: Problem  #: whose weights allow for the scales
    log_scale: Array  #: of every cell
    fit: MeanFit

    @property
    def likelihood(self) -> float:
        """The restricted extended quasi-likelihood, in logarithms and up to a constant.

        For normal logarithms it is the restricted likelihood. The determinant is what gives rise
        to the leverages in the iteration. A change in a segment's unit moves only the constant.
        """
        problem = self.problem
        scale = (self.fit.pearson**2).sum() / problem.df
        loss = self.fit.deviances.sum() / scale + problem.df * np.log(scale)
        loss -= np.log(problem.weights[problem.used]).sum()
        loss -= 2 * np.log(np.abs(np.diag(self.fit.root))).sum()
        return -float(loss) / 2


@dataclass(frozen=True, eq=False)
class ScaleDesign:
    """The design of the logarithm of the scale, of full rank on the cells that have residuals."""

    formula: str
    basis: Array
    change: Array  #: turns coefficients on `basis` into those of the formula
    names: list[str]

    @classmethod
    def of(cls, formula: str, design: Design, problem: Problem, free: Array) -> "ScaleDesign":
        """Reduce a design to full rank, or refuse one that can't tell the scale of some cell.

        `free` is one less the leverage of each cell in the regression.
        """
        has_residual = problem.used.copy()
        has_residual[problem.used] = free > _HAS_RESIDUAL
        needed = problem.used | (problem.future & ~problem.zero)
        if not has_residual.any():
            raise _no_scale(formula, problem, needed)
        matrix = dense(design.columns)
        space = row_space(tamed(matrix, has_residual)[0], has_residual)
        lost = needed & ~space.estimable
        if lost.any():
            raise _no_scale(formula, problem, lost)
        if design.futures or design.random:
            raise ModelError(
                say("{dispersion} takes no {future} and no random term. Leave that out.")
            )
        smaller, taming = tamed(matrix[:, space.kept], has_residual)
        scaling = conditioning(smaller[has_residual])
        names = list(compress(design.names, space.kept))
        return cls(formula, smaller @ scaling, taming @ scaling, names)

    def table(self, coef: Array, information: Array) -> pd.DataFrame:
        """Tabulate the formula's coefficients, from those on the basis and their information."""
        covariance = self.change @ np.linalg.pinv(information) @ self.change.T
        values = self.change @ coef
        columns = {
            "coefficient": values,
            "standard_error": np.sqrt(np.diag(covariance)),
            "exp_coefficient": np.exp(values),
        }
        return pd.DataFrame(columns, pd.Index(self.names, name="term"))


def _no_scale(formula: str, problem: Problem, cells: Array) -> ModelError:
    """Refuse a formula under which no residual tells the scale of some cells."""
    if formula == BY_SEGMENT:
        names = listed(problem.table["segment"][cells].unique(), 3)
        return ModelError(
            f"Segment {names} has no residual, so it has no scale of its own.", _SHARE_A_SCALE
        )
    where = problem.grid.name_cells(cells, 2)
    return ModelError(
        say("{dispersion} can't tell the scale in {},", where, dispersion=formula),
        'as no cell like it has a residual. Group the periods, as in "C(dev > 3)", or use a slope, '
        'as in "dev".',
    )


def reweighted(problem: Problem, log_scale: Array) -> Problem:
    """Divide each of the user's weights by its cell's scale, relative to the typical one."""
    relative = np.nan_to_num(log_scale - log_scale[problem.used].mean())
    return replace(problem, weights=problem.given_weights * np.exp(-relative))


def is_same_solution(log_scale: Array, other: Array) -> bool:
    """Tell whether two sets of the fitted cells' scales are in nearly the same proportions."""
    return bool(np.ptp(log_scale - other) < _SAME_SOLUTION)


def fit_dispersion(
    problem: Problem,
    design: ScaleDesign,
    refit: Refit,
    start: Array | None = None,
    known: Sequence[Scales] = (),
) -> Scales:
    """Fit the mean and the scale in turn, from a first logarithm of the scale, until they agree.

    Each squared residual counts for one less its leverage, so one scale for all is Pearson's.
    On coming near one of the `known` solutions, the iteration stops and gives that one.
    """
    used = problem.used
    rows = design.basis[used]
    widest = _WIDEST
    if isinstance(problem.grid, Stack):
        widest = 2 * _WIDEST  # segments may differ in their unit too
    log_scale = np.zeros(len(used))
    if start is not None:
        log_scale = start
        problem = reweighted(problem, start)

    for _ in range(_MOST_ROUNDS):
        fit = refit(problem)
        free = 1 - fit.leverage
        squares = fit.pearson**2 * (problem.given_weights / problem.weights)[used]
        coef = _fit_scale(rows, squares, free)
        before = log_scale
        log_scale = design.basis @ coef
        if not np.ptp(log_scale[used]) < widest:
            break
        for solution in known:
            if is_same_solution(log_scale[used], solution.log_scale[used]):
                return solution
        problem = reweighted(problem, log_scale)
        if np.ptp((log_scale - before)[used]) < _TOLERANCE:
            information = rows.T * free @ rows / 2
            problem = replace(problem, dispersion=design.table(coef, information))
            return Scales(problem, log_scale, fit)
    raise _unsettled(design.formula, problem, log_scale)


def _fit_scale(rows: Array, squares: Array, free: Array) -> Array:
    """Find the coefficients of a gamma GLM of the squared residuals, starting from one scale."""
    cells = free > _ROUNDING
    y = (squares[cells] / free[cells])[:, None]
    if not y.any():
        raise ModelError(say("The model fits exactly, so it has no scale. Leave out {dispersion}."))
    rows = rows[cells]
    free = free[cells]
    if (np.count_nonzero(rows, axis=1) == 1).all():
        # Where each column marks a group of cells, the answer is the mean of each group.
        members = rows != 0
        marks = rows.max(axis=0)
        totals = squares[cells] @ members
        if totals.all() and (rows == members * marks).all():
            return np.log(totals / (free @ members)) / marks
    start = np.linalg.lstsq(rows, np.full(y.shape, np.log(y.mean())), rcond=None)[0]
    return Newton(rows, np.zeros(len(y)), free, _GAMMA_POWER).solve(y, start)[:, 0]


def _unsettled(formula: str, problem: Problem, log_scale: Array) -> ModelError:
    """Refuse a formula under which some scale falls to zero, or goes on moving."""
    if formula == BY_SEGMENT:
        lowest = np.nan_to_num(log_scale[problem.used], nan=-np.inf).argmin()
        name = problem.table["segment"].iloc[np.flatnonzero(problem.used)[lowest]]
        return ModelError(
            f"The formula fits segment {name} exactly, so its scale is zero.", _SHARE_A_SCALE
        )
    return ModelError(
        say("Under {dispersion} the scale of some cells falls to zero,", dispersion=formula),
        'or doesn\'t settle. Use fewer groups, as in "C(dev > 3)", or a slope, as in "dev".',
    )
