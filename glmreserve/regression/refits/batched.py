"""Refits of a GLM on many sets of pseudo-increments at once, one set in each column."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from glmreserve._lazy import sparse
from glmreserve._types import Array
from glmreserve.formula.matrices import dense, least_squares
from glmreserve.regression.glm import GLMFit, solver
from glmreserve.regression.identify import fits_exactly, row_space
from glmreserve.triangle.stack import Stack


class NewtonRefit:
    """Newton steps from the fitted coefficients, for any formula and family."""

    name, is_closed = "batched Newton steps", False

    def __init__(self, fit: GLMFit) -> None:
        self.fit, self.problem = fit, fit.problem
        self._newton = solver(fit.problem, fit.power)
        # A column of exact zeros has no finite solution. This is its limit to nine digits.
        self.floor: Array | float = 1e-9 * fit.mean[fit.problem.used, None]
        self.size = int(fit.problem.used.sum()) + len(fit.coef) ** 2 // 4

    def solve(self, y: Array) -> Array:
        """The solution for each column, in this class's own terms. NaN where there is none."""
        start = np.repeat(self.fit.coef[:, None], y.shape[1], axis=1)
        if self._newton.convex and (self.fit.power == 1 or y.min() >= 0):
            # The error is squared at each step, so the one after a step of 1e-4 is 1e-8.
            return self._newton.solve(y, start, most=80, tolerance=1e-4)
        return self._newton.solve(y, start, most=150, tolerance=1e-8)

    def means(self, solution: Array, cells: Array) -> Array:
        """The refitted means of some cells."""
        return self.problem.means(solution, cells)

    def coefficients(self, solution: Array) -> Array:
        """The coefficients of the formula."""
        return self.problem.change @ solution


class ClosedFormRefit:
    """The chain-ladder recursion, which solves the cross-classified ODP even on negative sums.

    A solution is each origin's ultimate, followed by each development period's share.
    """

    name, is_closed = "closed form", True
    floor: Array | float = 0.0

    def __init__(self, fit: GLMFit) -> None:
        self.problem = problem = fit.problem
        self._n, self._m = problem.grid.shape
        used = problem.used.reshape(self._n, self._m)
        self.size = int(used.sum())
        self._sums: Any
        if self.size * (self._n + self._m) < 5000:
            self._sums = problem.grid.members(np.arange(self._n + self._m), problem.used).T * 1.0
        else:
            places = problem.grid.groups[:, problem.used].ravel(), np.tile(np.arange(self.size), 2)
            shape = self._n + self._m, self.size
            self._sums = sparse.csr_array((np.ones(2 * self.size), places), shape=shape)
        # Columns from the shortest, each with the origins whose data end there.
        self._steps, seen = [], np.zeros(self._n, dtype=bool)
        for j in np.argsort(used.sum(axis=0), kind="stable"):
            if used[:, j].any():
                self._steps.append((j, np.flatnonzero(used[:, j] & ~seen)))
                seen |= used[:, j]

    def solve(self, y: Array) -> Array:
        """The solution for each column. Not finite where there is none."""
        solution = self._sums @ y
        ultimate, share = solution[: self._n], solution[self._n :]
        developed, volume = np.ones(y.shape[1]), np.zeros(y.shape[1])
        for j, origins in self._steps:
            for i in origins:
                ultimate[i] /= developed
                volume += ultimate[i]
            np.divide(share[j], volume, out=share[j], where=share[j] != 0)
            developed -= share[j]
            developed[np.abs(developed) < 1e-12] = 0.0  # rounding must not hide a pole
        return solution

    def means(self, solution: Array, cells: Array) -> Array:
        """The refitted means of some cells."""
        rows, cols = np.divmod(np.flatnonzero(cells), self._m)
        means = solution[rows]
        means *= solution[self._n + cols]
        return means

    def coefficients(self, solution: Array) -> Array:
        """The coefficients of the formula. NaN where a mean is not positive, and has no log."""
        problem = self.problem
        members = problem.grid.members(np.arange(self._n + self._m), problem.used)
        live = members.any(axis=0)
        known = np.column_stack([members[:, live], problem.offset[problem.used]])
        to_coef = problem.change @ least_squares(problem.design[problem.used], known)
        logs = np.log(np.where(solution[live] > 0, solution[live], np.nan))
        return to_coef[:, :-1] @ logs - to_coef[:, -1:]


class SeparateRefits:
    """For a book whose segments share no term: each one's own refit."""

    name = "each segment refitted on its own"

    def __init__(self, fit: GLMFit, parts: dict[Any, GLMFit]) -> None:
        self.problem, self._stack = fit.problem, cast(Stack, fit.problem.grid)
        self._refits = {name: refitter(x) for name, x in parts.items()}
        own = list(self._refits.values())
        counts = [int(x.problem.used.sum()) for x in own]
        floors = (np.broadcast_to(x.floor, (n, 1)) for x, n in zip(own, counts, strict=True))
        self.floor: Array | float = np.vstack(list(floors))
        self.size, self._cells = sum(counts), np.cumsum(counts)[:-1]
        sizes = [
            sum(x.problem.grid.shape) if isinstance(x, ClosedFormRefit) else len(x.problem.change)
            for x in own
        ]
        self._rows = np.cumsum(sizes)[:-1]
        self.is_closed: bool = all(x.is_closed for x in own)

    def solve(self, y: Array) -> Array:
        """Each segment's solution, below that of the one before."""
        pairs = zip(self._refits.values(), np.split(y, self._cells), strict=True)
        return np.vstack([refit.solve(own) for refit, own in pairs])

    def means(self, solution: Array, cells: Array) -> Array:
        """The refitted means of some cells."""
        places = np.cumsum(cells) - 1
        means = np.zeros((int(cells.sum()), solution.shape[1]))
        for (name, refit), own in zip(
            self._refits.items(), np.split(solution, self._rows), strict=True
        ):
            wanted = cells[rows := self._stack.places(name)]
            means[places[rows[wanted]]] = refit.means(own, wanted)
        return means

    def coefficients(self, solution: Array) -> Array:
        """The coefficients of the formula. NaN where a mean is not positive, and has no log."""
        problem, used, found = self.problem, self.problem.used, []
        for block in np.array_split(solution, 1 + solution.shape[1] // 1000, axis=1):
            means = self.means(block, used)
            logs = np.log(np.where(means > 0, means, 1.0)) - problem.offset[used, None]
            coef = problem.change @ least_squares(problem.design[used], logs)
            found.append(np.where((means > 0).all(axis=0), coef, np.nan))
        return np.hstack(found)


def _separate(fit: GLMFit, stack: Stack) -> dict[Any, GLMFit] | None:
    """The segments' own fits, if their parameters add up to the book's."""
    problem, parts = fit.problem, {}
    for name, grid in stack.parts.items():
        rows = stack.places(name)
        if not (used := problem.used[rows]).any():
            continue
        design = dense(problem.design[rows])
        design = design[:, design[used].any(axis=0)]
        design = design[:, row_space(design, used).kept]
        arrays = {x: getattr(problem, x)[rows] for x in ("used", "zero", "offset", "weights")}
        own = replace(problem, grid=grid, design=design, change=np.eye(design.shape[1]), **arrays)
        coef = least_squares(design[used], np.log(fit.mean[rows][used]) - own.offset[used])
        parts[name] = GLMFit(own, fit.power, coef, fit.mean[rows], fit.scale)
    return parts if sum(len(x.coef) for x in parts.values()) == len(fit.coef) else None


def is_chain_ladder(fit: GLMFit) -> bool:
    """Whether the design is an ODP with one free level per origin and period, on a staircase."""
    problem = fit.problem
    if fit.power != 1 or np.ptp(problem.weights[problem.used]) > 0:
        return False
    used = problem.used.reshape(problem.grid.shape)
    by_length = used[:, np.argsort(used.sum(axis=0), kind="stable")]
    if (by_length[:, :-1] > by_length[:, 1:]).any():
        return False
    grid, live = problem.grid, np.append(used.any(axis=1), used.any(axis=0))
    cells = (problem.used | problem.future) & ~problem.zero
    ahead = problem.future
    if (
        live.sum() - 1 != len(fit.coef)
        or (live[grid.groups[:, ahead]].all(axis=0) == problem.zero[ahead]).any()
    ):
        return False
    # With as many columns as that, a span that holds an arbitrary mix of the levels holds them all.
    levels = np.sin(1e3 * np.arange(1, len(live) + 1))[grid.groups[:, cells]].sum(axis=0)
    wanted = np.column_stack([levels, problem.offset[cells]])
    return bool(fits_exactly(problem.design[cells], wanted).all())


def refitter(fit: GLMFit) -> NewtonRefit | ClosedFormRefit | SeparateRefits:
    """The fastest exact refit for a design."""
    if isinstance(stack := fit.problem.grid, Stack):
        parts = _separate(fit, stack)
        return NewtonRefit(fit) if parts is None else SeparateRefits(fit, parts)
    return ClosedFormRefit(fit) if is_chain_ladder(fit) else NewtonRefit(fit)
