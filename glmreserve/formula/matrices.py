"""Designs that are plain arrays while they are small, and sparse once they are large.

A sparse one marks a row that can't be estimated by NaN in its first column alone.
"""

from typing import Any, TypeAlias

import numpy as np

from glmreserve._lazy import lapack, linalg, sparse
from glmreserve._types import Array

#: An array, or one of scipy's sparse ones, which has no type hints.
Matrix: TypeAlias = Any
LARGE = 1_000_000  #: entries, past which a design that is mostly zeros is held sparse
_BLOCK = 2_000_000  # entries of a dense product that are held at once


def is_sparse(matrix: Matrix) -> bool:
    """Whether it isn't a plain array."""
    return not isinstance(matrix, np.ndarray)


def packed(matrix: Matrix) -> Matrix:
    """Sparse, if that pays."""
    if is_sparse(matrix) or matrix.size <= LARGE:
        return matrix
    lost = np.isnan(matrix[:, 0])
    if np.count_nonzero(matrix[~lost]) > matrix.size / 4:
        return matrix
    return without_rows(sparse.csr_array(np.nan_to_num(matrix)), lost, np.nan)


def dense(matrix: Matrix) -> Array:
    """As a plain array."""
    if not is_sparse(matrix):
        return matrix
    values = matrix.toarray()
    values[np.isnan(values[:, :1]).any(axis=1)] = np.nan
    return values


def known_rows(matrix: Matrix) -> Array:
    """The rows that can be estimated."""
    return np.isfinite(dense(matrix[:, :1])[:, 0])


def without_rows(matrix: Matrix, rows: Array, value: float) -> Matrix:
    """With zero or NaN in some rows."""
    if not is_sparse(matrix):
        return np.where(rows[:, None], value, matrix)
    matrix, places = matrix.copy(), np.flatnonzero(rows)
    matrix.data[np.repeat(rows, np.diff(matrix.indptr))] = 0.0
    marks = np.full(len(places), value), (places, 0 * places)
    return sparse.csr_array(matrix + sparse.csr_array(marks, shape=matrix.shape))


def sizes(matrix: Matrix) -> Array:
    """The largest absolute value in each column."""
    if not is_sparse(matrix):
        return np.nanmax(np.abs(matrix), axis=0)
    found = np.zeros(matrix.shape[1])
    np.fmax.at(found, matrix.indices, np.abs(matrix.data))
    return found


def counts(matrix: Matrix, axis: int = 0) -> Array:
    """The entries that aren't zero, in each column or in each row."""
    return np.asarray((matrix != 0).sum(axis=axis)).ravel()


def times(matrix: Matrix, change: Array) -> Matrix:
    """Other columns, which stay sparse."""
    return matrix @ (sparse.csr_array(change) if is_sparse(matrix) else change)


def scaled_rows(matrix: Matrix, factors: Array) -> Matrix:
    """Each row times its factor."""
    if not is_sparse(matrix):
        return matrix * factors[:, None]
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def scaled_columns(matrix: Matrix, factors: Array) -> Matrix:
    """Each column times its factor."""
    if not is_sparse(matrix):
        return matrix * factors
    data = matrix.data * factors[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def gram(matrix: Matrix) -> Array:
    """The inner products of the columns."""
    return dense(matrix.T @ matrix)


def upper_factor(matrix: Matrix, ridge: Array) -> Array:
    """The R of a QR decomposition, after a row is added for each column in `ridge`."""
    if is_sparse(matrix):
        upper, failed = lapack.dpotrf(gram(matrix) + np.diag(ridge * 1.0))
        if not failed:
            return upper
    rows = np.vstack([dense(matrix), np.eye(len(ridge))[ridge]]) if ridge.any() else dense(matrix)
    return np.triu(lapack.dgeqrf(rows, lwork=64 * len(ridge))[0][: len(ridge)])


def least_squares(matrix: Matrix, y: Array) -> Array:
    """The coefficients of independent columns."""
    if not is_sparse(matrix):
        *_, coef, failed = lapack.dgels(matrix, y, lwork=64 * (matrix.shape[1] + y[0].size))
        return np.linalg.lstsq(matrix, y, rcond=None)[0] if failed else coef[: matrix.shape[1]]
    factor = upper_factor(matrix, np.zeros(matrix.shape[1], dtype=bool)), False
    coef = linalg.cho_solve(factor, matrix.T @ y)
    return coef + linalg.cho_solve(factor, matrix.T @ (y - matrix @ coef))  # regains the digits


def row_squares(matrix: Matrix, root: Array) -> Array:
    """The squared length of each row of ``matrix @ root``."""
    step, starts = max(1, _BLOCK // len(root)), range(matrix.shape[0] or 1)
    return np.concatenate(
        [((matrix[k : k + step] @ root) ** 2).sum(axis=1) for k in starts[::step]]
    )


def row_products(left: Matrix, right: Matrix) -> Matrix:
    """Each column of `left` times each of `right`, which varies faster. It is sparse."""
    left, right = sparse.csr_array(left), sparse.csr_array(right)
    rows = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
    part = right[rows].tocoo()
    places = rows[part.row], left.indices[part.row].astype(np.int64) * right.shape[1] + part.col
    shape = left.shape[0], left.shape[1] * right.shape[1]
    return sparse.csr_array((left.data[part.row] * part.data, places), shape=shape)
