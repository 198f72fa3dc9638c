import pickle
import re

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glmreserve as gr
from glmreserve.regression.newton import Newton
from tests.helpers import (
    HOERL,
    R_TRIANGLES,
    RAA,
    RIEGEL,
    TA,
    R,
    edited,
    quarterly,
    quiet,
    said,
    triangles,
    upper,
)

FAMILIES = {1: {}, 1.5: {"family": "tweedie", "power": 1.5}, 2: {"family": "gamma"}}
ALL = slice(None)


@pytest.mark.parametrize("name", R_TRIANGLES)
def test_matches_r(name):
    for case in R[name]["glm"]:
        fit = gr.GLM(gr.datasets.load(name), case["formula"], **FAMILIES[case["power"]]).fit()
        ours = {
            "scale": fit.scale,
            "reserve": fit.reserve,
            "se": fit.se,
            "reserve_by_origin": fit.by_origin().reserve,
            "se_by_origin": fit.by_origin().se,
            "next_period": fit.next_period.mean,
            "next_period_se": fit.next_period.se,
        }
        for key, value in ours.items():
            assert_allclose(value, case[key], rtol=1e-6, err_msg=f"{case['formula']} {key}")


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("odp", sm.families.Poisson()),
        ("gamma", sm.families.Gamma(sm.families.links.Log())),
        ("normal", sm.families.Gaussian(sm.families.links.Log())),
    ],
)
def test_offsets_weights_exclusions_and_splines_match_plain_statsmodels(family, law):
    formula = "cr(dev, df=4, constraints='center') + origin"
    options = {"offset": "np.log(exposure)", "weights": "origin % 3", "exclude": "calendar == 4"}
    fit = quiet(gr.GLM(RIEGEL, formula, family=family, **options).fit)
    table = RIEGEL.to_long()
    past, future = table.query("observed and calendar != 4 and origin % 3 > 0"), table[table.future]
    design = patsy.dmatrix(formula, past)
    plain = sm.GLM(
        past.incremental, design, law, offset=np.log(past.exposure), var_weights=past.origin % 3
    ).fit(scale="X2", tol=1e-13)
    ahead = np.asarray(patsy.build_design_matrices([design.design_info], future)[0])
    mean = np.exp(ahead @ plain.params) * future.exposure.to_numpy()
    gradient = mean @ ahead
    process = plain.scale * np.sum(mean**fit.power / np.maximum(future.origin % 3, 1))
    assert_allclose(fit.params, plain.params, rtol=1e-5, atol=1e-7)
    assert_allclose(fit.regression.bse, plain.bse, rtol=1e-5)
    assert fit.regression.df_resid == plain.df_resid
    assert fit.reserve == pytest.approx(mean.sum())
    assert fit.total.process_se**2 == pytest.approx(process)
    assert fit.total.parameter_se**2 == pytest.approx(gradient @ plain.cov_params() @ gradient)


@given(triangles())
def test_odp_is_the_chain_ladder(tri):
    glm, mack = gr.GLM(tri).fit(), gr.ChainLadder(tri).fit()
    assert_allclose(glm.completed, mack.completed, rtol=1e-9)
    assert_allclose(glm.pattern, mack.pattern, rtol=1e-8)
    assert_allclose(glm.expected_ultimate, mack.by_origin().ultimate, rtol=1e-9)


def test_quarterly_development():
    glm, mack = quiet(gr.GLM(quarterly()).fit), quiet(gr.ChainLadder(quarterly()).fit)
    assert_allclose(glm.by_calendar().reserve, mack.by_calendar().reserve)


def test_poisson_fixes_the_scale():
    with pytest.warns(gr.ReservingWarning, match="vary far more"):
        fit = gr.GLM(TA, family="poisson").fit()
    odp = gr.GLM(TA).fit()
    assert fit.scale == 1
    assert fit.se == pytest.approx(odp.se / np.sqrt(odp.scale))


def test_the_tweedie_power_is_recovered():
    rng, power = np.random.default_rng(0), 1.4
    mean = np.outer(np.full(30, 500.0), np.exp(-0.2 * np.arange(30)))
    claims = rng.poisson(mean ** (2 - power) / (2 * (2 - power)))
    square = rng.gamma(claims * (2 - power) / (power - 1), 2 * (power - 1) * mean ** (power - 1))
    tri = gr.Triangle(upper(square), cumulative=False)
    fit = gr.GLM(tri, "dev", family="tweedie", power="estimate").fit()
    assert fit.power == pytest.approx(power, abs=0.06)
    with pytest.raises(gr.ModelError, match="origin 1982, development 7"):
        gr.GLM(RAA, family="tweedie", power="estimate").fit()


def test_covariates_and_the_callers_variables():
    index = pd.DataFrame({"calendar": range(2001, 2020), "cpi": 1.03 ** np.arange(19)})
    C, knot = TA.cumulative, 4  # noqa: F841 (an actuary's matrix must not hide C())
    fit = gr.GLM(TA, "incremental ~ C(dev) + np.log(cpi)", covariates=index[::-1]).fit()
    assert fit.se == pytest.approx(gr.GLM(TA, "C(dev) + calendar").fit().se)
    assert fit.estimate("1 / cpi").mean < fit.reserve
    kinked = gr.GLM(TA, "C(origin) + dev + I(np.maximum(dev - knot, 0))").fit()
    literal = gr.GLM(TA, f"C(origin) + dev + I(np.maximum(dev - {knot}, 0))").fit()
    assert kinked.reserve == literal.reserve
    with pytest.raises(gr.DataError, match="cpi, which is missing from calendar 2011"):
        gr.GLM(TA, "C(dev) + cpi", covariates=index[:10]).fit()


def test_nullable_and_text_covariates():
    eras = pd.DataFrame({"origin": range(2001, 2011), "era": [0] * 5 + [1] * 5}).convert_dtypes()
    expected = gr.GLM(TA, "C(dev) + I(origin > 2005)").fit().reserve
    for table in (eras, eras.astype({"era": str}), eras.set_index("origin")):
        fit = gr.GLM(TA, "C(dev) + C(era)", covariates=table).fit()
        assert fit.reserve == pytest.approx(expected)


def test_a_fit_with_a_local_function_pickles():
    def bend(x):
        return np.sqrt(x)

    fit = gr.GLM(TA, "C(origin) + dev + bend(dev)").fit()
    assert pickle.loads(pickle.dumps(fit)).se == fit.se


def test_a_raw_quadratic_trend_equals_a_centred_one():
    raw = gr.GLM(TA, "C(dev) + calendar + I(calendar**2)").fit()
    centred = gr.GLM(TA, "C(dev) + calendar + I((calendar - 2005)**2)").fit()
    assert_allclose([raw.reserve, raw.se], [centred.reserve, centred.se], rtol=1e-7)


def test_tail_periods():
    short, long = gr.GLM(TA, HOERL).fit(), gr.GLM(TA, HOERL, tail_periods=5).fit()
    assert long.completed.columns[-1] == 15
    assert long.estimate("dev <= 10").se == pytest.approx(short.se)
    assert long.by_origin().reserve.iloc[0] > 0
    with pytest.raises(gr.ModelError, match=r"C\(dev\).*works is \"C\(origin\) \+ dev"):
        gr.GLM(TA, tail_periods=1).fit()
    with pytest.raises(gr.ModelError, match=r"Use cr\(\)"):
        gr.GLM(TA, "C(origin) + bs(dev, df=4)", tail_periods=1).fit()


@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_a_negative_increment_solves_the_quasi_likelihood_equations(power):
    fit = gr.GLM(RAA, **FAMILIES[power]).fit()
    cells = fit.cells.query("observed")
    score = (cells.incremental - cells.fitted) * cells.fitted ** (1 - power)
    for key in ("origin", "dev"):
        assert score.groupby(cells[key]).sum().abs().max() < 1e-7 * score.abs().max()
    assert "C(dev)[T.2]" in str(fit.regression.summary())


def test_no_solution_names_the_cells():
    tri = edited(TA, (2001, 9, -200_000.0), (2002, 9, 210_000.0))
    with pytest.raises(gr.ModelError, match="did not converge.*origin 2001, development 9"):
        gr.GLM(tri, family="gamma").fit()


@pytest.mark.parametrize("family", ["odp", "gamma", "tweedie", "normal"])
def test_a_column_with_a_negative_sum_is_named(family):
    tri = edited(TA, (ALL, 9, -155.0))
    with pytest.raises(gr.ModelError, match="Development 9 .* sum to -310.*ChainLadder"):
        gr.GLM(tri, family=family).fit()
    assert gr.GLM(tri, HOERL).fit().reserve > 0


@pytest.mark.parametrize("family", ["odp", "gamma", "tweedie", "normal"])
def test_zero_columns_and_origins_leave_the_fit(family):
    tri = edited(TA, (ALL, 10, 0.0), (2010, 1, 0.0))
    with pytest.warns(gr.ReservingWarning, match="origin 2010 and in development 10"):
        fit = gr.GLM(tri, family=family).fit()
    smaller = gr.GLM(gr.Triangle(TA.cumulative.iloc[:9, :9]), family=family).fit()
    assert_allclose([fit.reserve, fit.se, fit.scale], [smaller.reserve, smaller.se, smaller.scale])
    assert fit.regression.df_resid == 53 - 17


def test_zero_cells_under_a_grouped_level():
    tri = edited(TA, (ALL, slice(8, None), 0.0))
    fit = quiet(gr.GLM(tri, "C(origin) + C(np.minimum(dev, 8))").fit)
    assert fit.estimate("dev >= 8").mean == 0
    assert fit.se == pytest.approx(quiet(gr.GLM(tri).fit).se)


def test_a_first_column_of_zeros_points_to_exposure_methods():
    with pytest.raises(gr.ModelError, match="origin 2010 is unbounded.*BornhuetterFerguson"):
        gr.GLM(edited(TA, (slice(2001, 2009), 1, 0.0))).fit()


def test_a_gap_loses_two_increments():
    gap = gr.GLM(edited(TA, (2003, 4, np.nan), cumulative=True)).fit()
    same = gr.GLM(TA, exclude="origin == 2003 and 4 <= dev <= 5").fit()
    assert_allclose(gap.by_origin(), same.by_origin())


def test_a_calendar_factor_is_refused_with_a_formula_that_works():
    with pytest.raises(gr.ModelError, match=r'C\(calendar\).*works is "C\(origin\) \+ C\(dev\)"'):
        gr.GLM(TA, "C(origin) + C(dev) + C(calendar)").fit()


@pytest.mark.parametrize(
    "formula",
    ["C(origin) + C(dev) + calendar", "calendar + C(-origin) + C(dev, Treatment(5))"],
)
def test_aliased_terms_warn_and_change_nothing(formula):
    with pytest.warns(gr.ReservingWarning, match="calendar.* aliased"):
        fit = gr.GLM(TA, formula).fit()
    assert_allclose(fit.by_origin(), gr.GLM(TA).fit().by_origin())


def test_an_excluded_diagonal_still_counts_as_paid():
    formula = "origin + dev + np.log(dev)"
    fit = gr.GLM(TA, formula, exclude="calendar == 2010").fit()
    assert_allclose(fit.params, gr.GLM(TA.drop_diagonals(1), formula).fit().params)
    assert fit.by_origin().latest.equals(TA.latest)
    assert fit.by_calendar().index[0] == 2011
    with pytest.raises(gr.ModelError, match=r"C\(origin\) and C\(dev\)"):
        gr.GLM(TA, exclude="calendar == 2010").fit()


def test_small_and_exact_fits():
    with pytest.warns(gr.ReservingWarning, match="No error can be estimated"):
        fit = gr.GLM(gr.Triangle([[100, 150], [80]])).fit()
    assert fit.reserve == pytest.approx(40)
    assert np.isnan(fit.se)
    assert gr.GLM(gr.Triangle([[100, 150, 175], [110, 168], [120]])).fit().se > 0
    with pytest.warns(gr.ReservingWarning, match="fits every cell exactly"):
        assert gr.GLM(gr.Triangle([[1, 2, 3], [2, 4], [3]])).fit().se == 0


def test_no_convergence_is_an_error(monkeypatch):
    solve = Newton.solve
    monkeypatch.setattr(Newton, "solve", lambda self, y, start: solve(self, y, start, most=1))
    with pytest.raises(gr.ModelError, match="did not converge"):
        gr.GLM(TA).fit()


@given(triangles(), st.sampled_from(["odp", "gamma", "tweedie"]), st.sampled_from([1e-6, 1e9]))
def test_results_scale_with_the_amounts(tri, family, unit):
    fit = gr.GLM(tri, family=family).fit()
    scaled = gr.GLM(gr.Triangle(tri.cumulative * unit), family=family).fit()
    assert_allclose([scaled.reserve, scaled.se], [fit.reserve * unit, fit.se * unit], rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "cumulative ~ dev"}, "always the increment"),
        ({"formula": "C(year)"}, "'year' is not defined"),
        ({"formula": "dev +"}, "can't be evaluated"),
        ({"formula": "np.log(dev - 1)"}, r"np.log\(dev - 1\) is not a finite number"),
        ({"formula": "C(dev) + cumulative"}, "not known in advance"),
        ({"offset": "np.log(exposure)"}, "Give the triangle an exposure"),
        ({"family": "lognormal"}, "'gamma'"),
        ({"power": 1.5}, 'family="tweedie"'),
        ({"weights": [1, 2]}, r"shape \(2,\)"),
        ({"exclude": "dev > 0"}, "No cell is left"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gr.ReservingError, match=message):
        gr.GLM(TA, **options).fit()


def test_a_refused_column_comes_with_a_formula_that_works():
    tri = edited(TA, (slice(None), 9, -1e4))
    with pytest.raises(gr.ModelError, match=r"s\(dev\)") as caught:
        gr.GLM(tri).fit()
    formula = re.search(r'"([^"]*s\(dev\)[^"]*)"', str(caught.value))[1]
    assert quiet(gr.GLM(tri, formula).fit).se > 0


@pytest.mark.parametrize(
    "options", [{"formula": "C(origin) + s(dev)"}, {"dispersion": "C(dev > 3)"}], ids=str
)
def test_a_power_that_does_not_settle_is_warned_of(options, monkeypatch):
    monkeypatch.setattr("glmreserve.methods.glm.model._MOST_ROUNDS", 1)
    monkeypatch.setattr("glmreserve.methods.glm.model._SAME_POWER", 0.0)
    model = gr.GLM(gr.datasets.load("taylor_ashe"), family="tweedie", power="estimate", **options)
    assert "power didn't settle" in said(model.fit)[1]
