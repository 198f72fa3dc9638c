"""Refits of a GLM on many sets of pseudo-increments at once, one set in each column."""

from typing import Any

import numpy as np
from scipy import sparse

from glmreserve._types import Array
from glmreserve.regression.glm import GLMFit, solver
from glmreserve.regression.identify import groups, in_span


class NewtonRefit:
    """Newton steps from the fitted coefficients, for any formula and family."""

    name = "batched Newton steps"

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

    name = "closed form"
    floor: Array | float = 0.0

    def __init__(self, fit: GLMFit) -> None:
        self.problem = problem = fit.problem
        self._n, self._m = problem.grid.shape
        used = problem.used.reshape(self._n, self._m)
        self.size = int(used.sum())
        sums = groups(used.shape)[problem.used].T.astype(float)
        self._sums: Any = sums if sums.size < 5000 else sparse.csr_array(sums)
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
        members = groups((self._n, self._m))[problem.used]
        live = members.any(axis=0)
        known = np.column_stack([members[:, live], problem.offset[problem.used]])
        to_coef = (
            problem.change @ np.linalg.lstsq(problem.basis[problem.used], known, rcond=None)[0]
        )
        logs = np.log(np.where(solution[live] > 0, solution[live], np.nan))
        return to_coef[:, :-1] @ logs - to_coef[:, -1:]


def is_chain_ladder(fit: GLMFit) -> bool:
    """Whether the design is an ODP with one free level per origin and period, on a staircase."""
    problem = fit.problem
    if fit.power != 1 or np.ptp(problem.weights[problem.used]) > 0:
        return False
    used = problem.used.reshape(problem.grid.shape)
    by_length = used[:, np.argsort(used.sum(axis=0), kind="stable")]
    if (by_length[:, :-1] > by_length[:, 1:]).any():
        return False
    members = groups(used.shape)
    live = np.any(members[problem.used], axis=0)
    cells = (problem.used | problem.future) & ~problem.zero
    ahead = problem.future
    if (
        live.sum() - 1 != len(fit.coef)
        or (members[ahead][:, ~live].any(axis=1) != problem.zero[ahead]).any()
    ):
        return False
    wanted = np.column_stack([members[cells][:, live], problem.offset[cells]])
    return bool(in_span(problem.basis[cells], wanted).all())


def refitter(fit: GLMFit) -> NewtonRefit | ClosedFormRefit:
    """The fastest exact refit for a design."""
    return ClosedFormRefit(fit) if is_chain_ladder(fit) else NewtonRefit(fit)
