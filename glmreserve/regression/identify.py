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

_RANK_TOLERANCE = 1e-10  # a column that adds a smaller share of its length adds only rounding
_EXACT_TOLERANCE = 1e-14  # the same for whole numbers, which come without rounding
_SPAN_TOLERANCE = 1e-7  # a vector this near a span lies in it
_LEAST_LENGTH = 1e-3  # a shorter column is judged as if this long, since it may be all rounding
_MOST_ENTRIES = 4_000_000  # of the vectors that are fitted at once, to bound memory
_NEARLY_CONSTANT = 0.9  # a column's least size over its largest, above which it is mostly level
LARGEST_EXACT = 2**53  #: past this, a float no longer holds every whole number


@dataclass(frozen=True, eq=False)
class RowSpace:
    """The span of some rows of a design."""

    kept: Array  #: independent columns, the earlier ones preferred
    null: Array  #: one null vector per other column
    outside: Array  #: each row's coordinates on the null vectors; zero if it is estimable

    @property
    def estimable(self) -> Array:
        """Which rows lie in the span."""
        return (self.outside == 0).all(axis=1)


def _independent(rows: Array) -> tuple[Array, Array]:
    """Find the columns that add to those before, and every column's coordinates on their span."""
    filled = counts(rows) > 0  # an empty column is the usual cause, and would spoil the quick test
    upper = np.asarray(np.linalg.qr(rows[:, filled], mode="r"))
    least = _RANK_TOLERANCE * np.maximum(np.linalg.norm(rows, axis=0), _LEAST_LENGTH)
    coordinates = np.zeros((len(upper), len(filled)))
    coordinates[:, filled] = upper
    if len(upper) == upper.shape[1] and (np.abs(upper.diagonal()) > least[filled]).all():
        return filled, coordinates
    return _gram_schmidt(coordinates, least)


def _gram_schmidt(columns: Array, least: Array) -> tuple[Array, Array]:
    """Keep each column that adds more than its `least` length, and give all their coordinates."""
    basis = np.zeros((len(columns), len(columns)))
    kept = np.zeros(len(least), dtype=bool)
    rank = 0
    for k, column in enumerate(columns.T):
        earlier = basis[:rank]
        rest = column - earlier @ column @ earlier
        rest -= earlier @ rest @ earlier  # a second pass removes the rounding of the first
        length = np.sqrt(rest @ rest)
        if length > least[k] and rank < len(columns):
            basis[rank] = rest / length
            kept[k] = True
            rank += 1
    return kept, basis[:rank] @ columns


def _independent_sparse(rows: Matrix) -> tuple[Array, Array]:
    """Do as `_independent` by Cholesky's method. That keeps half the digits: enough for dummies."""
    products = gram(rows)
    upper = np.zeros(products.shape)
    kept = np.zeros(len(products), dtype=bool)
    rank = 0
    for k, row in enumerate(products):
        rest = row[k:] - upper[:rank, k] @ upper[:rank, k:]
        if rest[0] > _RANK_TOLERANCE * max(row[k], _LEAST_LENGTH**2):
            upper[rank, k:] = rest / np.sqrt(rest[0])
            kept[k] = True
            rank += 1
    return kept, upper[:rank]


def row_space(matrix: Matrix, rows: Array) -> RowSpace:
    """Find the span of `rows`, and how every row of `matrix` stands to it."""
    matrix = packed(matrix)
    size = sizes(matrix)
    scaled = scaled_columns(matrix, 1 / np.where(size > 0, size, 1.0))
    if is_sparse(matrix):
        kept, coordinates = _independent_sparse(scaled[rows])
    else:
        kept, coordinates = _independent(scaled[rows])
    null = np.eye(len(kept))[:, ~kept]
    if null.size and kept.any():
        null[kept] = -lapack.dtrtrs(coordinates[:, kept], coordinates[:, ~kept])[0]
    outside = scaled @ null
    outside[np.abs(outside) < _SPAN_TOLERANCE] = 0.0
    return RowSpace(kept, null, outside)


def column_basis(matrix: Array) -> Array:
    """Find orthonormal columns that span those of `matrix`, whatever their units."""
    size = np.abs(matrix).max(axis=0, initial=0.0)
    scaled = matrix[:, size > 0] / size[size > 0]
    if not size.any():
        return scaled
    basis, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
    return basis[:, lengths > _RANK_TOLERANCE * lengths[0]]


def _is_rounding(gaps: Array, vectors: Array) -> Array:
    """Tell whether each column of `gaps` is only rounding beside that of `vectors`."""
    size = np.maximum(np.abs(vectors).max(axis=0), 1)
    return np.abs(gaps).max(axis=0) <= _SPAN_TOLERANCE * size


def fits_exactly(matrix: Matrix, vectors: Array) -> Array:
    """Do as `in_span`, and quicker, for a matrix whose columns are independent."""
    answers = []
    for block in np.array_split(vectors, 1 + vectors.size // _MOST_ENTRIES, axis=1):
        gaps = block - matrix @ least_squares(matrix, block * 1.0)
        answers.append(_is_rounding(gaps, block))
    return np.concatenate(answers)


def in_span(matrix: Matrix, vectors: Array) -> Array:
    """Tell whether each column of `vectors` is a combination of the columns of `matrix`."""
    matrix = packed(matrix)
    if is_sparse(matrix):
        kept, _ = _independent_sparse(matrix)
        return fits_exactly(matrix[:, np.flatnonzero(kept)], vectors)
    basis = column_basis(matrix)
    return _is_rounding(vectors - basis @ (basis.T @ vectors), vectors)


def zero_cells(matrix: Matrix, grid: Grid, fitted: Array) -> Array:
    """Find the cells whose mean a log-link fit sends to zero, as no finite coefficient does."""
    nonzero = fitted & (grid.incremental.ravel() != 0)
    if nonzero.sum() == fitted.sum():
        return np.zeros(len(fitted), dtype=bool)
    # How each cell's predictor moves in the directions that move no cell with an amount.
    moves = row_space(matrix, nonzero).outside
    if not moves[fitted].any():
        return np.zeros(len(fitted), dtype=bool)

    zero = _empty_groups(moves, grid, fitted, nonzero)
    candidates = np.flatnonzero(fitted & ~zero & moves.any(axis=1))
    if len(candidates) == 0:
        return zero
    sinking = candidates[_can_sink(moves[candidates])]
    if len(sinking) == 0:
        return zero
    zero[sinking] = True

    # A future cell sinks with them if it is a positive combination of them.
    outside = row_space(matrix, fitted & ~zero).outside
    cone = outside[fitted & zero].T
    for cell in np.flatnonzero(grid.future.ravel() & ~zero & outside.any(axis=1)):
        zero[cell] = optimize.nnls(cone, outside[cell])[1] < _SPAN_TOLERANCE
    return zero


def _empty_groups(moves: Array, grid: Grid, fitted: Array, nonzero: Array) -> Array:
    """Find the cells of the origins and periods that are all zero and have a level of their own."""
    has_cells = grid.group_sums(np.ones(fitted.sum()), fitted) > 0
    has_amounts = grid.group_sums(np.ones(nonzero.sum()), nonzero) > 0
    empty = grid.members(np.flatnonzero(has_cells & ~has_amounts))
    needed = fitted | grid.future.ravel()
    return np.any(empty[:, in_span(moves[needed], empty[needed])], axis=1)


def _can_sink(moves: Array) -> Array:
    """Tell which rows some direction lowers while it raises none, by linear programming."""
    patterns, which = np.unique(moves.round(9), axis=0, return_inverse=True)
    count, width = patterns.shape
    # The unknowns are the direction, and how far each pattern falls, up to 1. Since the direction
    # can be stretched, each fall ends at 0 or at 1.
    best = optimize.linprog(
        np.r_[np.zeros(width), -np.ones(count)],
        A_ub=np.hstack([patterns, np.eye(count)]),
        b_ub=np.zeros(count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    if not best.success:
        return np.zeros(len(moves), dtype=bool)
    return (best.x[width:] > 0.5)[which.ravel()]


def conditioning(matrix: Matrix) -> Array:
    """Find a basis that tames columns such as calendar squared, and keeps dummies sparse."""
    count = matrix.shape[0]
    change = np.diag(1 / sizes(matrix))
    mostly_filled = np.flatnonzero(counts(matrix) > count / 2)
    if len(mostly_filled):
        upper = np.linalg.qr(dense(matrix[:, mostly_filled]), mode="r") / np.sqrt(count)
        change[np.ix_(mostly_filled, mostly_filled)] = np.linalg.inv(upper)
    return change


def _varies_little(least: Array, largest: Array) -> Array:
    """Tell which columns vary, but little beside their size, as a year does."""
    return (least > _NEARLY_CONSTANT * largest) & (least < largest)


def tamed(matrix: Matrix, rows: Array) -> tuple[Matrix, Array]:
    """Give the same span without large common parts, as of a year and its cube, and the change.

    A column that varies little beside its size loses what the earlier columns on the same cells
    explain. That is done in extended precision, while its whole numbers are still exact.
    """
    if is_sparse(matrix):
        return _tamed_sparse(matrix, rows)
    change = np.eye(matrix.shape[1])
    part = matrix[rows]
    size = np.abs(part).max(axis=0, initial=0.0)
    least = np.abs(part).min(axis=0, where=part != 0, initial=np.inf)
    large = _varies_little(least, size)
    if not large.any():
        return matrix, change

    matrix = matrix.copy()
    supports = [(column != 0).tobytes() for column in part.T]
    for support in dict.fromkeys(supports[k] for k in np.flatnonzero(large)):
        earlier: list[tuple[Array, Array]] = []
        on_same_cells = [k for k, other in enumerate(supports) if other == support]
        for k in on_same_cells:
            column, recipe = _unexplained(matrix, k, earlier, rows)
            is_whole = size[k] < LARGEST_EXACT and not (part[:, k] % 1).any()
            tolerance = _EXACT_TOLERANCE if is_whole else _RANK_TOLERANCE
            if np.abs(column[rows]).max() > tolerance * size[k]:
                earlier.append((column, recipe))
                if large[k]:
                    matrix[:, k] = column
                    change[:, k] = recipe
    return matrix, change


def _unexplained(
    matrix: Array, k: int, earlier: list[tuple[Array, Array]], rows: Array
) -> tuple[Array, Array]:
    """Take from column `k` what some orthogonal columns explain of it in `rows`.

    The result, like each of the `earlier` ones, is a column and its recipe: the coefficients that
    make it from the original columns.
    """
    column = matrix[:, k].astype(np.longdouble)
    recipe = np.zeros(matrix.shape[1], dtype=np.longdouble)
    recipe[k] = 1
    for _ in range(2):  # a second pass removes the rounding of the first
        for other, other_recipe in earlier:
            share = (column[rows] @ other[rows]) / (other[rows] @ other[rows])
            column = column - share * other
            recipe = recipe - share * other_recipe
    return column, recipe


def _tamed_sparse(matrix: Matrix, rows: Array) -> tuple[Matrix, Array]:
    """Do as `tamed`, making dense only the columns that may share their cells with a large one."""
    width = matrix.shape[1]
    change = np.eye(width)
    part = matrix[rows]
    least = np.full(width, np.inf)
    np.minimum.at(least, part.indices, np.where(part.data == 0, np.inf, np.abs(part.data)))
    filled = counts(part)
    columns = np.flatnonzero(np.isin(filled, filled[_varies_little(least, sizes(part))]))
    if len(columns) == 0:
        return matrix, change
    smaller, change[np.ix_(columns, columns)] = tamed(matrix[:, columns].toarray(), rows)
    others = np.setdiff1d(np.arange(width), columns)
    joined = sparse.csr_array(sparse.hstack([matrix[:, others], sparse.csr_array(smaller)]))
    return joined[:, np.argsort(np.append(others, columns))], change
