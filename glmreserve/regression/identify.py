"""What a design can and can't estimate: aliased columns, and cells whose fitted mean is zero."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from glmreserve._types import Array

_RANK_TOLERANCE = 1e-10
_SPAN_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class RowSpace:
    """The span of some rows of a design."""

    kept: Array  #: independent columns, the earlier ones preferred
    null: Array  #: one null vector per other column
    outside: Array  #: each row's coordinates on the null vectors; zero if it is estimable

    @property
    def estimable(self) -> Array:
        """Rows that lie in the span."""
        return (self.outside == 0).all(axis=1)


def row_space(matrix: Array, rows: Array) -> RowSpace:
    """The span of `rows`, and how every row of `matrix` stands to it."""
    size = np.nanmax(np.abs(matrix), axis=0)
    scaled = matrix / np.where(size > 0, size, 1.0)
    root = np.asarray(np.linalg.qr(scaled[rows], mode="r"))
    basis = np.empty((len(root), 0))
    kept = np.zeros(matrix.shape[1], dtype=bool)
    for k, column in enumerate(root.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > _RANK_TOLERANCE * max(float(np.linalg.norm(column)), 1e-3):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept[k] = True
    null = np.eye(len(kept))[:, ~kept]
    if null.size and kept.any():
        null[kept] = -linalg.solve_triangular(basis.T @ root[:, kept], basis.T @ root[:, ~kept])
    outside = scaled @ null
    outside[np.abs(outside) < _SPAN_TOLERANCE] = 0.0
    return RowSpace(kept, null, outside)


def column_basis(matrix: Array) -> Array:
    """Orthonormal columns that span those of `matrix`, whatever their units."""
    size = np.abs(matrix).max(axis=0, initial=0.0)
    scaled = matrix[:, size > 0] / size[size > 0]
    return linalg.orth(scaled, rcond=_RANK_TOLERANCE) if size.any() else scaled


def in_span(matrix: Array, vectors: Array) -> Array:
    """Whether each column of `vectors` is a combination of the columns of `matrix`."""
    basis = column_basis(matrix)
    rest = vectors - basis @ (basis.T @ vectors)
    return np.abs(rest).max(axis=0) <= _SPAN_TOLERANCE * np.maximum(np.abs(vectors).max(axis=0), 1)


def groups(shape: tuple[int, int]) -> Array:
    """Cell by group: an indicator for each origin, and then for each development period."""
    n, m = shape
    rows, cols = np.divmod(np.arange(n * m), m)
    return np.hstack([rows[:, None] == np.arange(n), cols[:, None] == np.arange(m)])


def zero_cells(matrix: Array, y: Array, fitted: Array, future: Array, members: Array) -> Array:
    """Cells whose mean a log-link fit sends to zero, which no finite coefficient reaches.

    `members` holds the indicators of the origins and development periods.
    """
    zero = np.zeros(len(y), dtype=bool)
    nonzero = fitted & (y != 0)
    if nonzero.sum() == fitted.sum():
        return zero
    free = row_space(matrix, nonzero).outside
    if not free[fitted].any():
        return zero
    needed = fitted | future
    empty = members[:, members[fitted].any(axis=0) & ~members[nonzero].any(axis=0)]
    zero = np.any(empty[:, in_span(free[needed], empty[needed].astype(float))], axis=1)

    # Any other direction that lowers some zero cells and raises none, by linear programming.
    loose = np.flatnonzero(fitted & ~zero & free.any(axis=1))
    if len(loose) == 0:
        return zero
    patterns, which = np.unique(free[loose].round(9), axis=0, return_inverse=True)
    count, width = patterns.shape
    best = optimize.linprog(
        np.r_[np.zeros(width), -np.ones(count)],
        A_ub=np.hstack([patterns, np.eye(count)]),
        b_ub=np.zeros(count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    sinking = loose[(best.x[width:] > 0.5)[which.ravel()]] if best.success else loose[:0]
    zero[sinking] = True
    if len(sinking):
        # A future cell sinks with them if it is a positive combination of them.
        outside = row_space(matrix, fitted & ~zero).outside
        cone = outside[fitted & zero].T
        for cell in np.flatnonzero(future & ~zero & outside.any(axis=1)):
            zero[cell] = optimize.nnls(cone, outside[cell])[1] < _SPAN_TOLERANCE
    return zero


def conditioning(matrix: Array) -> Array:
    """A change of basis that tames columns such as calendar squared, and keeps dummies sparse."""
    change = np.diag(1 / np.abs(matrix).max(axis=0))
    dense = np.flatnonzero((matrix != 0).mean(axis=0) > 0.5)
    if len(dense):
        root = np.linalg.qr(matrix[:, dense], mode="r") / np.sqrt(len(matrix))
        change[np.ix_(dense, dense)] = linalg.solve_triangular(root, np.eye(len(dense)))
    return change


def tamed(matrix: Array, rows: Array) -> tuple[Array, Array]:
    """The same span without large common parts, as of a year and its cube, and the change to it.

    A column that varies little beside its size loses what the earlier columns on the same cells
    explain. That is done in extended precision, while its whole numbers are still exact.
    """
    change, part = np.eye(matrix.shape[1]), matrix[rows]
    size = np.abs(part).max(axis=0, initial=0.0)
    least = np.abs(part).min(axis=0, where=part != 0, initial=np.inf)
    large = np.flatnonzero((least > 0.9 * size) & (least < size))
    if len(large) == 0:
        return matrix, change
    matrix = matrix.copy()
    supports = [(column != 0).tobytes() for column in part.T]
    for support in dict.fromkeys(supports[k] for k in large):
        done: list[tuple[Array, Array]] = []
        for k in (k for k, own in enumerate(supports) if own == support):
            column, recipe = (
                matrix[:, k].astype(np.longdouble),
                np.eye(len(size), dtype=np.longdouble)[k],
            )
            for other, its_recipe in done * 2:
                share = (column[rows] @ other[rows]) / (other[rows] @ other[rows])
                column, recipe = column - share * other, recipe - share * its_recipe
            exact = size[k] < 2**53 and not (part[:, k] % 1).any()
            if np.abs(column[rows]).max() > (1e-14 if exact else _RANK_TOLERANCE) * size[k]:
                done.append((column, recipe))
                if k in large:
                    matrix[:, k], change[:, k] = column, recipe
    return matrix, change
