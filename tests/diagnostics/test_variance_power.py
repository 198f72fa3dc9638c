import numpy as np
import pytest
from scipy import stats

import glmreserve as gr
from tests.helpers import (
    RAA,
    mack_triangle,
    quiet,
)


def test_the_profile_is_the_restricted_likelihood_of_the_fits():
    def loglike(power):
        table = gr.ChainLadder(RAA, variance_power=power).fit().tables["factors"].iloc[:-1]
        logs = np.log(RAA.cumulative.iloc[:, :8].where(RAA.link_ratios.notna())).sum().sum()
        information = (table.sigma / table.factor_se) ** 2
        return (
            -(
                ((table.ratios - 1) * np.log(table.sigma**2) + np.log(information)).sum()
                + power * logs
            )
            / 2
        )

    found = gr.select_variance_power(RAA)
    for power, row in found.profile.iloc[::30].iterrows():
        assert row.loglike == pytest.approx(loglike(power) - loglike(found.estimate), abs=1e-7)
    for end in found.interval(0.9):
        assert 2 * (loglike(found.estimate) - loglike(end)) == pytest.approx(stats.chi2.ppf(0.9, 1))
    assert "Estimate: -0.81" in [text.get_text() for text in found.plot().get_legend().texts]


@pytest.mark.parametrize("power", [0, 1, 2])
def test_it_covers_a_known_power(power):
    rng, count = np.random.default_rng(power), 150
    ends = [
        quiet(gr.select_variance_power, mack_triangle(rng, 12, power)).interval(0.9)
        for _ in range(count)
    ]
    low, high = stats.binom.interval(0.999, count, 0.9)
    assert low <= sum(a < power < b for a, b in ends) <= high


def test_data_that_say_little_or_nothing():
    with pytest.warns(gr.ReservingWarning, match="say little"):
        found = gr.select_variance_power(mack_triangle(np.random.default_rng(0), 4, spread=0.001))
    assert np.isinf(found.interval()).any() and found.plot()
    with pytest.raises(gr.ModelError, match="three link ratios"):
        gr.select_variance_power(gr.Triangle([[1, 2, 3], [2, 5], [3]]))
