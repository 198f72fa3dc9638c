import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from glmreserve.regression.families import tweedie_loglike, unit_deviance


@pytest.mark.parametrize("power", [1.05, 1.5, 1.95])
@pytest.mark.parametrize("scale", [0.002, 3.0])
def test_the_tweedie_likelihood_is_a_poisson_mixture_of_gammas(power, scale):
    y, mu = 11.0, 10.0
    rate, claims = mu ** (2 - power) / (scale * (2 - power)), np.arange(1, 50_000)
    size = scale * (power - 1) * mu ** (power - 1)
    amounts = stats.gamma.pdf(y, claims * (2 - power) / (power - 1), scale=size)
    expected = np.log(stats.poisson.pmf(claims, rate) @ amounts) - rate
    ours = tweedie_loglike(np.array([y, 0]), np.full(2, mu), np.full(2, scale), power)
    assert ours == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("power", [1.0, 1.5, 2.0, 3.0])
def test_the_deviance_matches_statsmodels(power):
    y, mu = np.array([0.5, 3.0, 9.0]), np.array([1.0, 3.0, 4.0])
    expected = sm.families.Tweedie(var_power=power).deviance(y, mu)
    assert unit_deviance(y, mu, power).sum() == pytest.approx(expected)
