"""Designs that are plain arrays while they are small, and sparse once they are large.

A sparse one marks a row that can't be estimated by NaN in its first column alone.
"""

from typing import Any, TypeAlias

import numpy as np

from glmreserve._lazy import lapack, linalg, sparse
from glmreserve._types import Array

#: An array, or one of scipy's sparse ones, which has no type hints.
Matrix: TypeAlias = Any
#: A design is held sparse only past this many entries, so that small ones never import scipy's.
LARGE = 1_000_000
#: A design is held sparse only if no more than this share of its entries is other than zero.
SPARSE_SHARE = 0.25
# A dense product is worked out in blocks of this many entries, which take 16 MB.
_BLOCK_ENTRIES = 2_000_000
# LAPACK needs this much room for each column to run its faster, blocked routines.
_WORKSPACE_PER_COLUMN = 64


def is_sparse(matrix: Matrix) -> bool:
    """Tell whether a matrix is held sparse, and not as a plain array."""
    return not isinstance(matrix, np.ndarray)


def packed(matrix: Matrix) -> Matrix:
    """Make a matrix sparse if it is large and mostly zeros."""
    if is_sparse(matrix) or matrix.size <= LARGE:
        return matrix
    unknown = np.isnan(matrix[:, 0])
    if np.count_nonzero(matrix[~unknown]) > SPARSE_SHARE * matrix.size:
        return matrix
    return without_rows(sparse.csr_array(np.nan_to_num(matrix)), unknown, np.nan)


def dense(matrix: Matrix) -> Array:
    """Make a matrix a plain array, in which a row that can't be estimated is NaN throughout."""
    if not is_sparse(matrix):
        return matrix
    values = matrix.toarray()
    unknown = np.isnan(values[:, :1]).any(axis=1)
    values[unknown] = np.nan
    return values


def known_rows(matrix: Matrix) -> Array:
    """Mark the rows that can be estimated."""
    first_column = dense(matrix[:, :1])[:, 0]
    return np.isfinite(first_column)


def without_rows(matrix: Matrix, rows: Array, value: float) -> Matrix:
    """Copy a matrix, and blank the rows of a mask with a `value` that is zero or NaN."""
    if not is_sparse(matrix):
        return np.where(rows[:, None], value, matrix)
    blanked = matrix.copy()
    blanked.data[_for_each_entry(blanked, rows)] = 0.0
    positions = np.flatnonzero(rows)
    in_first_column = (positions, np.zeros_like(positions))
    marks = sparse.csr_array((np.full(len(positions), value), in_first_column), shape=matrix.shape)
    return sparse.csr_array(blanked + marks)


def _for_each_entry(matrix: Matrix, by_row: Array) -> Array:
    """Repeat the value of each row for every entry that a sparse matrix stores in that row."""
    return np.repeat(by_row, np.diff(matrix.indptr))


def _with_entries(matrix: Matrix, entries: Array) -> Matrix:
    """Make a sparse matrix that stores other entries in the same places."""
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def sizes(matrix: Matrix) -> Array:
    """Find the largest absolute value in each column."""
    if not is_sparse(matrix):
        return np.nanmax(np.abs(matrix), axis=0)
    largest = np.zeros(matrix.shape[1])
    np.fmax.at(largest, matrix.indices, np.abs(matrix.data))
    return largest


def counts(matrix: Matrix, axis: int = 0) -> Array:
    """Count the entries that aren't zero, in each column or in each row."""
    return np.asarray((matrix != 0).sum(axis=axis)).ravel()


def times(matrix: Matrix, change: Array) -> Matrix:
    """Multiply a matrix by a `change` of its columns. A sparse one stays sparse."""
    if is_sparse(matrix):
        return matrix @ sparse.csr_array(change)
    return matrix @ change


def scaled_rows(matrix: Matrix, factors: Array) -> Matrix:
    """Multiply each row by its factor."""
    if not is_sparse(matrix):
        return matrix * factors[:, None]
    return _with_entries(matrix, matrix.data * _for_each_entry(matrix, factors))


def scaled_columns(matrix: Matrix, factors: Array) -> Matrix:
    """Multiply each column by its factor."""
    if not is_sparse(matrix):
        return matrix * factors
    return _with_entries(matrix, matrix.data * factors[matrix.indices])


def gram(matrix: Matrix) -> Array:
    """Compute the inner products of the columns, as a plain array."""
    return dense(matrix.T @ matrix)


def upper_factor(matrix: Matrix, ridge: Array) -> Array:
    """Compute the R of a QR decomposition, after adding a unit row for each column in `ridge`."""
    width = len(ridge)
    if is_sparse(matrix):
        # Cholesky's factor of the inner products is the same R, and needs no dense copy.
        upper, failed = lapack.dpotrf(gram(matrix) + np.diag(ridge.astype(float)))
        if not failed:
            return upper
    rows = dense(matrix)
    if ridge.any():
        rows = np.vstack([rows, np.eye(width)[ridge]])
    decomposed = lapack.dgeqrf(rows, lwork=_WORKSPACE_PER_COLUMN * width)[0]
    return np.triu(decomposed[:width])


def least_squares(matrix: Matrix, y: Array) -> Array:
    """Find the coefficients of independent columns that fit `y` best."""
    width = matrix.shape[1]
    if not is_sparse(matrix):
        workspace = _WORKSPACE_PER_COLUMN * (width + y[0].size)
        _, solution, failed = lapack.dgels(matrix, y, lwork=workspace)
        if failed:
            return np.linalg.lstsq(matrix, y, rcond=None)[0]
        return solution[:width]
    upper = upper_factor(matrix, np.zeros(width, dtype=bool))
    coefficients = linalg.cho_solve((upper, False), matrix.T @ y)
    # A second pass on the residuals regains the digits that the normal equations lose.
    residuals = y - matrix @ coefficients
    return coefficients + linalg.cho_solve((upper, False), matrix.T @ residuals)


def row_squares(matrix: Matrix, root: Array) -> Array:
    """Compute the squared length of each row of ``matrix @ root``, without holding it all."""
    block_rows = max(1, _BLOCK_ENTRIES // len(root))
    squares = []
    for start in range(0, max(matrix.shape[0], 1), block_rows):
        block = matrix[start : start + block_rows] @ root
        squares.append((block**2).sum(axis=1))
    return np.concatenate(squares)


def row_products(left: Matrix, right: Matrix) -> Matrix:
    """Multiply each column of `left` by each of `right`, which varies faster, into a sparse one."""
    left = sparse.csr_array(left)
    right = sparse.csr_array(right)
    left_rows = _for_each_entry(left, np.arange(left.shape[0]))
    # Row k of this holds the entries of `right` that meet the k-th stored entry of `left`.
    partners = right[left_rows].tocoo()
    products = left.data[partners.row] * partners.data
    rows = left_rows[partners.row]
    columns = left.indices[partners.row].astype(np.int64) * right.shape[1] + partners.col
    shape = (left.shape[0], left.shape[1] * right.shape[1])
    return sparse.csr_array((products, (rows, columns)), shape=shape)
