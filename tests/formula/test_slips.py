"""A slip in a formula or an expression never gives a wrong figure in silence."""

import re
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from loky import ProcessPoolExecutor
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import HOERL, RIEGEL, TA, exact_payments, from_payments, quiet, said

ODP = gr.GLM(TA).fit()
QUARTERS = gr.Triangle(TA.cumulative.set_axis(pd.period_range("2016Q3", periods=10, freq="Q")))
JANUARIES = gr.Triangle(TA.cumulative.rename(lambda year: pd.Timestamp(year, 1, 1)))
KINK = "C(origin) + dev + np.maximum(dev - k, 0)"
k = 7


def kinked(knot):
    return gr.GLM(TA, KINK.replace("k", str(knot))).fit().reserve


def test_weights_act_in_the_chain_ladders_future_too():
    assert round(gr.ChainLadder(TA, weights="100").fit().se) == 2_447_095
    fit, text = said(gr.ChainLadder(TA, weights="calendar - 2000").fit)
    assert round(fit.se) == 2_086_131 and "grow into the future" in text
    assert fit.bootstrap(20_000, seed=1).se == pytest.approx(fit.se, rel=0.03)


WEIGHTED = [
    partial(gr.ChainLadder, tail=1.05, tail_sigma=0.1, last_sigma=0.05),
    partial(gr.ChainLadder, tail="exponential", alpha=0),
    gr.GLM,
    partial(gr.GLM, family="poisson"),
    partial(gr.GLM, formula=HOERL, family="gamma", dispersion="dev"),
    partial(gr.LogLinear, mean="unbiased"),
    gr.Additive,
]


@given(st.sampled_from(WEIGHTED), st.sampled_from([1e-9, 100, 1e9]), st.booleans())
def test_rescaling_weights_changes_nothing(model, unit, with_future):
    weights = np.random.default_rng(0).uniform(0.5, 2, RIEGEL.shape)
    weights = weights if with_future else weights + 0 * RIEGEL.cumulative.to_numpy()
    a, b = (quiet(model(RIEGEL, weights=weights * x).fit) for x in (1, unit))
    assert_allclose(b.by_origin(), a.by_origin(), rtol=1e-6)
    assert_allclose(*(quiet(x.bootstrap, 30, seed=1).samples for x in (a, b)), rtol=1e-5)


@pytest.mark.parametrize("model", [gr.ChainLadder, gr.GLM, gr.LogLinear])
def test_weights_that_grow_are_warned_of_with_a_cure_that_works(model):
    grown, text = said(model(TA, weights="0.8 ** (2010 - calendar)").fit)
    held = model(TA, weights=re.search('weights="(.*)"', text)[1]).fit()
    assert held.total.process_se > grown.total.process_se
    by_hand = model(TA, weights="0.8 ** np.maximum(2010 - calendar, 0)").fit()
    assert held.se == pytest.approx(by_hand.se)


@pytest.mark.parametrize(
    "text",
    [
        "(origin >= 2005) & calendar <= 2012",
        "origin >= 2005 & (calendar <= 2012)",
        "origin == 2003 | dev == 4 & calendar > 2011",
        "2004 < origin <= 2007 and not dev in [7, 8]",
        "~(dev == 4) & origin != [2005, 2006]",
        "dev.isin([3, 4]) | origin not in (2009, 2010)",
        "dev > @k & `origin` > 2003",
    ],
)
def test_conditions_are_read_as_query_reads_them(text):
    assert ODP.estimate(text).mean == pytest.approx(
        ODP.cells.query(text).query("future").fitted.sum()
    )


def test_one_grammar_in_every_place():
    assert round(ODP.estimate("(origin >= 2005) & calendar <= 2012").mean) == 8_224_416
    assert round(gr.GLM(TA, exclude="(origin == 2004) & dev == 4").fit().reserve) == 18_331_791
    assert round(ODP.update("+ I((origin == 2004) & dev == 4)").reserve) == 18_331_791
    assert ODP.estimate("(origin & 1) == 0").mean == ODP.estimate("origin % 2 == 0").mean


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: ODP.estimate("dev == 24"), "dev runs from 1 to 10"),
        (lambda: ODP.estimate("dev in [2, 24]"), "dev runs from 1 to 10"),
        (lambda: ODP.estimate("origin == '2005'"), "origin runs from 2001 to 2010"),
        (lambda: ODP.estimate("calendar <= 2010"), "no future cell.*from 2011 to 2019"),
        (lambda: gr.GLM(QUARTERS).fit().estimate("calendar <= 2018"), "1 to 19.*calendar_year"),
        (gr.GLM(TA, exclude="calendar == 2012").fit, "no cell with data.*2001 to 2010"),
        (gr.Additive(RIEGEL, exclude="origin == 2004").fit, "origin runs from 1 to 8"),
        (gr.ChainLadder(TA, exclude="origin == 2003 & dev == 1").fit, "by its later cell"),
        (gr.RandomWalk(TA, exclude="dev == 1").fit, "by its later cell"),
        (gr.GLM(JANUARIES, "C(dev) + np.maximum(origin - 2005, 0)").fit, "1 to 10.*origin_year"),
        (gr.GLM(JANUARIES, "C(dev) + np.minimum(calendar, 2005)").fit, "calendar runs from 1"),
        (gr.GLM(TA, "C(dev) + I(origin > 5)").fit, "origin runs from 2001"),
        (gr.GLM(TA, HOERL + " + I(dev**2)", tail_periods=10).fit, "turns upward"),
        (gr.LogLinear(TA, HOERL + " + I(dev**2)", tail_periods=10).fit, "turns upward"),
        (gr.GLM(TA, "C(dev) + bs(calendar, df=5, upper_bound=2019)").fit, "leaves the range"),
        (gr.GLM(TA, "C(dev) + poly(calendar, 4)").fit, "leaves the range"),
    ],
)
def test_what_is_probably_a_slip_is_warned_of(call, words):
    assert re.search(words, said(call)[1])


@pytest.mark.parametrize(
    "formula, words",
    [
        ("C(origin) + I(dev^2)", r"Write .* I\(dev\*\*2\)"),
        ("C(origin) + dev^2", r"dev\*\*2, with the power within I"),
        ("C(origin) + dev**2", r"Write I\(dev\*\*2\)"),
        ("C(origin) + np.log(dev)**2", r"Write I\(np.log\(dev\)\*\*2\)"),
        ("C(origin) + dev*dev", r"Write I\(dev\*\*2\)"),
        ("C(origin) + 1/dev", r"Write I\(1 / dev\)"),
        ("C(origin) + (dev - 1)**2", r"Write I\("),
        ("C(origin) + I(dev == 2 | 3)", r"dev in \[2, 3\]"),
        ("factor(origin)", r"C\(origin\)"),
    ],
)
def test_operators_that_mean_something_else_say_what_to_write(formula, words):
    with pytest.raises(gr.ModelError, match=words):
        gr.GLM(TA, formula).fit()


@pytest.mark.parametrize("kind", [Decimal, float])
def test_numbers_held_as_objects_are_numbers(kind):
    years = np.arange(2001, 2020)
    table = pd.DataFrame(
        {"calendar": years, "x": [kind(int(y) - 2000) for y in years]}, dtype=object
    )
    trend = gr.GLM(TA, "C(dev) + calendar").fit().reserve
    assert gr.GLM(TA, "C(dev) + x", covariates=table).fit().reserve == pytest.approx(trend)
    texts = pd.DataFrame({"origin": years[:10], "x": ["1.5"] * 5 + ["2.5"] * 5})
    assert "numbers as text" in said(gr.GLM(TA, "C(dev) + x", covariates=texts).fit)[1]


def factory_with_its_own(k):
    return lambda tri: gr.GLM(tri, KINK)


def test_the_nearer_variable_is_taken():
    k = 3  # noqa: F841
    assert (lambda: gr.GLM(TA, KINK))().fit().reserve == kinked(3)
    assert [gr.GLM(TA, KINK).fit().reserve for _ in range(1)] == [kinked(3)]
    assert gr.GLM(TA, KINK, variables={"k": 5}).fit().reserve == kinked(5)
    assert ODP.estimate("dev > k", variables={"k": 5}).mean == ODP.estimate("dev > 5").mean
    fit, text = said(factory_with_its_own(4)(TA).fit)
    assert fit.reserve == kinked(7) and 'variables={"k": k}' in text


def test_what_works_serially_works_in_parallel():
    k, book = 3, gr.Portfolio({"a": TA, "b": TA})  # noqa: F841

    def bend(x):
        return np.maximum(x - 3, 0)

    def each(tri):
        formulas = [KINK, "C(origin) + dev + bend(dev)"]
        fits = [gr.GLM(tri, text).fit() for text in formulas]
        assert fits[0].reserve == pytest.approx(fits[1].reserve)
        return fits[0]

    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1) as processes:
        for factory in (each, partial(gr.GLM, formula=KINK)):
            for options in ({}, {"executor": threads}, {"executor": processes}):
                assert_allclose(book.fit(factory, **options).reserve, kinked(3))


def test_large_terms_give_what_small_ones_do():
    premium = np.random.default_rng(0).uniform(1, 2, 10)
    small, large = (
        gr.GLM(gr.Triangle(TA, exposure=premium * x), "C(dev) + exposure") for x in (1, 1e11)
    )
    assert_allclose(large.fit().by_origin().se, small.fit().by_origin().se, rtol=1e-8)
    assert_allclose(large.fit().regression.tvalues, small.fit().regression.tvalues, rtol=1e-7)


@pytest.mark.parametrize("model", [gr.GLM, gr.LogLinear])
@pytest.mark.parametrize("degree", [3, 4])
def test_raw_powers_of_a_year(model, degree):
    raw, centred = (
        model(TA, "C(dev) + " + " + ".join(f"I(({x})**{p + 1})" for p in range(degree))).fit()
        for x in ("origin", "origin - 2005")
    )
    assert_allclose([raw.reserve, raw.se], [centred.reserve, centred.se], rtol=1e-7)
    shifted = np.polynomial.Polynomial([0, *centred.params.iloc[-degree:]])(
        np.polynomial.Polynomial([-2005, 1])
    )
    for params in (raw.params, raw.regression.params):
        assert_allclose(params.iloc[-degree:], shifted.coef[1:], rtol=1e-5)
    assert raw.regression.df_resid == 55 - 10 - degree
    assert raw.regression.bse.iloc[-1] == pytest.approx(centred.regression.bse.iloc[-1], rel=1e-6)
    assert model(TA, f"C(dev) + poly(origin, {degree})").fit().se == pytest.approx(centred.se)


@pytest.mark.parametrize(
    "formula, options, cure",
    [
        ("C(origin) + C(dev)", {"tail_periods": 2}, HOERL),
        ("C(origin) + C(dev)", {"exclude": "calendar == 2010"}, "origin + dev + np.log(dev)"),
        ("C(origin) + C(dev)", {"exclude": "origin == 2010"}, "origin + C(dev)"),
        ("C(origin) * C(dev)", {}, "C(origin) + C(dev)"),
        ("C(dev) + C(calendar)", {}, "C(dev) + calendar"),
        ("C(origin) + dev + np.log(dev) + C(calendar)", {}, HOERL),
    ],
)
def test_the_formula_that_is_offered_is_the_nearest(formula, options, cure):
    with pytest.raises(gr.ModelError, match=re.escape(f'works is "{cure}"')):
        gr.GLM(TA, formula, **options).fit()
    assert gr.GLM(TA, cure, **options).fit().reserve > 0


def test_covariates_by_the_names_of_periods():
    tri = from_payments(exact_payments("2022-01", "2023-12", range(20, 0, -1))[0], grain="Q")
    names = pd.period_range("2022Q1", periods=15, freq="Q").astype(str)
    table = pd.DataFrame({"calendar": names, "x": np.arange(15.0)})
    fit = quiet(gr.GLM(tri, "dev + x", covariates=table).fit)
    assert fit.reserve == pytest.approx(quiet(gr.GLM(tri, "dev + calendar").fit).reserve)


def test_only_one_term_sets_the_future():
    fit = gr.GLM(TA, "C(dev) + trend(calendar, future=0.05)").fit()
    with pytest.raises(gr.ModelError, match="Only one term"):
        fit.update("+ trend(calendar, knots=[2006], future=0.05)")
    assert "on top of future=" in said(fit.update, "+ np.maximum(calendar - 2006, 0)")[1]
    assert not fit.update("+ I(calendar == 2008)").warnings


def test_update_never_moves_an_old_variable():
    k = 4
    fit = gr.GLM(TA, KINK).fit()
    k = 3
    with pytest.raises(gr.ModelError, match="k has changed"):
        fit.update(exclude="origin == 2004 & dev == k")
    assert fit.update(family="odp").reserve == pytest.approx(kinked(4))
    assert fit.update(KINK).reserve == fit.update(variables={"k": k}).reserve
    assert fit.update(KINK).reserve == pytest.approx(kinked(3))


def test_the_cure_for_a_caret_keeps_its_brackets():
    with pytest.raises(gr.ModelError, match=r"Write 1.03\*\*\(2010-calendar\)"):
        gr.GLM(TA).fit().estimate("1.03^(2010-calendar)")
    with pytest.raises(gr.ModelError, match=r"I\(\(origin-2005\)\*\*2\)"):
        gr.GLM(TA, "C(dev) + I((origin-2005)^2)").fit()


@pytest.mark.parametrize("model", [gr.GLM, gr.ChainLadder])
def test_growing_weights_are_found_beside_other_factors(model):
    text = said(model(TA, weights="0.8 ** (2010 - calendar) / dev").fit)[1]
    cure = "0.8 ** (2010 - np.minimum(calendar, 2010)) / dev"
    assert cure in text and not model(TA, weights=cure).fit().warnings


@pytest.mark.parametrize(
    "call, words",
    [
        (gr.GLM(TA, dispersion="poly(calendar, 3)").fit, "scale leaves the range"),
        (gr.Mack(TA, exclude="origin == 2004 & dev == 1 | dev == 3 & origin == 2003").fit, "later"),
        (gr.Mack(TA, weights="np.where(origin == 2004 & dev == 1, 0, 1)").fit, "later cell"),
        (partial(gr.GLM(TA).fit().estimate, "calendar.between(1, 12)"), "runs from 2001"),
        (partial(gr.GLM(TA).fit().estimate, "dev.isin([2, 24])"), "runs from 1 to 10"),
        (gr.GLM(TA, "C(dev) + calendar.clip(upper=5)").fit, "runs from 2001"),
    ],
)
def test_more_slips_are_warned_of(call, words):
    assert words in said(call)[1]


def test_decimals_from_an_expression_are_numbers():
    index = {2001 + i: Decimal(100 + 3 * i) for i in range(10)}  # noqa: F841
    line = gr.GLM(TA, "C(dev) + origin").fit()
    assert gr.GLM(TA, "C(dev) + origin.map(index)").fit().reserve == pytest.approx(line.reserve)


@pytest.mark.parametrize(
    "formula, cure",
    [
        ("C(dev) + trend(calendar, knots=[2005, 2013])", "C(dev) + trend(calendar, knots=[2005])"),
        ("C(origin) + dev + np.log(dev) + trend(calendar, future=0.05)", 'is "dev + np.log(dev) +'),
    ],
)
def test_the_cure_keeps_the_curve_and_the_trend(formula, cure):
    with pytest.raises(gr.ModelError) as refusal:
        gr.GLM(TA, formula).fit()
    assert cure in str(refusal.value)
