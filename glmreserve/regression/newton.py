"""Newton's method for log-link quasi-likelihoods, on many responses at once."""

import numpy as np

from glmreserve._lazy import sparse
from glmreserve._types import Array
from glmreserve.formula.matrices import Matrix, counts, dense, gram, is_sparse, row_products

_SMALL = 200_000  # entries up to which a dense product beats a sparse one


def _products(left: Matrix, right: Matrix) -> Matrix:
    """The matrix that turns cell weights w into the flattened ``left' diag(w) right``."""
    if not is_sparse(left) and left.size * right.shape[1] <= _SMALL:
        return np.einsum("ca,cb->abc", left, right).reshape(-1, len(left))
    return sparse.csr_array(row_products(left, right).T)


def _dummies(design: Matrix) -> Array:
    """Columns no two of which share a cell, so that their block of the Hessian is diagonal."""
    best: list[int] = []
    filled = (design != 0) * 1.0
    shared = gram(filled) > 0
    few = np.flatnonzero(counts(design) <= design.shape[0] / 2).tolist()
    for order in (few, few[::-1]):
        chosen, taken = [], np.zeros(len(shared), dtype=bool)
        for k in order:
            if not taken[k]:
                chosen.append(k)
                taken |= shared[k]
        best = max(best, chosen, key=len)
    dummy = np.zeros(len(shared), dtype=bool)
    dummy[best] = True
    return dummy


def _solve_each(matrix: Array, vector: Array) -> Array:
    """Solve a positive definite system per replicate, the last axis. Overwrites its arguments."""
    size = len(vector)
    if size > 24 or vector.shape[1] < 64:
        matrix[range(size), range(size)] *= 1 + 1e-14
        matrix[range(size), range(size)] += 1e-300  # one singular replicate must not stop the rest
        return np.linalg.solve(matrix.transpose(2, 0, 1), vector.T[..., None])[..., 0].T
    # LAPACK's cost per call dwarfs such small systems: eliminate across all replicates at once.
    for k in range(size - 1):
        multiple = matrix[k, k + 1 :] / matrix[k, k]
        matrix[k + 1 :, k + 1 :] -= multiple[:, None] * matrix[k, k + 1 :]
        vector[k + 1 :] -= multiple * vector[k]
    for k in reversed(range(size)):
        vector[k] /= matrix[k, k]
        vector[:k] -= matrix[:k, k] * vector[k]
    return vector


class Newton:
    """Solves the score equations of one design. Responses and coefficients stand in columns."""

    def __init__(self, design: Matrix, offset: Array, weights: Array, power: float) -> None:
        self.design, self.power = design, power
        self.offset, self.weights = offset[:, None], weights[:, None]
        self.convex = 1 <= power <= 2
        # On a convex problem a step this short in the predictor always gains: no line search.
        self.longest = 1.5 if self.convex else 0.5
        self._dummy = _dummies(design)
        dummies, self._rest = (design[:, np.flatnonzero(x)] for x in (self._dummy, ~self._dummy))
        self._squares = (dummies * dummies).T
        self._cross = _products(dummies, self._rest) if dummies.size and self._rest.size else None
        # Products of many dense columns would fill the memory.
        pairs = (counts(self._rest, 1) ** 2).sum()
        self._corner = _products(self._rest, self._rest) if 0 < pairs < 5e6 else None
        if self._corner is None:
            self._rest = dense(self._rest)

    def _slopes(self, y: Array, predictor: Array) -> tuple[Array, Array]:
        """First and (negated) second derivatives of the quasi-likelihood in each predictor."""
        power, mu = self.power, np.exp(predictor)
        if power == 1:
            mu *= self.weights
            return y - mu, mu
        expected = self.weights if power == 2 else self.weights * mu ** (2 - power)
        pull = y / mu if power == 2 else y * mu ** (1 - power)
        observed = pull if power == 2 else (power - 1) * pull + (2 - power) * expected
        return pull - expected, np.maximum(observed, (1e-10 if self.convex else 0.5) * expected)

    def _step(self, score: Array, curvature: Array) -> Array:
        """The Newton step, with the dummies' diagonal block eliminated first."""
        count, size = score.shape[1], self._rest.shape[1]
        step = self.design.T @ score
        diagonal = self._squares @ curvature
        first, rest = step[self._dummy] / diagonal, step[~self._dummy]
        if self._corner is None:
            corner = ((self._rest.T * curvature.T[:, None, :]) @ self._rest).transpose(1, 2, 0)
        else:
            corner = (self._corner @ curvature).reshape(size, size, count)
        if self._cross is None:
            rest = _solve_each(corner, rest)
        else:
            cross = (self._cross @ curvature).reshape(-1, size, count)
            scaled = cross / diagonal[:, None]
            if size > 24:  # einsum has no fast way with a batch of large products
                corner -= (cross.T.copy() @ scaled.transpose(2, 0, 1).copy()).transpose(1, 2, 0)
            else:
                corner -= np.einsum("gar,gbr->abr", cross, scaled)
            rest = _solve_each(corner, rest - np.einsum("gar,gr->ar", cross, first))
            first -= np.einsum("gar,ar->gr", scaled, rest)
        step[self._dummy], step[~self._dummy] = first, rest
        return step

    def solve(self, y: Array, start: Array, most: int = 300, tolerance: float = 1e-9) -> Array:
        """Coefficients for each column of `y`, NaN where `most` steps found no solution.

        It stops after a step that moves no predictor by more than `tolerance`.
        """
        solved = np.full(start.shape, np.nan)
        active, coef, y = np.arange(y.shape[1]), start.copy(), y * self.weights
        predictor = self.design @ coef + self.offset
        for _ in range(most):
            step = self._step(*self._slopes(y, predictor))
            move = self.design @ step
            length = np.maximum(move.max(axis=0), -move.min(axis=0))
            if not (length <= self.longest).all():
                share = self.longest / np.maximum(length, self.longest)
                step *= share
                move *= share
            coef += step
            predictor += move
            done = length < tolerance
            solved[:, active[done]] = coef[:, done]
            going = ~done & np.isfinite(length)
            if not going.any():
                break
            if not going.all():
                active = active[going]
                coef, y, predictor = (a.compress(going, axis=1) for a in (coef, y, predictor))
        return solved
