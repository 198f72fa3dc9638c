import numpy as np
import pytest
from numpy.testing import assert_allclose

from glmreserve.regression.process import draw


@pytest.mark.parametrize(
    ("law", "power"),
    [("gamma", 1), ("gamma", 2), ("poisson", 1), ("poisson", 2), ("tweedie", 1.3), ("normal", 0)],
)
def test_every_law_has_the_two_moments(law, power):
    mean = np.array([40.0, -10.0, 0.0])
    amounts = draw(np.random.default_rng(0), law, np.tile(mean[:, None], 200_000), 0.5, power)
    assert_allclose(amounts.mean(axis=1), mean, rtol=0.01)
    assert_allclose(amounts.var(axis=1), 0.5 * np.abs(mean) ** power * (mean != 0), rtol=0.02)
