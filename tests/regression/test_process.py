from threading import Thread

import numpy as np
import pytest
from numpy.testing import assert_allclose

from glmreserve.regression.process import draw, student_quantiles


@pytest.mark.parametrize(
    ("law", "power"),
    [("gamma", 1), ("gamma", 2), ("poisson", 1), ("poisson", 2), ("tweedie", 1.3), ("normal", 0)],
)
def test_every_law_has_the_two_moments(law, power):
    mean = np.array([40.0, -10.0, 0.0])
    amounts = draw(np.random.default_rng(0), law, np.tile(mean[:, None], 200_000), 0.5, power)
    assert_allclose(amounts.mean(axis=1), mean, rtol=0.01)
    assert_allclose(amounts.var(axis=1), 0.5 * np.abs(mean) ** power * (mean != 0), rtol=0.02)


def test_student_quantiles_from_several_threads_at_once():
    q = (np.arange(2**14) + 0.5) / 2**14
    found = []
    # Daemons, so that a search that never ends fails the test and doesn't hang it.
    threads = [
        Thread(target=lambda: found.append(student_quantiles(2, q)), daemon=True) for _ in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(20)
    exact = (2 * q - 1) / np.sqrt(2 * q * (1 - q))
    assert_allclose(found, [exact] * 4, rtol=1e-6)
