"""The methods that spread a prior ultimate over a development pattern."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import HOERL, INCURRED, MEDMAL_PAID, RIEGEL, TA, edited, quiet, said, triangles

BF = gr.BornhuetterFerguson
MACK = gr.ChainLadder(RIEGEL).fit()


def reserves(model):
    return quiet(model.fit).by_origin().reserve


def test_riegels_data():
    assert round(gr.ExpectedLoss(RIEGEL, 0.75).fit().reserve, 3) == 177.775
    assert round(BF(RIEGEL, 0.75).fit().reserve, 4) == 154.2319
    assert round(gr.Benktander(RIEGEL, 0.75).fit().reserve, 4) == 155.6677
    assert round(gr.Benktander(RIEGEL, 0.75, iterations=200).fit().reserve, 4) == 156.3185
    cape_cod = gr.CapeCod(RIEGEL).fit()
    assert round(cape_cod.reserve, 4) == 152.0345
    assert cape_cod.loss_ratio.round(6).eq(0.739314).all()


@given(triangles(), st.floats(0.3, 1.5))
def test_identities(tri, ratio):
    bf = reserves(BF(tri, ratio))
    mack = reserves(gr.ChainLadder(tri))
    assert_allclose(reserves(BF(tri, prior=ratio * tri.exposure[::-1])), bf)
    assert_allclose(reserves(gr.Benktander(tri, ratio, iterations=1)), bf)
    assert_allclose(reserves(gr.Benktander(tri, ratio, iterations=500)), mack)
    assert_allclose(reserves(gr.Benktander(tri, ratio, credibility=0.25)), 0.75 * bf + 0.25 * mack)
    assert_allclose(reserves(gr.Benktander(tri, ratio)), reserves(BF(tri, prior=tri.latest + bf)))
    assert_allclose(reserves(gr.ExpectedLoss(tri, ratio)), ratio * tri.exposure - tri.latest)
    cape_cod = gr.CapeCod(tri).fit()
    assert_allclose(reserves(BF(tri, cape_cod.loss_ratio)), cape_cod.by_origin().reserve)
    assert_allclose(reserves(gr.CapeCod(tri, decay=0)), mack)


def test_cape_cod_trend_and_decay():
    fit = gr.CapeCod(RIEGEL, trend=0.05, decay=0.75).fit()
    gap = 3 - np.arange(1, 9)
    used_up = RIEGEL.exposure * MACK.pattern.cumsum().to_numpy()[::-1]
    expected = (RIEGEL.latest * 1.05**gap) @ 0.75 ** np.abs(gap) / (used_up @ 0.75 ** np.abs(gap))
    assert fit.loss_ratio[3] == pytest.approx(expected)
    assert np.exp(fit.regression[3].params["Intercept"]) == pytest.approx(expected)


def test_the_regressions():
    assert np.exp(gr.CapeCod(RIEGEL).fit().regression.params.item()) == pytest.approx(0.739314)
    fit = BF(RIEGEL, 0.75).fit()
    past = fit.cells.query("observed")
    level = past.incremental.sum() / past.fitted.sum()
    assert_allclose(fit.regression.fittedvalues, level * past.fitted)


def test_patterns_from_shares_and_from_any_fit():
    expected = BF(RIEGEL, 0.75).fit().reserve
    shares = MACK.pattern
    for pattern in (shares[::-1], shares.cumsum().tolist(), gr.GLM(RIEGEL).fit(), MACK):
        assert BF(RIEGEL, 0.75, pattern=pattern).fit().reserve == pytest.approx(expected)
    tailed = BF(RIEGEL, 0.75, pattern=gr.ChainLadder(RIEGEL, tail=1.1).fit()).fit()
    assert tailed.by_origin().reserve[1] == pytest.approx(0.75 * 316.3 * (1 - 1 / 1.1))
    same = BF(RIEGEL, 0.75, pattern=shares.cumsum() / 1.1).fit()
    assert_allclose(same.completed, tailed.completed)
    assert BF(RIEGEL, 0.75, pattern=gr.GLM(TA).fit()).fit().completed.shape == (8, 10)


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_an_origin_with_no_claims_gets_a_reserve(value):
    tri = edited(RIEGEL, (8, 1, value))
    undeveloped = 1 - MACK.pattern[1] * (value == 0)
    assert BF(tri, 0.75).fit().by_origin().reserve[8] == pytest.approx(0.75 * 330.8 * undeveloped)
    assert reserves(gr.CapeCod(tri))[8] > 50


def test_works_where_the_chain_ladder_points_to_it():
    tri = edited(RIEGEL, (slice(1, 7), 1, 0.0))
    assert reserves(BF(tri, 0.3))[8] == pytest.approx(0.3 * 330.8)
    assert reserves(gr.Benktander(tri, 0.3))[8] == pytest.approx(0.3 * 330.8 + 170)
    fit = gr.CapeCod(tri).fit()
    assert np.exp(fit.regression.params.item()) == pytest.approx(fit.loss_ratio[8])
    assert np.isfinite(fit.bootstrap(200, seed=1).se)


@pytest.mark.parametrize(
    "pattern",
    [
        None,
        gr.GLM(RIEGEL).fit(),
        gr.GLM(RIEGEL, HOERL, family="gamma").fit(),
        gr.LogLinear(RIEGEL).fit(),
        gr.RandomWalk(RIEGEL, drift="free", volatility="free").fit(),
        gr.CapeCod(RIEGEL).fit(),
    ],
    ids=repr,
)
def test_the_bootstrap_refits_the_pattern(pattern):
    fit = BF(RIEGEL, 0.75, pattern=pattern).fit()
    simulated = fit.bootstrap(2000, seed=1)
    assert simulated.reserve == pytest.approx(fit.reserve, rel=0.02)
    assert 0.01 < simulated.total.parameter_se / fit.reserve < 0.2
    assert simulated.param_samples["share 2"].std() > 0


def test_the_priors_own_uncertainty():
    fit = BF(RIEGEL, 0.75, pattern=MACK.pattern).fit()
    assert np.isnan(fit.se)
    assert fit.bootstrap(100, seed=1).total.parameter_se == pytest.approx(0, abs=1e-9)
    total = fit.bootstrap(seed=1, prior_cv=0.1).total
    assert total.parameter_se == pytest.approx(0.1 * fit.reserve, rel=0.03)


def test_in_its_limit_the_bootstrap_is_the_odp_models():
    odp = gr.GLM(RIEGEL).fit()
    fit = gr.Benktander(RIEGEL, 0.75, pattern=odp, credibility=1).fit()
    assert fit.bootstrap(seed=1).se == pytest.approx(odp.se, rel=0.03)


def test_a_percentage_gets_a_warning():
    with pytest.warns(gr.ReservingWarning, match="give 0.75"):
        BF(RIEGEL, 75).fit()
    policies = gr.Triangle(RIEGEL.cumulative, exposure=RIEGEL.exposure / 100)
    assert not BF(policies, 75).fit().warnings


@pytest.mark.parametrize("value", [0, -1, np.nan])
def test_an_origin_without_exposure_follows_the_pattern(value):
    tri = gr.Triangle(RIEGEL.cumulative, exposure=RIEGEL.exposure.replace(271.3, value))
    chain = MACK.by_origin()
    used_up = (chain.latest / chain.ultimate * RIEGEL.exposure).drop(3)
    ratio = chain.latest.drop(3).sum() / used_up.sum()
    for model in (BF(tri, ratio), gr.CapeCod(tri)):
        fit, text = said(model.fit)
        expected = reserves(BF(RIEGEL, ratio)).mask(chain.index == 3, chain.reserve)
        assert_allclose(fit.by_origin().reserve, expected)
        assert "Origin 3 has claims" in text and fit.bootstrap(100, seed=1).se > 0
        assert fit.by_origin().se[3] == pytest.approx(gr.GLM(RIEGEL).fit().by_origin().se[3])
    assert "Origin 3 has claims" in said(gr.Additive(tri).fit)[1]


@pytest.mark.parametrize("make", [gr.CapeCod, gr.Additive, lambda tri: BF(tri, 0.75)])
def test_an_origin_with_neither_exposure_nor_claims_is_skipped(make):
    amounts = RIEGEL.cumulative
    exposure = RIEGEL.exposure
    amounts.loc[8] *= 0
    exposure[8] = 0
    table = quiet(make(gr.Triangle(amounts, exposure=exposure)).fit).by_origin()
    without = make(gr.Triangle(amounts.drop(8), exposure=exposure.drop(8))).fit().by_origin()
    assert_allclose(table.reserve, [*without.reserve, 0])


def test_the_errors_of_alai_merz_and_wuthrich():
    fit = BF(RIEGEL, 0.75, prior_cv=0.05).fit()
    assert_allclose([fit.total.process_se, fit.se], [4.064414, 7.672848], rtol=1e-6)
    exact = BF(RIEGEL, 0.75).fit()
    cape_cod = gr.CapeCod(RIEGEL).fit()
    assert exact.total.parameter_se == pytest.approx(4.729343, rel=1e-6)
    assert_allclose([cape_cod.total.parameter_se, cape_cod.se], [5.244064, 6.616971], rtol=1e-6)
    together = fit.update(prior_correlation=1)
    assert together.se**2 == pytest.approx(exact.se**2 + (0.05 * fit.reserve) ** 2)
    for found in (fit, together, cape_cod):
        assert found.bootstrap(4000, seed=1).se == pytest.approx(found.se, rel=0.06)
    for found in (exact, exact.bootstrap(50, seed=1), gr.select({"bf": exact})):
        assert "taken as exact" in str(found.summary())
    assert "taken as exact" not in str(fit.summary()) + str(cape_cod.summary())
    assert np.isnan(gr.CapeCod(RIEGEL, trend=0.02).fit().se)


@pytest.mark.parametrize("tail", [1.1, "exponential"])
def test_last_years_fit_as_the_pattern_keeps_the_rest_of_its_tail(tail, tmp_path):
    last = gr.ChainLadder(RIEGEL.drop_diagonals(1), tail=tail).fit()
    fit = BF(RIEGEL, prior=100, pattern=last).fit()
    assert_allclose(fit.by_origin().reserve, 100 * (1 - last.pattern_at(range(96, 0, -12))))
    assert fit.by_origin().reserve.iloc[0] > 0
    gr.to_excel(fit, tmp_path / "fit.xlsx")
    bare = gr.ChainLadder(last.triangle).fit()
    assert "before the triangle does" in said(BF(RIEGEL, 0.75, pattern=bare).fit)[1]


def test_factors_from_another_kind_of_amounts_warn():
    model = gr.ChainLadder(MEDMAL_PAID, factors=gr.ChainLadder(INCURRED).fit())
    assert "of incurred amounts" in said(model.fit)[1]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: BF(TA, 0.75), "needs an exposure"),
        (lambda: BF(RIEGEL), "one of loss_ratio"),
        (lambda: BF(RIEGEL, {1: 0.7}), "no value for origin 2"),
        (lambda: BF(RIEGEL, 0.75, pattern=[0.5, 0.5]), "has 2 periods"),
        (lambda: BF(RIEGEL, 0.75, pattern=[*MACK.factors, 1]), "Factors go in"),
        (lambda: gr.Benktander(RIEGEL, 0.75, credibility=50), "between 0 and 1"),
        (lambda: gr.CapeCod(RIEGEL, trend=3), "such as 0.03"),
    ],
)
def test_bad_options(build, message):
    with pytest.raises(gr.ReservingError, match=message):
        build().fit()


def test_a_pattern_is_matched_by_age():
    tri = RIEGEL.drop_diagonals(2)
    shares = gr.ChainLadder(RIEGEL).fit().pattern
    forward, backward = (
        gr.BornhuetterFerguson(tri, 0.75, pattern=x).fit() for x in (shares, shares[::-1])
    )
    assert backward.reserve == forward.reserve
    late = gr.ChainLadder(gr.Triangle(RIEGEL.cumulative.iloc[:7, 1:])).fit()
    with pytest.warns(gr.ReservingWarning, match="start at 2 and the triangle's at 1"):
        gr.BornhuetterFerguson(tri, 0.75, pattern=late).fit()
    with pytest.raises(gr.ModelError, match="no development 1"):
        gr.BornhuetterFerguson(late.triangle, prior=200, pattern=shares).fit()


def priced(origin, exposure):
    volumes = RIEGEL.exposure
    volumes[origin] = exposure
    return gr.Triangle(RIEGEL, exposure=volumes)


@pytest.mark.parametrize("model", [gr.CapeCod, gr.Additive])
@pytest.mark.parametrize("exposure", [0.27, 271_300])
def test_an_exposure_in_another_unit_is_flagged(model, exposure):
    assert "origin 3 is over a hundred times" in said(model(priced(3, exposure)).fit)[1]


def test_an_origin_without_exposure_has_the_patterns_error_in_every_method():
    models = gr.ExpectedLoss, gr.BornhuetterFerguson
    fits = [quiet(model(priced(2, 0), loss_ratio=0.75).fit) for model in models]
    errors = [quiet(fit.bootstrap, 4000, seed=1).by_origin().se[2] for fit in fits]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)


def test_development_that_only_unpriced_origins_show_is_flagged():
    assert "reserve is incomplete" in said(gr.Additive(priced(1, 0)).fit)[1]


def test_a_warning_keeps_its_advice_as_values():
    (warning,) = quiet(BF(RIEGEL, prior=[0.75] * RIEGEL.shape[0]).fit).warnings
    assert warning.advice == {"loss_ratio": None, "prior": None}
