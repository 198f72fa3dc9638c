"""Second moments of the estimators in the extended model, without their joint covariance.

Every array has a leading axis of replicates, then any of: column k, origin i, other origin a.
With u the true over the given volumes and Z the cells over their means,

    Q = Cov(u),  P = Q + 1,  x[k, i] = Var Z_ik,
    v_i / v'_i = given_i u_i + sum over k and a of g[k, i, a] u_a Z_ak / (Z_ik (1 + x[k, i])).

Given u the columns are independent, so a moment is a quadratic form in P plus one term per column.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmreserve._types import Array

_LEAST_VARIANCE = 1e-10  # relative: a column without any is the limit of one with this little


def _diagonal(matrices: Array) -> Array:
    return np.einsum("...ii->...i", matrices)


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def volume_covariance(epsilon: Array, n: int) -> Array:
    """Q for each epsilon: origins share the factors between the newer one and the newest."""
    shared = n - 1 - np.maximum.outer(np.arange(n), np.arange(n))
    return np.expm1(np.log1p(epsilon**2)[..., None, None] * shared)


def least_variance_weights(covariance: Array, inside: Array) -> Array:
    """Generalized least squares: weights that sum to 1. Equal ones where nothing varies."""
    block = inside[..., :, None] & inside[..., None, :]
    block = block & np.all((_diagonal(covariance) > 0) | ~inside, axis=-1, keepdims=True)[..., None]
    matrices = np.where(block, covariance, np.eye(inside.shape[-1]))
    weights = np.linalg.solve(
        matrices, np.broadcast_to(inside, matrices.shape[:-1])[..., None] * 1.0
    )
    return weights[..., 0] / weights.sum(axis=-2)


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments at some values of the parameters, and the weights that follow from them."""

    lognormal: Array  #: the columns in K
    volumes: Array
    ratios: Array
    variances: Array
    epsilon: Array

    @cached_property
    def observed(self) -> Array:
        """Column by origin."""
        n = len(self.lognormal)
        return np.add.outer(np.arange(n), np.arange(n)) < n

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
        return (1 + _diagonal(self.q))[:, None, :] * self.x

    def _inverse_blocks(self, k: int, origins: Array) -> Array:
        """For each origin i, the inverse of ``x_ki P + (1 + x_ki) diag(P x_k)`` without i.

        One set of eigenvectors serves a whole column, and a change of rank one removes i.
        """
        size, each = len(self.lognormal) - k, np.arange(len(origins))
        root, x = self._px[:, k, :size, None] ** -0.5, self.x[:, k, origins, None]
        scaled = (1 + self.q[:, :size, :size]) * root * _transposed(root)
        sound = np.isfinite(scaled).all(axis=(1, 2), keepdims=True)  # a failed replicate stays NaN
        values, vectors = np.linalg.eigh(np.where(sound, scaled, 0.0))
        vectors = np.where(sound, vectors * root, np.nan)[:, None]
        whole = vectors / (x * values[:, None] + 1 + x)[:, :, None] @ _transposed(vectors)
        rows = whole[:, each, origins]
        whole -= rows[..., None] * (rows / rows[:, each, origins, None])[:, :, None]
        whole[:, each, origins] = 0.0
        whole[:, each, :, origins] = 0.0
        return whole

    @cached_property
    def weights(self) -> tuple[Array, Array]:
        """Step 1: the weight of each origin's given volume, and g.

        Cov(r_i) is Q spread over all estimators, plus one block per column. Eliminating those
        blocks leaves a system of size n for each origin.
        """
        count, n = self.volumes.shape
        eye = np.eye(n)
        k, i = np.nonzero(self.observed & self.lognormal[:, None] & (np.arange(n) < n - 1))
        inverses = np.zeros((count, len(i), n, n))
        for column in np.unique(k).tolist():
            own, size = np.flatnonzero(k == column), n - column
            inverses[:, own[0] : own[-1] + 1, :size, :size] = self._inverse_blocks(column, i[own])
        pooled = (eye[:, i] @ inverses.reshape(count, len(i), -1)).reshape(count, n, n, n)
        unit = eye[:, :, None] * eye[:, None, :]
        # Row i of the solution holds the given volume's weight at i, and multipliers elsewhere.
        system = eye - unit + self.q[:, None] @ (pooled + unit)
        system[:, -1] = system[self.epsilon == 0] = eye  # these volumes are exact
        solution = np.linalg.solve(system, np.ones((count, n, n, 1)))
        solution[self.epsilon == 0] = eye[..., None]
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
        g, x, p = self.weights[1], self.x, 1 + self.q[:, None]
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
        return (1 / (1 + self.x) - 1) * self.weights[1].sum(axis=-1)

    @cached_property
    def errors(self) -> Array:
        """Step 2: A, the mean squared errors of the X / v' of each column."""
        g, q, x = self.weights[1], self.q[:, None], self.x
        others = self._loadings[:, None] - g
        own = g / (1 + x[..., None])  # the cell itself cancels in its own column's estimators
        rest = self._column_terms.sum(axis=1, keepdims=True) - self._column_terms
        both, others_p = others + own, others @ (1 + q)
        mixed = (_diagonal(others_p) * x)[..., None] * _transposed(own)
        relative = both @ q @ _transposed(both) + rest + mixed + _transposed(mixed)
        relative += (own * self._px[:, :, None]) @ _transposed(own)
        relative += self.bias[..., :, None] * self.bias[..., None, :]
        errors = relative * self.ratios[:, :, None, None] ** 2
        _diagonal(errors)[:] += self.noise * ((others_p * others).sum(axis=-1) + _diagonal(rest))
        return errors

    @cached_property
    def ratio_weights(self) -> Array:
        """Step 2: d."""
        return least_variance_weights(self.errors, self.observed)

    @property
    def revision_variances(self) -> Array:
        """Step 4: the variance of the difference of successive revisions."""
        loadings = np.diff(np.eye(len(self.lognormal)) - self._loadings, axis=1)
        terms = np.diff(np.diff(self._column_terms.sum(axis=1), axis=1), axis=2)
        return ((loadings @ self.q) * loadings).sum(axis=-1) + _diagonal(terms)

    def estimate(self, increments: Array, given_volumes: Array) -> tuple[Array, Array, Array]:
        """Steps 1 and 2 on data, column by origin with zeros in the future: v', y and m'."""
        given, g = self.weights
        cells = np.where(self.observed & self.lognormal[:, None], increments, 1.0)
        seen = cells / given_volumes[:, None]
        # One set of weights on many triangles is a matrix product per column.
        pooled = (
            np.einsum("rkia,rka->rki", g, seen)
            if len(g) > 1
            else (g[0] @ seen.transpose(1, 2, 0)).transpose(2, 0, 1)
        )
        volumes = 1 / (given / given_volumes + (pooled / (cells * (1 + self.x))).sum(axis=1))
        y, d = increments / volumes[:, None], self.ratio_weights
        return volumes, y, (d * y).sum(axis=-1) / (1 + (d * self.bias).sum(axis=-1))

    def estimator_covariance(self, i: int) -> tuple[Array, Array, Array]:
        """Origin i's estimators by column and origin, and their covariance (first replicate).

        The first estimator is the given volume, with column -1.
        """
        n, x = len(self.lognormal), self.x[0]
        usable = (
            self.observed & (self.lognormal & self.observed[:, i])[:, None] & (np.arange(n) != i)
        )
        k, a = (
            np.append(first, rest) for first, rest in zip((-1, i), np.nonzero(usable), strict=True)
        )
        q, own = self.q[0][np.ix_(a, a)], np.where(k < 0, 0.0, x[k, i])
        covariance = q + (k[:, None] == k) * own * (1 + q)
        return k, a, covariance + np.diag(np.where(k < 0, 0.0, (1 + own) * self._px[0, k, a]))
