import numpy as np
import pytest
from hypothesis import given

import glmreserve as gr
from tests.helpers import (
    R_TRIANGLES,
    TA,
    R,
    quarterly,
    quiet,
    triangles,
)


@pytest.mark.parametrize("name", R_TRIANGLES)
def test_it_matches_r(name):
    view = quiet(gr.ChainLadder(gr.datasets.load(name)).fit).one_year()
    np.testing.assert_allclose(view.by_origin().se, R[name]["one_year_se_by_origin"], rtol=1e-6)
    np.testing.assert_allclose(view.run_off().se, R[name]["cdr_se_by_future_period"], rtol=1e-6)
    assert view.total.se == view.run_off().se[1]


@given(triangles())
def test_the_years_add_up_to_macks_error(tri):
    fit = gr.ChainLadder(tri, exclude="(origin == 1) & (dev == 2)").fit()
    assert np.linalg.norm(fit.one_year().run_off().se) == pytest.approx(fit.se)


def test_a_year_is_four_quarters():
    fit = quiet(gr.ChainLadder(quarterly()).fit)
    years = fit.one_year().run_off()
    assert len(years) == 5
    assert years.reserve[1] - years.reserve[2] == pytest.approx(
        fit.by_calendar().reserve.iloc[:4].sum()
    )
    assert np.linalg.norm(years.se) == pytest.approx(fit.se)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"alpha": 0}, "variance power of 2"),
        ({"tail": 1.05}, "a tail"),
        ({"last": 5}, "last="),
        ({"drop_high_low": 1}, "drop_high_low="),
        ({"factors": {1: 3.0}}, "selected factors"),
        ({"weights": "dev"}, "weights other"),
    ],
)
def test_it_says_where_the_formula_fails(options, words):
    with pytest.raises(gr.ModelError, match=f"doesn't hold with .*{words}"):
        gr.ChainLadder(TA, **options).fit().one_year()
