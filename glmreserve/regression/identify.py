"""What a design can and can't estimate: aliased columns, and cells whose fitted mean is zero."""

from dataclasses import dataclass

import numpy as np

from glmreserve._lazy import lapack, optimize, sparse
from glmreserve._types import Array
from glmreserve.formula.matrices import (
    Matrix,
    counts,
    dense,
    gram,
    is_sparse,
    least_squares,
    packed,
    scaled_columns,
    sizes,
)
from glmreserve.triangle.grid import Grid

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


def _independent(rows: Array) -> tuple[Array, Array]:
    """The columns that add to those before, and every column's coordinates on their span."""
    kept = counts(rows) > 0  # an empty column is the usual cause, and would spoil the quick test
    root = np.asarray(np.linalg.qr(rows[:, kept], mode="r"))
    least = _RANK_TOLERANCE * np.maximum(np.linalg.norm(rows, axis=0), 1e-3)
    whole = np.zeros((len(root), len(kept)))
    whole[:, kept] = root
    if len(root) == root.shape[1] and (np.abs(root.diagonal()) > least[kept]).all():
        return kept, whole
    root = whole
    basis, count, kept = np.zeros((len(root), len(root))), 0, np.zeros(len(least), dtype=bool)
    for k, column in enumerate(root.T):
        done = basis[:count]
        rest = column - done @ column @ done
        rest -= done @ rest @ done
        if (size := np.sqrt(rest @ rest)) > least[k] and count < len(root):
            basis[count], kept[k], count = rest / size, True, count + 1
    return kept, basis[:count] @ root


def _independent_sparse(rows: Matrix) -> tuple[Array, Array]:
    """The same by Cholesky's method, which keeps half the digits: enough for dummies."""
    products = gram(rows)
    root, count, kept = np.zeros(products.shape), 0, np.zeros(len(products), dtype=bool)
    for k, own in enumerate(products):
        rest = own[k:] - root[:count, k] @ root[:count, k:]
        if rest[0] > _RANK_TOLERANCE * max(own[k], 1e-6):
            root[count, k:], kept[k], count = rest / np.sqrt(rest[0]), True, count + 1
    return kept, root[:count]


def row_space(matrix: Matrix, rows: Array) -> RowSpace:
    """The span of `rows`, and how every row of `matrix` stands to it."""
    size = sizes(matrix := packed(matrix))
    size = np.where(size > 0, size, 1.0)
    scaled = scaled_columns(matrix, 1 / size)
    kept, root = (_independent_sparse if is_sparse(matrix) else _independent)(scaled[rows])
    null = np.eye(len(kept))[:, ~kept]
    if null.size and kept.any():
        null[kept] = -lapack.dtrtrs(root[:, kept], root[:, ~kept])[0]
    outside = scaled @ null
    outside[np.abs(outside) < _SPAN_TOLERANCE] = 0.0
    return RowSpace(kept, null, outside)


def column_basis(matrix: Array) -> Array:
    """Orthonormal columns that span those of `matrix`, whatever their units."""
    size = np.abs(matrix).max(axis=0, initial=0.0)
    scaled = matrix[:, size > 0] / size[size > 0]
    if not size.any():
        return scaled
    basis, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
    return basis[:, lengths > _RANK_TOLERANCE * lengths[0]]


def _is_nothing(gaps: Array, vectors: Array) -> Array:
    return np.abs(gaps).max(axis=0) <= _SPAN_TOLERANCE * np.maximum(np.abs(vectors).max(axis=0), 1)


def fits_exactly(matrix: Matrix, vectors: Array) -> Array:
    """As `in_span`, and quicker, for columns that are independent."""
    blocks = np.array_split(vectors, 1 + vectors.size // 4_000_000, axis=1)
    return np.concatenate(
        [_is_nothing(x - matrix @ least_squares(matrix, x * 1.0), x) for x in blocks]
    )


def in_span(matrix: Matrix, vectors: Array) -> Array:
    """Whether each column of `vectors` is a combination of the columns of `matrix`."""
    if is_sparse(matrix := packed(matrix)):
        return fits_exactly(matrix[:, np.flatnonzero(_independent_sparse(matrix)[0])], vectors)
    basis = column_basis(matrix)
    return _is_nothing(vectors - basis @ (basis.T @ vectors), vectors)


def zero_cells(matrix: Matrix, grid: Grid, fitted: Array) -> Array:
    """Cells whose mean a log-link fit sends to zero, which no finite coefficient reaches."""
    zero, future = np.zeros(len(fitted), dtype=bool), grid.future.ravel()
    nonzero = fitted & (grid.incremental.ravel() != 0)
    if nonzero.sum() == fitted.sum():
        return zero
    free = row_space(matrix, nonzero).outside
    if not free[fitted].any():
        return zero
    needed = fitted | future
    seen, live = (grid.group_sums(np.ones(x.sum()), x) > 0 for x in (fitted, nonzero))
    empty = grid.members(np.flatnonzero(seen & ~live))
    zero = np.any(empty[:, in_span(free[needed], empty[needed])], axis=1)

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


def conditioning(matrix: Matrix) -> Array:
    """A change of basis that tames columns such as calendar squared, and keeps dummies sparse."""
    change, count = np.diag(1 / sizes(matrix)), matrix.shape[0]
    if len(full := np.flatnonzero(counts(matrix) > count / 2)):
        root = np.linalg.qr(dense(matrix[:, full]), mode="r") / np.sqrt(count)
        change[np.ix_(full, full)] = np.linalg.inv(root)
    return change


def _tamed_sparse(matrix: Matrix, rows: Array) -> tuple[Matrix, Array]:
    """Only the columns that may share their cells with a large one are made dense."""
    part, change = matrix[rows], np.eye(matrix.shape[1])
    size, least, filled = sizes(part), np.full(len(change), np.inf), counts(part)
    np.minimum.at(least, part.indices, np.where(part.data == 0, np.inf, np.abs(part.data)))
    columns = np.flatnonzero(np.isin(filled, filled[(least > 0.9 * size) & (least < size)]))
    if len(columns) == 0:
        return matrix, change
    smaller, change[np.ix_(columns, columns)] = tamed(matrix[:, columns].toarray(), rows)
    others = np.setdiff1d(np.arange(len(change)), columns)
    joined = sparse.csr_array(sparse.hstack([matrix[:, others], sparse.csr_array(smaller)]))
    return joined[:, np.argsort(np.append(others, columns))], change


def tamed(matrix: Matrix, rows: Array) -> tuple[Matrix, Array]:
    """The same span without large common parts, as of a year and its cube, and the change to it.

    A column that varies little beside its size loses what the earlier columns on the same cells
    explain. That is done in extended precision, while its whole numbers are still exact.
    """
    if is_sparse(matrix):
        return _tamed_sparse(matrix, rows)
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
