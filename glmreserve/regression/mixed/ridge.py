"""Least squares with a penalty of 1 on the square of each random coefficient."""

import numpy as np

from glmreserve._lazy import lapack
from glmreserve._types import Array
from glmreserve.formula.matrices import Matrix, dense, gram

_EPSILON = float(np.finfo(float).eps)
# The most rounding error that Cholesky's factor may put in the logarithm of its determinant.
# The restricted likelihood holds that logarithm, and its search compares values this close.
_MOST_ROUNDING = 1e-10
# A column that keeps less of its length than this, beside the earlier ones, is only rounding.
_LEAST_PIVOT = 1e-14
_BLOCK = 64  # columns of workspace, which let LAPACK's QR work in blocks


def ridge_fit(rows: Matrix, y: Array, random: Array) -> tuple[Array, Array]:
    """Find the Cholesky factor of the penalised normal equations, and their solution.

    Forming those equations is quick, but squares the condition number. That loses too many digits
    where a wide random term nearly repeats other columns, so there a QR decomposition is used.
    Both results are NaN if the columns are dependent.
    """
    products = gram(rows)
    products.flat[:: len(products) + 1] += random
    squared_lengths = products.diagonal().copy()
    upper, failed = lapack.dpotrf(products, overwrite_a=True)
    if not failed:
        # Each squared pivot is what a subtraction leaves of its column's squared length.
        rounding = _EPSILON * (squared_lengths @ upper.diagonal() ** -2)
        if rounding <= _MOST_ROUNDING:
            return upper, lapack.dpotrs(upper, y @ rows)[0]
    upper, rotated = _by_qr(rows, y, random)
    if not (upper.diagonal() > _LEAST_PIVOT * np.sqrt(squared_lengths)).all():
        return np.full_like(upper, np.nan), np.full_like(rotated, np.nan)
    return upper, lapack.dtrtrs(upper, rotated)[0]


def _by_qr(rows: Matrix, y: Array, random: Array) -> tuple[Array, Array]:
    """Find R and Q'y of the rows, after a row "0 = coefficient" is added for each random column."""
    cells, width = rows.shape
    added = np.flatnonzero(random)
    augmented = np.zeros((max(cells + len(added), width), width + 1), order="F")
    augmented[:cells, :width] = dense(rows)
    augmented[:cells, width] = y
    augmented[cells + np.arange(len(added)), added] = 1.0
    factored = lapack.dgeqrf(augmented, lwork=_BLOCK * (width + 1), overwrite_a=True)[0]
    top = np.triu(factored[:width])
    # Seeded draws are multiplied by the factor's inverse, so it must have Cholesky's signs.
    top *= np.copysign(1.0, top.diagonal())[:, None]
    return top[:, :width], top[:, width]
