"""Newton's method for log-link quasi-likelihoods, on many responses at once."""

import numpy as np

from glmreserve._lazy import sparse
from glmreserve._types import Array
from glmreserve.formula.matrices import Matrix, counts, dense, gram, is_sparse, row_products

# Sizes at which one way of computing overtakes another. They change the speed and not the answer.
_LARGEST_DENSE_PRODUCT = 200_000  # entries up to which a dense product beats a sparse one
_LARGEST_SMALL_SYSTEM = 24  # unknowns up to which numpy's loops beat a call of LAPACK or BLAS
_FEWEST_REPLICATES = 64  # below which those loops don't pay
_MOST_PRODUCTS = 5e6  # of pairs of columns, past which to store them would fill the memory

# These are added to a diagonal, so that one singular replicate doesn't stop the rest.
_RELATIVE_RIDGE = 1e-14
_ABSOLUTE_RIDGE = 1e-300

# The most that a step may move any predictor. On a convex problem a step this short always
# gains, so no line search is needed. Other problems get more caution.
_LONGEST_CONVEX_STEP = 1.5
_LONGEST_OTHER_STEP = 0.5
# The observed curvature can be zero or negative. It is kept above this share of the expected.
_LEAST_CONVEX_CURVATURE = 1e-10
_LEAST_OTHER_CURVATURE = 0.5


def _products(left: Matrix, right: Matrix) -> Matrix:
    """Make the matrix that turns cell weights w into the flattened ``left' diag(w) right``."""
    if not is_sparse(left) and left.size * right.shape[1] <= _LARGEST_DENSE_PRODUCT:
        return np.einsum("ca,cb->abc", left, right).reshape(-1, len(left))
    return sparse.csr_array(row_products(left, right).T)


def _dummies(design: Matrix) -> Array:
    """Mark many columns of which no two share a cell, so their block of the Hessian is diagonal."""
    overlaps = gram((design != 0) * 1.0) > 0
    candidates = np.flatnonzero(counts(design) <= design.shape[0] / 2).tolist()
    best: list[int] = []
    for order in (candidates, candidates[::-1]):
        chosen = []
        blocked = np.zeros(len(overlaps), dtype=bool)
        for column in order:
            if not blocked[column]:
                chosen.append(column)
                blocked |= overlaps[column]
        best = max(best, chosen, key=len)
    is_dummy = np.zeros(len(overlaps), dtype=bool)
    is_dummy[best] = True
    return is_dummy


def _solve_each(matrix: Array, vector: Array) -> Array:
    """Solve a positive definite system for each replicate, the last axis. Both are overwritten."""
    size = len(vector)
    if size > _LARGEST_SMALL_SYSTEM or vector.shape[1] < _FEWEST_REPLICATES:
        matrix[range(size), range(size)] *= 1 + _RELATIVE_RIDGE
        matrix[range(size), range(size)] += _ABSOLUTE_RIDGE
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
    """The solver of one design's score equations. Responses and coefficients stand in columns.

    The Hessian has three blocks: the dummies' own, which is diagonal, that of the other columns,
    and the cross block between them. Each is a fixed matrix times the curvatures of the cells.
    """

    def __init__(self, design: Matrix, offset: Array, weights: Array, power: float) -> None:
        self.design = design
        self.power = power
        self.offset = offset[:, None]
        self.weights = weights[:, None]
        self.convex = 1 <= power <= 2
        self._longest_step = _LONGEST_CONVEX_STEP if self.convex else _LONGEST_OTHER_STEP
        self._least_curvature = _LEAST_CONVEX_CURVATURE if self.convex else _LEAST_OTHER_CURVATURE

        self._is_dummy = _dummies(design)
        dummies = design[:, np.flatnonzero(self._is_dummy)]
        others = design[:, np.flatnonzero(~self._is_dummy)]
        self._dummy_squares = (dummies * dummies).T
        self._cross_products = None
        if dummies.size and others.size:
            self._cross_products = _products(dummies, others)
        self._other_products = None
        if 0 < (counts(others, 1) ** 2).sum() < _MOST_PRODUCTS:
            self._other_products = _products(others, others)
        else:
            others = dense(others)
        self._others = others

    def _derivatives(self, weighted_y: Array, predictor: Array) -> tuple[Array, Array]:
        """Give the slope and the curvature of the quasi-likelihood in each cell's predictor."""
        power = self.power
        mu = np.exp(predictor)
        if power == 1:
            mu *= self.weights
            return weighted_y - mu, mu
        if power == 2:
            expected = self.weights
            actual = weighted_y / mu
            curvature = actual
        else:
            expected = self.weights * mu ** (2 - power)
            actual = weighted_y * mu ** (1 - power)
            curvature = (power - 1) * actual + (2 - power) * expected
        return actual - expected, np.maximum(curvature, self._least_curvature * expected)

    def _other_block(self, curvature: Array) -> Array:
        """Give the Hessian's block of the columns that aren't dummies, with replicates last."""
        others = self._others
        if self._other_products is None:
            return ((others.T * curvature.T[:, None, :]) @ others).transpose(1, 2, 0)
        size = others.shape[1]
        return (self._other_products @ curvature).reshape(size, size, curvature.shape[1])

    def _step(self, slope: Array, curvature: Array) -> Array:
        """Find the Newton step, with the dummies' diagonal block eliminated first."""
        score = self.design.T @ slope
        diagonal = self._dummy_squares @ curvature
        dummy_step = score[self._is_dummy] / diagonal
        other_score = score[~self._is_dummy]
        block = self._other_block(curvature)
        if self._cross_products is None:
            other_step = _solve_each(block, other_score)
        else:
            size, replicates = other_score.shape
            cross = (self._cross_products @ curvature).reshape(-1, size, replicates)
            scaled = cross / diagonal[:, None]
            if size > _LARGEST_SMALL_SYSTEM:  # einsum is slow on a batch of large products
                block -= (cross.T.copy() @ scaled.transpose(2, 0, 1).copy()).transpose(1, 2, 0)
            else:
                block -= np.einsum("gar,gbr->abr", cross, scaled)
            other_score -= np.einsum("gar,gr->ar", cross, dummy_step)
            other_step = _solve_each(block, other_score)
            dummy_step -= np.einsum("gar,ar->gr", scaled, other_step)
        step = score  # its memory is free again
        step[self._is_dummy] = dummy_step
        step[~self._is_dummy] = other_step
        return step

    def solve(self, y: Array, start: Array, most: int = 300, tolerance: float = 1e-9) -> Array:
        """Find the coefficients for each column of `y`. They are NaN if `most` steps find none.

        A column is done after a step that moves no predictor by more than `tolerance`.
        """
        solved = np.full(start.shape, np.nan)
        active = np.arange(y.shape[1])
        coef = start.copy()
        weighted_y = y * self.weights
        predictor = self.design @ coef + self.offset
        for _ in range(most):
            step = self._step(*self._derivatives(weighted_y, predictor))
            move = self.design @ step
            length = np.maximum(move.max(axis=0), -move.min(axis=0))
            if not (length <= self._longest_step).all():
                share = self._longest_step / np.maximum(length, self._longest_step)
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
                coef = coef.compress(going, axis=1)
                weighted_y = weighted_y.compress(going, axis=1)
                predictor = predictor.compress(going, axis=1)
        return solved
