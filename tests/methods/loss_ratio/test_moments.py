"""The fast moments against a slow version that applies the moment rules to every product."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from glmreserve.methods.loss_ratio.moments import Moments

N = 5


class Direct:
    """A random variable is a list of terms: (coefficient, origin of its u, powers of the Z)."""

    def __init__(self, lognormal, volumes, ratios, variances, epsilon):
        self.lognormal = lognormal
        self.epsilon = epsilon
        self.gamma = 1 + variances / np.outer(volumes, ratios**2)

    def mean(self, first, second=((1.0, N - 1, {}),)):
        total = 0.0
        for (a, i, one), (b, j, other) in product(first, second):
            powers = Counter(one)
            powers.update(other)
            assert all(self.lognormal[k] or 0 <= c <= 2 for (_, k), c in powers.items())
            z = np.prod([self.gamma[cell] ** (c * (c - 1) / 2) for cell, c in powers.items()])
            total += a * b * z * (1 + self.epsilon**2) ** (N - 1 - max(i, j))
        return total

    def covariance(self, variables):
        means = np.array([self.mean(v) for v in variables])
        return np.array([[self.mean(v, w) for w in variables] for v in variables]) - np.outer(
            means, means
        )

    def estimators(self, i):
        columns = [k for k in range(N - i) if self.lognormal[k] and i < N - 1]
        pairs = [(k, j) for k in columns for j in range(N - k) if j != i]
        return [[(1.0, i, {})]] + [
            [(1 / self.gamma[i, k], j, {(j, k): 1, (i, k): -1})] for k, j in pairs
        ]

    def combined(self, i):
        estimators = self.estimators(i)
        g = (
            np.linalg.solve(self.covariance(estimators), np.ones(len(estimators)))
            if i < N - 1
            else np.ones(1)
        )
        return [(w * c, j, z) for w, [(c, j, z)] in zip(g / g.sum(), estimators, strict=True)]


@pytest.mark.parametrize("lognormal", [(1, 1, 1, 1, 0), (1, 0, 1, 0, 0)])
@pytest.mark.parametrize("epsilon", [0.01, 0.3])
def test_fast_moments_equal_direct_ones(lognormal, epsilon):
    rng = np.random.default_rng(0)
    values = (
        rng.uniform(1, 3, N),
        rng.uniform(0.5, 1, N),
        rng.uniform(0.02, 0.3, N),
        np.array(epsilon),
    )
    fast = Moments(np.array(lognormal, dtype=bool), *(value[None] for value in values))
    slow = Direct(lognormal, *values)
    combined = [slow.combined(i) for i in range(N)]
    assert_allclose(fast.weights[0][0], [terms[0][0] for terms in combined])
    assert_allclose(
        fast.estimator_covariance(1)[2], slow.covariance(slow.estimators(1)), atol=1e-12
    )
    for k in range(N):
        y = [
            [(c, j, {**z, (i, k): z.get((i, k), 0) + 1}) for c, j, z in combined[i]]
            for i in range(N - k)
        ]
        bias = np.array([slow.mean(terms) - 1 for terms in y])
        expected = values[1][k] ** 2 * (slow.covariance(y) + np.outer(bias, bias))
        assert_allclose(fast.bias[0, k, : N - k], bias, atol=1e-12)
        assert_allclose(fast.errors[0, k, : N - k, : N - k], expected, atol=1e-12)
    revisions = [[(1.0, i, {})] + [(-c, j, z) for c, j, z in combined[i]] for i in range(N)]
    differences = np.diff(np.diff(slow.covariance(revisions), axis=0), axis=1)
    assert_allclose(fast.revision_variances[0], np.diag(differences), atol=1e-12)
