"""One formula over all segments."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import MEDMAL_PAID, PAID, by_quarter, edited, lines, quiet, said

LINES = lines()
APART, SHARED = "C(segment):(C(origin) + C(dev))", "C(segment):C(origin) + C(dev)"


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (gr.GLM, {}),
        (gr.GLM, {"family": "gamma", "exclude": "calendar == 2020", "weights": "1 / dev"}),
        (gr.GLM, {"family": "normal", "offset": "np.log(exposure)"}),
        (gr.LogLinear, {}),
        (gr.LogLinear, {"mean": "unbiased"}),
    ],
)
def test_a_formula_with_no_shared_term_is_the_separate_fits(model, options):
    book = {**LINES, "home": lines(n=7)["home"] * 1e4}
    pooled = quiet(model(book, APART, **options).fit)
    fits = {name: quiet(model(x, **options).fit) for name, x in book.items()}
    pd.testing.assert_frame_equal(pooled.by_segment(), gr.combine(fits).by_segment(), rtol=1e-6)
    pd.testing.assert_frame_equal(pooled.by_origin(), gr.combine(fits).by_origin(), rtol=1e-6)
    for name, fit in fits.items():
        pd.testing.assert_frame_equal(pooled[name].by_calendar(), fit.by_calendar(), rtol=1e-6)
        assert_allclose(pooled[name].pattern, fit.pattern, rtol=1e-6)
        assert_allclose(
            pooled[name].residuals().studentised, fit.residuals().studentised, atol=1e-5
        )
        assert_allclose(pooled[name].check().p_value, fit.check().p_value, rtol=1e-4)


def test_a_shared_pattern_under_one_scale_is_the_chain_ladder_of_the_sum():
    total = gr.Mack(LINES["motor"] + LINES["home"] + LINES["liability"]).fit()
    fit = gr.GLM(gr.Portfolio(LINES), SHARED, dispersion="1").fit()
    assert_allclose(fit.by_origin().reserve, total.by_origin().reserve, atol=1e-6)
    assert_allclose(fit["home"].pattern, total.pattern)
    assert_allclose(fit.regression.fittedvalues, fit.cells.fitted[fit.cells.observed])


def test_zeros_and_negative_sums_are_a_segments_own():
    book = {**LINES, "home": edited(LINES["home"], (slice(None), 9, 0.0))}
    fit, text = said(gr.GLM(book, APART).fit)
    assert fit["home"].se == pytest.approx(quiet(gr.GLM(book["home"]).fit).se) and "of home" in text
    book["home"] = edited(LINES["home"], (slice(None), 9, -5.0))
    with pytest.raises(gr.ModelError, match="Development 9 of home has increments that sum to -10"):
        gr.GLM(book, APART).fit()


def test_a_young_segment_borrows_the_later_development():
    young = gr.Triangle(LINES["home"].cumulative.loc[2021:, :4], kind="paid")
    fit = gr.GLM({**LINES, "home": young}, SHARED).fit()
    whole = gr.GLM(LINES["home"]).fit().by_origin().reserve.loc[2021:]
    assert_allclose(fit["home"].by_origin().reserve, whole, rtol=0.1)
    assert "ends with its own data" in said(gr.GLM({**LINES, "home": young}, APART).fit)[1]


def test_origins_that_count_from_one_are_put_on_one_clock():
    book = {"old": by_quarter(12), "new": by_quarter(8, seed=4)}
    cells = gr.GLM(book, SHARED).fit().cells.query("observed")
    assert (cells.groupby("calendar").calendar_date.nunique() == 1).all()


@pytest.mark.parametrize(
    ("model", "formula"), [(gr.GLM, APART), (gr.GLM, SHARED), (gr.LogLinear, APART)]
)
def test_the_bootstrap_keeps_the_dependence(model, formula):
    twins = {"a": LINES["motor"], "b": LINES["motor"] * 3}
    fit = model(twins, formula).fit().bootstrap(3000, seed=1)
    alone = model(LINES["motor"]).fit()
    assert fit.se == pytest.approx(4 * alone.se, rel=0.06)
    assert_allclose(fit["b"].samples, 3 * fit["a"].samples, rtol=1e-5)
    assert_allclose(fit["a"].samples + fit["b"].samples, fit.samples)
    assert_allclose(
        model(twins, formula).fit().bootstrap(3000, seed=1, n_jobs=1).samples, fit.samples
    )
    assert fit.param_samples.shape == (3000, len(fit.params))


def test_a_shared_walk_makes_the_lines_move_together():
    fit = gr.GLM(LINES, "C(segment):C(origin) + C(dev) + rw(calendar, sd=0.1)").fit()
    for results in (fit, fit.bootstrap(2000, seed=1)):
        assert results.se > 0.95 * results.by_segment().se.sum()


def test_a_thin_segment_borrows_from_the_rest():
    thin = lines(5, scale=3000.0)["motor"]
    book = {**lines(count=6), "thin": gr.Triangle(thin.incremental.abs(), cumulative=False)}
    fit = quiet(gr.GLM(book, f"{SHARED} + re(dev, by=C(segment))").fit)
    true = np.exp(-0.3 * np.arange(10)) / np.exp(-0.3 * np.arange(10)).sum()
    own = quiet(gr.GLM(book["thin"]).fit).pattern
    assert np.abs(fit["thin"].pattern - true).sum() < np.abs(own - true).sum() / 3


def test_a_large_book_gives_the_figures_of_a_small_one():
    """Its design is sparse."""
    book = lines(count=30)
    fit = gr.GLM(book, APART).fit()
    assert_allclose(fit.by_segment().se, [gr.GLM(x).fit().se for x in book.values()], rtol=1e-6)


def test_the_workbench_takes_a_book():
    fit = gr.GLM(LINES, SHARED).fit()
    apart = fit.update(APART)
    assert gr.cross_validate({"shared": fit, "apart": apart}, 2).scores().cells.tolist() == [45, 45]
    each = [gr.stability(gr.GLM(x), 1).table.expected[1] for x in LINES.values()]
    assert gr.stability(apart, 1).table.expected[1] == pytest.approx(sum(each))
    assert gr.stability(apart["motor"], 1).table.expected[1] == pytest.approx(each[0])
    sizes = pd.DataFrame({"segment": list(LINES), "size": [1.0, 2.0, 3.0]})
    assert gr.GLM(LINES, "C(dev) + origin + np.log(size)", covariates=sizes).fit().params.iloc[
        -1
    ] == pytest.approx(1, abs=0.03)
    selection = gr.select({"pooled": fit["home"], "own": gr.Mack(LINES["home"]).fit()})
    assert selection.one_year("simulate", n=500, seed=1).total.se > 0


def test_what_cannot_be_pooled_is_refused():
    with pytest.raises(gr.DataError, match="same grain"):
        gr.GLM({**LINES, "travel": by_quarter()})
    with pytest.raises(gr.DataError, match="different valuations"):
        gr.GLM({**LINES, "home": LINES["home"].as_of(2023)})
    with pytest.raises(gr.DataError, match="incurred and paid"):
        gr.GLM({**LINES, "home": gr.Triangle(LINES["home"], kind="incurred")})
    with pytest.raises(gr.DataError, match="book.fit"):
        gr.ChainLadder(gr.Portfolio(LINES))
    assert "one level" in said(gr.GLM(LINES).fit)[1]


@pytest.mark.parametrize("formula", [SHARED, f"{SHARED} + re(calendar, sd=0.01)"])
def test_a_pattern_that_suits_no_segment_warns_and_no_unit_decides_it(formula):
    found = []
    for unit in (1, 1e-5):
        fit, text = said(gr.GLM({"motor": PAID, "medical": MEDMAL_PAID * unit}, formula).fit)
        found.append(fit["motor"].reserve)
        assert "pattern doesn't suit" in text
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_the_bootstrap_keeps_the_models_scales_and_says_when_it_drops_the_dependence():
    fit = gr.GLM({"a": LINES["motor"], "b": LINES["home"] / 4}, APART, dispersion="1").fit()
    assert_allclose(fit.bootstrap(4000, seed=1).by_segment().se, fit.by_segment().se, rtol=0.05)
    assert "drawn independently" in said(fit.bootstrap, 50, residuals="parametric")[1]


def test_a_dispersion_that_leaves_out_the_segments_warns_with_a_cure_that_works():
    assert '"C(segment) + dev"' in said(gr.GLM(LINES, APART, dispersion="dev").fit)[1]
    assert not gr.GLM(LINES, APART, dispersion="C(segment) + dev").fit().warnings
    assert not gr.GLM(LINES, APART, dispersion="1").fit().warnings


def test_its_regression_predicts_the_books_cells():
    fit = gr.GLM(LINES, SHARED).fit()
    cells = fit.cells.sample(frac=1, random_state=0)
    assert_allclose(fit.regression.predict(cells), cells.fitted)
