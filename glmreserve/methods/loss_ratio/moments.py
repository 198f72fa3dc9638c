"""Second moments of the estimators in the extended model, without their joint covariance.

Every array has a leading axis of replicates, then any of: column k, origin i, other origin a.
With u the true over the given volumes and Z the cells over their means,

    Q = Cov(u),  P = Q + 1,  x[k, i] = Var Z_ik,
    v_i / v'_i = given_i u_i + sum over k and a of g[k, i, a] u_a Z_ak / (Z_ik (1 + x[k, i])).

Here v are the true volumes, v' their estimates and X the increments. K are the lognormal columns,
which revise the volumes, and the numbered steps are those of Riegel's recursion.
Given u the columns are independent, so a moment is a quadratic form in P plus one term per column.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmreserve._types import Array

_LEAST_VARIANCE = 1e-10  # relative: a column without any is the limit of one with this little


def _diagonal(matrices: Array) -> Array:
    """Give the diagonals of stacked matrices, as a view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def observed_cells(n: int) -> Array:
    """Mark the known cells of a triangle of `n` origins, column by origin."""
    return np.add.outer(np.arange(n), np.arange(n)) < n


def volume_covariance(epsilon: Array, n: int) -> Array:
    """Give Q for each epsilon. Two origins share the steps from the newer one to the newest."""
    shared_steps = n - 1 - np.maximum.outer(np.arange(n), np.arange(n))
    return np.expm1(np.log1p(epsilon**2)[..., None, None] * shared_steps)


def least_variance_weights(covariance: Array, inside: Array) -> Array:
    """Find the weights on the estimators `inside` that sum to 1 and give the least variance.

    They are equal where one of those estimators has no variance.
    """
    all_vary = np.all((_diagonal(covariance) > 0) | ~inside, axis=-1, keepdims=True)
    block = inside[..., :, None] & inside[..., None, :] & all_vary[..., None]
    matrices = np.where(block, covariance, np.eye(inside.shape[-1]))
    ones = np.broadcast_to(inside, matrices.shape[:-1]).astype(float)
    weights = np.linalg.solve(matrices, ones[..., None])
    return weights[..., 0] / weights.sum(axis=-2)


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments at some values of the parameters, and the weights that follow from them."""

    lognormal: Array  #: marks the columns in K
    volumes: Array
    ratios: Array
    variances: Array
    epsilon: Array

    @cached_property
    def observed(self) -> Array:
        """The mask of the known cells, column by origin."""
        return observed_cells(len(self.lognormal))

    @cached_property
    def q(self) -> Array:
        """The covariance of the volume errors."""
        return volume_covariance(self.epsilon, len(self.lognormal))

    @cached_property
    def noise(self) -> Array:
        """The variance of each cell over its volume."""
        noise = self.variances[:, :, None] / self.volumes[:, None, :]
        least = _LEAST_VARIANCE * self.ratios[:, :, None] ** 2
        return np.maximum(noise, least)

    @cached_property
    def x(self) -> Array:
        """The variance of Z in the columns of K, and zero in the others."""
        return np.where(self.lognormal[:, None], self.noise / self.ratios[:, :, None] ** 2, 0.0)

    @cached_property
    def _px(self) -> Array:
        """What Z adds to the variance of each u Z, which is x times the diagonal of P."""
        return (1 + _diagonal(self.q))[:, None, :] * self.x

    def _inverse_blocks(self, k: int, origins: Array) -> Array:
        """For each origin i, invert ``x_ki P + (1 + x_ki) diag(P x_k)`` without row and column i.

        One set of eigenvectors serves a whole column, and a change of rank one removes i.
        """
        size = len(self.lognormal) - k
        root = self._px[:, k, :size, None] ** -0.5
        scaled = (1 + self.q[:, :size, :size]) * root * _transposed(root)
        sound = np.isfinite(scaled).all(axis=(1, 2), keepdims=True)  # a failed replicate stays NaN
        values, vectors = np.linalg.eigh(np.where(sound, scaled, 0.0))
        vectors = np.where(sound, vectors * root, np.nan)[:, None]

        x = self.x[:, k, origins, None]
        inverses = vectors / (x * values[:, None] + 1 + x)[:, :, None] @ _transposed(vectors)

        each = np.arange(len(origins))
        rows = inverses[:, each, origins]
        pivots = rows[:, each, origins, None]
        inverses -= rows[..., None] * (rows / pivots)[:, :, None]
        inverses[:, each, origins] = 0.0
        inverses[:, each, :, origins] = 0.0
        return inverses

    @cached_property
    def weights(self) -> tuple[Array, Array]:
        """The weight of each origin's given volume, and the weights g of its cells (step 1).

        The covariance of an origin's estimators is Q spread over them all, plus one block per
        column. Eliminating those blocks leaves a system of size n for each origin.
        """
        count, n = self.volumes.shape
        eye = np.eye(n)
        revised = np.arange(n) < n - 1  # the newest origin's volume is the unit of the others
        k, i = np.nonzero(self.observed & self.lognormal[:, None] & revised)
        inverses = np.zeros((count, len(i), n, n))
        for column in np.unique(k).tolist():
            cells = np.flatnonzero(k == column)
            size = n - column
            blocks = self._inverse_blocks(column, i[cells])
            inverses[:, cells[0] : cells[-1] + 1, :size, :size] = blocks
        by_origin = (eye[:, i] @ inverses.reshape(count, len(i), -1)).reshape(count, n, n, n)

        # Row i of the solution holds the given volume's weight at i, and multipliers elsewhere.
        unit = eye[:, :, None] * eye[:, None, :]
        system = eye - unit + self.q[:, None] @ (by_origin + unit)
        exact = self.epsilon == 0  # such volumes aren't revised either
        system[:, -1] = eye
        system[exact] = eye
        solution = np.linalg.solve(system, np.ones((count, n, n, 1)))
        solution[exact] = eye[..., None]

        g = np.zeros((count, n, n, n))
        g[:, k, i] = (inverses @ solution[:, i])[..., 0]
        given = _diagonal(solution[..., 0])
        total = given + g.sum(axis=(1, 3))
        return given / total, g / total[:, None, :, None]

    @cached_property
    def _loadings(self) -> Array:
        """The whole weight that each origin's estimate puts on each u."""
        given, g = self.weights
        return g.sum(axis=1) + given[:, :, None] * np.eye(len(self.lognormal))

    @cached_property
    def _column_terms(self) -> Array:
        """What the Z of each column add to the covariance of the v / v'."""
        _, g = self.weights
        x = self.x
        p = 1 + self.q[:, None]
        shared = (g * self._px[:, :, None]) @ _transposed(g)
        # Origin j's cell divides j's own estimators, and multiplies one of origin i's.
        swapped = g * (1 / (1 + x) - 1)[:, :, None]
        gp = g @ p
        mixed = swapped * _diagonal(gp)[:, :, None]
        terms = shared + mixed + _transposed(mixed) + swapped * _transposed(swapped) * p
        _diagonal(terms)[:] = x * (gp * g).sum(axis=-1) + (1 + x) * _diagonal(shared)
        return terms

    @cached_property
    def bias(self) -> Array:
        """The relative bias of each X / v'."""
        _, g = self.weights
        return (1 / (1 + self.x) - 1) * g.sum(axis=-1)

    @cached_property
    def errors(self) -> Array:
        """The matrix A of the mean squared errors of the X / v' in each column (step 2)."""
        _, g = self.weights
        q = self.q[:, None]
        # The weights on u come from the other columns, and from this one, where the cell cancels.
        others = self._loadings[:, None] - g
        this = g / (1 + self.x[..., None])
        both = others + this
        other_terms = self._column_terms.sum(axis=1, keepdims=True) - self._column_terms
        others_p = others @ (1 + q)
        mixed = (_diagonal(others_p) * self.x)[..., None] * _transposed(this)

        relative = both @ q @ _transposed(both) + other_terms + mixed + _transposed(mixed)
        relative += (this * self._px[:, :, None]) @ _transposed(this)
        relative += self.bias[..., :, None] * self.bias[..., None, :]
        errors = relative * self.ratios[:, :, None, None] ** 2
        # Each cell's own noise is multiplied by the other columns' part of v / v'.
        mean_squares = (others_p * others).sum(axis=-1) + _diagonal(other_terms)
        _diagonal(errors)[:] += self.noise * mean_squares
        return errors

    @cached_property
    def ratio_weights(self) -> Array:
        """The weight d of each cell in the loss ratio of its column (step 2)."""
        return least_variance_weights(self.errors, self.observed)

    @property
    def revision_variances(self) -> Array:
        """The variance of the difference between successive origins' revisions (step 4)."""
        loadings = np.diff(np.eye(len(self.lognormal)) - self._loadings, axis=1)
        terms = np.diff(np.diff(self._column_terms.sum(axis=1), axis=1), axis=2)
        return ((loadings @ self.q) * loadings).sum(axis=-1) + _diagonal(terms)

    def estimate(self, increments: Array, given_volumes: Array) -> tuple[Array, Array, Array]:
        """Apply steps 1 and 2 to increments, which are column by origin with zeros in the future.

        It gives the revised volumes v', each cell over its v', and each column's loss ratio.
        """
        given, g = self.weights
        cells = np.where(self.observed & self.lognormal[:, None], increments, 1.0)
        per_volume = cells / given_volumes[:, None]
        if len(g) > 1:
            pooled = np.einsum("rkia,rka->rki", g, per_volume)
        else:  # one set of weights on many triangles is a matrix product per column
            pooled = (g[0] @ per_volume.transpose(1, 2, 0)).transpose(2, 0, 1)
        from_cells = (pooled / (cells * (1 + self.x))).sum(axis=1)
        volumes = 1 / (given / given_volumes + from_cells)

        cell_ratios = increments / volumes[:, None]
        biased = (self.ratio_weights * cell_ratios).sum(axis=-1)
        bias = (self.ratio_weights * self.bias).sum(axis=-1)
        return volumes, cell_ratios, biased / (1 + bias)

    def estimator_covariance(self, i: int) -> tuple[Array, Array, Array]:
        """List the estimators of origin i's volume, and give their covariance.

        It gives the column and the other origin of each, and is of the first replicate. The first
        estimator is the given volume, with column -1.
        """
        columns = self.lognormal & self.observed[:, i]
        others = np.arange(len(self.lognormal)) != i
        k, a = np.nonzero(self.observed & columns[:, None] & others)
        k = np.append(-1, k)
        a = np.append(i, a)
        is_given = k < 0

        q = self.q[0][np.ix_(a, a)]
        x = np.where(is_given, 0.0, self.x[0][k, i])
        same_column = k[:, None] == k
        other_cell = np.where(is_given, 0.0, (1 + x) * self._px[0, k, a])
        return k, a, q + same_column * x * (1 + q) + np.diag(other_cell)
