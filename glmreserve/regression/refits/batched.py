"""Refits of a GLM on many sets of pseudo-increments at once, one set in each column."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from glmreserve._lazy import sparse
from glmreserve._types import Array
from glmreserve.formula.matrices import Matrix, dense, least_squares
from glmreserve.regression.glm import GLMFit, solver
from glmreserve.regression.identify import fits_exactly, row_space
from glmreserve.regression.problem import Problem
from glmreserve.triangle.stack import Stack

# A column of exact zeros has no finite solution. With this share of each mean in their place, the
# solution is its limit to nine digits.
_FLOOR_SHARE = 1e-9
# On a convex loss the error is squared at each step, so the one after a step of 1e-4 is 1e-8.
_CONVEX_TOLERANCE = 1e-4
_MOST_CONVEX_STEPS = 80
_TOLERANCE = 1e-8
_MOST_STEPS = 150

_MOST_DENSE_ENTRIES = 5000  # a larger matrix of sums is quicker to use as a sparse one
_ROUNDING = 1e-12  # a developed share that is smaller than this is zero
_BLOCK = 1000  # replicates whose means are held at once, to bound memory


class NewtonRefit:
    """Newton steps from the fitted coefficients, for any formula and family.

    A solution is the coefficients on the problem's basis.
    """

    name = "batched Newton steps"
    is_closed = False

    def __init__(self, fit: GLMFit) -> None:
        self.fit = fit
        self.problem = fit.problem
        self._newton = solver(fit.problem, fit.power)
        self.floor: Array | float = _FLOOR_SHARE * fit.mean[fit.problem.used, None]
        #: Roughly the numbers that a replicate holds: its cells, and a share of its Hessian.
        self.size = int(fit.problem.used.sum()) + len(fit.coef) ** 2 // 4

    def solve(self, y: Array) -> Array:
        """Find the solution for each column, and NaN where there is none."""
        start = np.repeat(self.fit.coef[:, None], y.shape[1], axis=1)
        if self._newton.convex and (self.fit.power == 1 or y.min() >= 0):
            return self._newton.solve(
                y, start, most=_MOST_CONVEX_STEPS, tolerance=_CONVEX_TOLERANCE
            )
        return self._newton.solve(y, start, most=_MOST_STEPS, tolerance=_TOLERANCE)

    def means(self, solution: Array, cells: Array) -> Array:
        """Give the refitted means of some cells."""
        return self.problem.means(solution, cells)

    def coefficients(self, solution: Array) -> Array:
        """Give the coefficients of the formula."""
        return self.problem.change @ solution


class ClosedFormRefit:
    """The chain-ladder recursion, which solves the cross-classified ODP even on negative sums.

    A solution is each origin's ultimate, followed by each development period's share.
    """

    name = "closed form"
    is_closed = True
    floor: Array | float = 0.0

    def __init__(self, fit: GLMFit) -> None:
        problem = fit.problem
        self.problem = problem
        self.size = int(problem.used.sum())
        self._origin_count, self._dev_count = problem.grid.shape
        self._sums = _summing_matrix(problem)
        self._steps = _recursion_steps(problem.used.reshape(problem.grid.shape))

    def solve(self, y: Array) -> Array:
        """Find the solution for each column. It isn't finite where there is none."""
        # The sums by origin and by period turn into the ultimates and the shares, in place.
        solution = self._sums @ y
        ultimate = solution[: self._origin_count]
        share = solution[self._origin_count :]
        developed = np.ones(y.shape[1])
        volume = np.zeros(y.shape[1])
        for j, origins in self._steps:
            for i in origins:
                ultimate[i] /= developed
                volume += ultimate[i]
            np.divide(share[j], volume, out=share[j], where=share[j] != 0)
            developed -= share[j]
            developed[np.abs(developed) < _ROUNDING] = 0.0  # rounding must not hide a pole
        return solution

    def means(self, solution: Array, cells: Array) -> Array:
        """Give the refitted means of some cells."""
        rows, cols = np.divmod(np.flatnonzero(cells), self._dev_count)
        means = solution[rows]
        means *= solution[self._origin_count + cols]
        return means

    def coefficients(self, solution: Array) -> Array:
        """Give the coefficients of the formula, and NaN where a mean has no logarithm."""
        problem = self.problem
        members = problem.grid.members(np.arange(sum(problem.grid.shape)), problem.used)
        has_cells = members.any(axis=0)
        levels_and_offset = np.column_stack([members[:, has_cells], problem.offset[problem.used]])
        to_coef = problem.change @ least_squares(problem.design[problem.used], levels_and_offset)
        logs = np.log(np.where(solution[has_cells] > 0, solution[has_cells], np.nan))
        return to_coef[:, :-1] @ logs - to_coef[:, -1:]


def _summing_matrix(problem: Problem) -> Matrix:
    """Make the matrix that sums the fitted cells by origin, and then by development period."""
    groups = sum(problem.grid.shape)
    cells = int(problem.used.sum())
    if cells * groups < _MOST_DENSE_ENTRIES:
        return problem.grid.members(np.arange(groups), problem.used).T * 1.0
    rows = problem.grid.groups[:, problem.used].ravel()
    cols = np.tile(np.arange(cells), 2)
    return sparse.csr_array((np.ones(2 * cells), (rows, cols)), shape=(groups, cells))


def _recursion_steps(used: Array) -> list[tuple[int, Array]]:
    """List the columns from the shortest, each with the origins whose data end there."""
    steps = []
    seen = np.zeros(len(used), dtype=bool)
    for j in np.argsort(used.sum(axis=0), kind="stable"):
        if used[:, j].any():
            steps.append((j, np.flatnonzero(used[:, j] & ~seen)))
            seen |= used[:, j]
    return steps


class SeparateRefits:
    """Each segment's own refit, for a book whose segments share no term.

    A solution is each segment's, below that of the one before.
    """

    name = "each segment refitted on its own"

    def __init__(self, fit: GLMFit, parts: dict[Any, GLMFit]) -> None:
        self.problem = fit.problem
        self._stack = cast(Stack, fit.problem.grid)
        self._refits = {name: refitter(part) for name, part in parts.items()}
        cell_counts = []
        solution_lengths = []
        floors = []
        for refit in self._refits.values():
            cell_count = int(refit.problem.used.sum())
            cell_counts.append(cell_count)
            floors.append(np.broadcast_to(refit.floor, (cell_count, 1)))
            if isinstance(refit, ClosedFormRefit):
                solution_lengths.append(sum(refit.problem.grid.shape))
            else:
                solution_lengths.append(len(refit.problem.change))
        self.floor: Array | float = np.vstack(floors)
        self.size = sum(cell_counts)
        self.is_closed: bool = all(refit.is_closed for refit in self._refits.values())
        self._cell_splits = np.cumsum(cell_counts)[:-1]
        self._solution_splits = np.cumsum(solution_lengths)[:-1]

    def solve(self, y: Array) -> Array:
        """Find the solution for each column. It isn't finite where there is none."""
        pairs = zip(self._refits.values(), np.split(y, self._cell_splits), strict=True)
        return np.vstack([refit.solve(part) for refit, part in pairs])

    def means(self, solution: Array, cells: Array) -> Array:
        """Give the refitted means of some cells."""
        row_of_cell = np.cumsum(cells) - 1
        means = np.zeros((int(cells.sum()), solution.shape[1]))
        solutions = np.split(solution, self._solution_splits)
        for (name, refit), part in zip(self._refits.items(), solutions, strict=True):
            places = self._stack.places(name)
            wanted = cells[places]
            means[row_of_cell[places[wanted]]] = refit.means(part, wanted)
        return means

    def coefficients(self, solution: Array) -> Array:
        """Give the coefficients of the formula, and NaN where a mean has no logarithm."""
        problem = self.problem
        used = problem.used
        blocks = []
        for block in np.array_split(solution, 1 + solution.shape[1] // _BLOCK, axis=1):
            means = self.means(block, used)
            logs = np.log(np.where(means > 0, means, 1.0)) - problem.offset[used, None]
            coef = problem.change @ least_squares(problem.design[used], logs)
            blocks.append(np.where((means > 0).all(axis=0), coef, np.nan))
        return np.hstack(blocks)


def _separate_fits(fit: GLMFit, stack: Stack) -> dict[Any, GLMFit] | None:
    """Split a book's fit into those of its segments, or give None if they share a parameter."""
    problem = fit.problem
    parts = {}
    for name, grid in stack.parts.items():
        rows = stack.places(name)
        used = problem.used[rows]
        if not used.any():
            continue
        design = dense(problem.design[rows])
        design = design[:, design[used].any(axis=0)]
        design = design[:, row_space(design, used).kept]
        part = replace(
            problem,
            grid=grid,
            design=design,
            change=np.eye(design.shape[1]),
            used=used,
            zero=problem.zero[rows],
            offset=problem.offset[rows],
            weights=problem.weights[rows],
        )
        coef = least_squares(design[used], np.log(fit.mean[rows][used]) - part.offset[used])
        parts[name] = GLMFit(part, fit.power, coef, fit.mean[rows], fit.scale)
    if sum(len(part.coef) for part in parts.values()) != len(fit.coef):
        return None
    return parts


def is_chain_ladder(fit: GLMFit) -> bool:
    """Tell whether a fit is an ODP with one free level per origin and period, on a staircase."""
    problem = fit.problem
    grid = problem.grid
    if fit.power != 1 or np.ptp(problem.weights[problem.used]) > 0:
        return False
    used = problem.used.reshape(grid.shape)
    by_length = used[:, np.argsort(used.sum(axis=0), kind="stable")]
    if (by_length[:, :-1] > by_length[:, 1:]).any():
        return False
    has_cells = np.append(used.any(axis=1), used.any(axis=0))
    if has_cells.sum() - 1 != len(fit.coef):
        return False
    # The recursion forecasts zero just where the origin or the period has no fitted cell.
    has_both_levels = has_cells[grid.groups[:, problem.future]].all(axis=0)
    if (has_both_levels == problem.zero[problem.future]).any():
        return False

    # With as many columns as that, a span that holds an arbitrary mix of the levels holds them all.
    cells = (problem.used | problem.future) & ~problem.zero
    arbitrary = np.sin(1e3 * np.arange(1, len(has_cells) + 1))
    mix = arbitrary[grid.groups[:, cells]].sum(axis=0)
    mix_and_offset = np.column_stack([mix, problem.offset[cells]])
    return bool(fits_exactly(problem.design[cells], mix_and_offset).all())


def refitter(fit: GLMFit) -> NewtonRefit | ClosedFormRefit | SeparateRefits:
    """Choose the fastest exact refit for a design."""
    grid = fit.problem.grid
    if isinstance(grid, Stack):
        parts = _separate_fits(fit, grid)
        if parts is not None:
            return SeparateRefits(fit, parts)
    elif is_chain_ladder(fit):
        return ClosedFormRefit(fit)
    return NewtonRefit(fit)
