"""The default model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import RAA, TA, edited, quiet, said, upper


def book(seed=0, n=10, months=12, noise=0.01):
    """Paid and incurred squares from one known model, whose case reserves are 80% adequate."""
    rng, years = np.random.default_rng(seed), np.arange(n + 1) * months / 12
    premium = rng.uniform(900, 1100, n)
    mean = 0.7 * np.outer(premium, -np.diff(np.exp(-0.8 * years) * (1 + 0.8 * years)))
    paid = rng.gamma(mean / (100 * noise), 100 * noise).cumsum(axis=1)
    incurred = paid + rng.normal(0.8, 0.03, (n, n)) * (paid[:, -1:] - paid)
    grain = {12: "Y", 3: "Q", 1: "M"}[months]
    pair = zip((paid, incurred), ("paid", "incurred"), strict=True)
    triangles = [gr.Triangle(upper(x), exposure=premium, kind=k, grain=grain) for x, k in pair]
    return *triangles, paid[:, -1].sum()


PAID, INCURRED, ULTIMATE = book()
PAIRS = {"paid": [PAID], "incurred": [INCURRED], "both": [PAID, INCURRED]}


def ultimate(fit):
    return fit.by_origin().ultimate.sum()


@pytest.mark.parametrize("n, months", [(4, 12), (10, 12), (24, 3), (30, 1)])
def test_it_finds_a_known_ultimate_on_any_grain(n, months):
    paid, incurred, truth = book(1, n, months)
    for triangles in ([paid], [incurred], [paid, incurred]):
        fit = quiet(gr.RandomEffects(*triangles).fit, seed=1, draws=2000)
        assert abs(ultimate(fit) - truth) < min(2 * fit.se, 0.04 * truth)


def test_the_priors_are_per_year():
    quarters = book(2, 32, 3)[0]
    grains = [quarters, quarters.to_grain("Y", "Q"), quarters.to_grain("Y")]
    fits = [quiet(gr.RandomEffects(x).fit, seed=1, draws=4000) for x in grains]
    assert_allclose([x.reserve for x in fits], fits[2].reserve, rtol=0.06)
    assert_allclose([x.se for x in fits], fits[2].se, rtol=0.6)


@pytest.mark.parametrize("mode", PAIRS)
def test_units_do_not_matter_and_a_seed_repeats(mode):
    fit = gr.RandomEffects(*PAIRS[mode]).fit(seed=3, draws=2000)
    scaled = [gr.Triangle(x * 1e6, exposure=x.exposure / 50) for x in PAIRS[mode]]
    other = gr.RandomEffects(*scaled).fit(seed=3, draws=2000)
    assert_allclose(other.samples, 1e6 * fit.samples, rtol=1e-4, atol=1e2)
    assert_allclose(fit.bootstrap(2000, seed=3, n_jobs=2).samples, fit.samples)
    assert abs(fit.reserve - fit.fit.reserve) < 4 * fit.total.mc_error()


def test_both_beat_either_and_show_their_gap():
    errors = []
    for seed in range(12):
        paid, incurred, truth = book(seed, noise=0.05)
        fits = (gr.RandomEffects(paid, x).fit(seed=0, draws=1000) for x in (None, incurred))
        errors.append([abs(ultimate(fit) - truth) for fit in fits])
    alone, both = np.mean(errors, axis=0)
    assert both < 0.7 * alone
    fit = gr.RandomEffects(PAID, INCURRED).fit(seed=0)
    table = fit.tables["paid_and_incurred"].dropna()
    blended = table.from_incurred - table.weight_on_paid * table.gap
    assert blended.sum() == pytest.approx(fit.reserve, rel=0.01) and "From incurred" in str(
        fit.summary()
    )
    hoarded = gr.Triangle(INCURRED.cumulative + 60 * np.arange(10)[:, None])
    assert "further apart" in said(gr.RandomEffects(PAID, hoarded).fit, seed=1)[1]


def test_its_formula_is_a_start_for_a_glm():
    fit = gr.RandomEffects(PAID).fit(seed=1)
    assert fit.formula in str(fit.summary()) and "United States" in str(fit.summary())
    glm = eval(fit.summary().facts["Nearest GLM"], {"gr": gr, "tri": PAID, "fit": fit}).fit()
    assert glm.reserve == pytest.approx(fit.reserve, rel=0.05)
    assert glm.random_sd.index.equals(fit.random_sd.index)


def test_priors_can_be_changed_or_removed():
    fits = [
        quiet(gr.RandomEffects(TA, priors={"calendar": x}).fit, seed=1)
        for x in (0, 0.1, (0.3, 0.1))
    ]
    assert fits[0].se < fits[1].se < fits[2].se and "rw(calendar)" not in fits[0].random_sd
    with pytest.raises(gr.ModelError, match="priors has no inflation. It takes curve"):
        gr.RandomEffects(TA, priors={"inflation": 0.1})


@pytest.mark.parametrize("mode", PAIRS)
def test_a_tail_adds_what_is_left(mode):
    whole = book(4, 14, noise=0.002)[:2]
    cut = [gr.Triangle(x.cumulative.iloc[:, :5], exposure=x.exposure, kind=x.kind) for x in whole]
    triangles = {"paid": cut[:1], "incurred": cut[1:], "both": cut}[mode]
    short, long = (quiet(gr.RandomEffects(*triangles, tail_periods=k).fit, seed=1) for k in (0, 9))
    truth = book(4, 14, noise=0.002)[2]
    assert abs(ultimate(long) - truth) < min(2 * long.se, abs(ultimate(short) - truth))
    assert long.se > short.se


def test_zeros_negatives_gaps_and_origins_without_business():
    assert 35_000 < gr.RandomEffects(RAA).fit(seed=1).reserve < 80_000
    amounts = book(noise=0.5)[0].incremental
    amounts.iloc[1], amounts.iloc[0, 6:], amounts.iloc[2, 7] = amounts.iloc[1] * 0, 0, -5
    amounts.iloc[9, 0] = 0
    premium = PAID.exposure.where(np.arange(10) != 1, 0)
    fit = gr.RandomEffects(gr.Triangle(amounts, cumulative=False, exposure=premium)).fit(seed=1)
    assert fit.by_origin().reserve[2] == 0 and fit.by_origin().reserve[10] > 100
    unpriced = gr.Triangle(PAID, exposure=premium)
    fit, text = said(gr.RandomEffects(unpriced).fit, seed=1)
    assert "no exposure is used" in text
    assert fit.reserve == gr.RandomEffects(gr.Triangle(PAID.cumulative)).fit(seed=1).reserve


@pytest.mark.parametrize("mode", PAIRS)
def test_a_new_origin_is_reserved_from_its_exposure(mode):
    premium = [*PAID.exposure, 1000]
    longer = [x.cumulative.reindex(range(1, 12)) for x in PAIRS[mode]]
    triangles = [
        gr.Triangle(x, exposure=premium, kind=y.kind)
        for x, y in zip(longer, PAIRS[mode], strict=True)
    ]
    fit = quiet(gr.RandomEffects(*triangles).fit, seed=1)
    assert fit.by_origin().ultimate[11] == pytest.approx(700, rel=0.1)


def test_incurred_amounts_are_ibnr_and_wrong_pairs_are_refused():
    fit = gr.RandomEffects(INCURRED).fit(seed=1)
    assert "IBNR" in str(fit.summary()) and ultimate(fit.unpaid(PAID)) == pytest.approx(
        ultimate(fit)
    )
    with pytest.raises(gr.DataError, match="paid amounts and then incurred"):
        gr.RandomEffects(INCURRED, PAID)
    with pytest.raises(gr.DataError, match="differ in their origins"):
        gr.RandomEffects(PAID, INCURRED.drop_diagonals(1))
    falling = gr.Triangle(upper(np.outer(np.ones(8), 100 * 0.95 ** np.arange(8))))
    assert 'kind="incurred"' in said(gr.RandomEffects(falling).fit, seed=1)[1]
    mixed = edited(TA, (slice(None), 5, -2e6))
    assert 'kind="incurred"' in said(gr.RandomEffects(mixed).fit, seed=1)[1]
    with pytest.raises(gr.ModelError, match="at least three origins"):
        gr.RandomEffects(TA.as_of(2002)).fit()


def test_a_backtest_against_a_baseline_with_both_triangles():
    pairs = {k: book(k, 12)[:2] for k in range(3)}
    paid, incurred = ({k: x[i] for k, x in pairs.items()} for i in (0, 1))
    options = {"as_of": 9, "seed": 1}
    result = gr.backtest(paid, gr.RandomEffects, baseline=gr.Mack, incurred=incurred, **options)
    mack = gr.backtest(paid, gr.Mack, **options).table.crps
    assert result.scores().crps_ratio.item() == pytest.approx(
        (result.table.crps / mack).prod() ** (1 / 3)
    )
    assert result.table.expected.ne(
        gr.backtest(paid, gr.RandomEffects, **options).table.expected
    ).all()
    with pytest.raises(gr.DataError, match="incurred has no segment 2"):
        gr.backtest(paid, gr.RandomEffects, incurred={0: INCURRED, 1: INCURRED}, **options)


@pytest.mark.parametrize("cell, times", [((-2, 1), 3), ((-2, 1), 5), ((-1, 0), 0)])
def test_one_odd_cell_does_not_steer_a_young_origin(cell, times):
    amounts = book(noise=0.002)[0].incremental
    plain = gr.Triangle(amounts, cumulative=False, exposure=PAID.exposure)
    amounts.iloc[cell] *= times
    odd = gr.Triangle(amounts, cumulative=False, exposure=PAID.exposure)
    fit, text = said(gr.RandomEffects(odd).fit, seed=1)
    assert fit.reserve == pytest.approx(gr.RandomEffects(plain).fit(seed=1).reserve, rel=0.15)
    assert "taken as a one-off" in text


@pytest.mark.parametrize("n, grain, decay", [(36, "M", 0.5), (20, "Y", 0.3)])
def test_incurred_amounts_that_die_away_at_once(n, grain, decay):
    square = (
        1e4 * decay ** np.arange(n) * np.random.default_rng(0).gamma(100, 0.01, (n, n))
    ).round()
    tri = gr.Triangle(upper(square), cumulative=False, grain=grain, kind="incurred")
    fit, truth = gr.RandomEffects(tri).fit(seed=1, draws=2000), square.sum() - tri.latest.sum()
    assert fit.reserve == pytest.approx(truth, rel=0.2) and fit.se < 0.5 * truth


def test_a_tail_is_warned_of_only_where_it_rises():
    assert not gr.RandomEffects(RAA, tail_periods=5).fit(seed=1).warnings
    rising = gr.Triangle(upper(np.outer(np.ones(8), 1.3 ** np.arange(8))), cumulative=False)
    assert "without limit" in said(gr.RandomEffects(rising, tail_periods=3).fit, seed=1)[1]


def test_a_baseline_that_fails_is_named():
    text = said(gr.backtest, {"a": TA}, gr.Mack, as_of=2008, baseline=gr.CapeCod)[1]
    assert "baseline failed on 1" in text and "needs an exposure" in text
