"""Clark's growth curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import INCURRED, RAA, TA, edited, quiet, said, upper

PRICED = gr.Triangle(TA, exposure=1e7 + 4e5 * np.arange(10))


# The optima of Clark's likelihood on Taylor-Ashe. R's search stops up to 0.05% short of them.
@pytest.mark.parametrize(
    "options, figures",
    [
        ({}, [1.435535, 4.041945, 35_534_710, 1_512_766, 6_586_617]),
        ({"until": 20}, [1.435535, 4.041945, 28_925_037, 1_364_842, 4_655_738]),
        ({"curve": "weibull"}, [1.297283, 4.068449, 21_170_407, 1_153_936, 3_688_657]),
        ({"form": "cape_cod", "until": 20}, [1.448776, 3.993117, 29_655_386, 1_346_597, 3_124_937]),
        (
            {"form": "cape_cod", "curve": "weibull"},
            [1.305863, 4.052562, 22_187_942, 1_158_699, 2_428_772],
        ),
    ],
)
def test_taylor_ashe(options, figures):
    fit = quiet(gr.GrowthCurve(PRICED, **options).fit)
    found = [*fit.params.iloc[-2:], fit.reserve, fit.total.process_se, fit.total.parameter_se]
    assert_allclose(found, figures, rtol=1e-5)
    assert fit.regression.scale == pytest.approx(fit.scale)
    assert_allclose(fit.regression.params.iloc[-2:], 0, atol=1e-6)
    assert fit.bootstrap(2000, seed=1).se == pytest.approx(fit.se, rel=0.1)


def test_clarks_published_figures():
    data = edited(PRICED, (2001, 4, 2_182_708), cumulative=True)  # his one differing cell
    fit = gr.Clark(data, until=20).fit()
    found = [fit.reserve, fit.se, fit.next_period.mean, fit.next_period.se]
    assert_allclose(found, [28_987_633, 4_885_707, 5_448_182, 870_798], rtol=1e-5)
    value = gr.Clark(data, form="cape_cod", until=20).fit().present_value(0.06)
    assert_allclose([value.mean, value.se], [23_454_641, 2_453_322], rtol=1e-5)


@pytest.mark.parametrize("first, step", [(12, 12), (9, 12), (3, 3)])
def test_an_exact_curve_is_found_at_any_ages(first, step):
    ages = np.arange(first, 73, step)
    share = np.minimum(ages / 12, 1)
    developed = share * (1 - np.exp(-(((ages / 12 - share / 2) / 2.5) ** 1.3)))
    ultimates = np.linspace(1000, 1500, 6)
    known = ages <= ages[-1] - 12 * np.arange(6)[:, None]
    table = pd.DataFrame(np.outer(ultimates, developed), range(2015, 2021), ages).where(known)
    fit = quiet(gr.GrowthCurve(quiet(gr.Triangle, table), "weibull").fit)
    assert_allclose(fit.params.iloc[-2:], [1.3, 2.5], rtol=1e-6)
    assert_allclose(fit.by_origin().ultimate, ultimates, rtol=1e-6)


def test_units_exclusions_and_negative_increments():
    fit, small = (gr.GrowthCurve(RAA * k, until=15).fit() for k in (1, 1e-6))
    assert_allclose([small.reserve, small.se], [fit.reserve * 1e-6, fit.se * 1e-6], rtol=1e-7)
    cell = "origin == 1984 & dev == 3"
    fits = [gr.GrowthCurve(x, exclude=cell).fit() for x in (RAA, edited(RAA, (1984, 3, 9e4)))]
    assert fits[0].reserve == pytest.approx(fits[1].reserve)


def test_what_a_curve_cannot_describe_is_said():
    level = gr.Triangle(TA.incremental * 0 + 100 + 10 * np.arange(10), cumulative=False)
    assert "bound of 100 years" in said(gr.GrowthCurve(level).fit)[1]
    falling = edited(INCURRED, (1972, 3, -2e7), (1973, 3, -2e7), (1974, 2, -2e7), (1970, 4, -2e7))
    assert "amounts fall" in said(gr.GrowthCurve(falling).fit)[1]
    with pytest.raises(gr.ModelError, match="until"):
        gr.GrowthCurve(TA, until=240)
    with pytest.raises(gr.DataError, match="needs an exposure"):
        gr.GrowthCurve(TA, form="cape_cod").fit()


def test_a_late_fall_is_flagged_though_the_early_rise_is_large():
    steps = np.array([500.0, 300, 150, 60, -20, -25, -15, -10])
    square = np.outer(np.linspace(1, 1.5, 8), steps) + np.random.default_rng(0).normal(0, 2, (8, 8))
    tri = gr.Triangle(upper(square), cumulative=False)
    assert "amounts fall" in said(gr.GrowthCurve(tri).fit)[1]


def test_an_origin_whose_cells_are_all_excluded_is_not_reserved_at_zero():
    with pytest.raises(gr.ModelError, match="exclude= leaves origin 2010 no cell"):
        gr.GrowthCurve(TA, exclude="calendar == 2010").fit()


def test_the_summary_shows_the_curve_unrounded():
    fit = gr.GrowthCurve(TA).fit()
    assert f"{fit.params['omega']:.3f}"[:4] in str(fit.summary()).split("Curve\n")[-1]


def test_a_curve_without_degrees_of_freedom_has_no_error_but_in_a_finished_origin():
    tri = gr.Triangle(np.array([[10, 18, 21], [12, np.nan, np.nan]]))
    errors = quiet(gr.GrowthCurve(tri, until=3).fit).by_origin().se
    assert errors.iloc[0] == 0
    assert np.isnan(errors.iloc[1])


def test_a_refusal_keeps_its_advice_as_values():
    with pytest.raises(gr.ModelError, match="no cell") as refusal:
        gr.GrowthCurve(RAA, exclude="origin == 1990").fit()
    assert refusal.value._note.advice == {"exclude": None, "form": "cape_cod"}
