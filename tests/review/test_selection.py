"""The factor exhibit, the selection, and its one-year view."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import HOERL, RAA, RIEGEL, TA, quarterly, quiet, said
from tests.methods.test_random_effects import INCURRED, PAID

MACK, BF = gr.ChainLadder(PAID, tail=1.02).fit(), gr.BornhuetterFerguson(PAID, 0.72).fit()
FITS = {"paid": MACK, "incurred": gr.ChainLadder(INCURRED).fit(), "bf": BF}
ULTIMATES = pd.DataFrame({name: fit.by_origin().ultimate for name, fit in FITS.items()})
WEIGHTS = {"paid": 0.2, "incurred": 0.5, "bf": 0.3}


def test_each_average_is_the_chain_ladders_of_that_name():
    table = RAA.averages()
    options = [{}, {"variance_power": 2}, {"last": 3}, {"last": 5}, {"drop_high_low": 1}]
    for (_, row), option in zip(table.iterrows(), options, strict=False):
        fit = gr.ChainLadder(RAA, **option).fit()
        assert_allclose(row, fit.factors)
        assert gr.ChainLadder(RAA, factors=row).fit().reserve == pytest.approx(fit.reserve)
    assert_allclose(table.loc["median"], np.nanmedian(RAA.link_ratios, axis=0))
    html = table._repr_html_()
    assert '#f9dcc8; color: #222">40.425' in html and '#d6eaf7; color: #222">1.650' in html
    assert "1982" in repr(table) and "1982" not in repr(table.iloc[:2])


def test_ultimates_are_blended_and_the_reserve_is_the_unpaid():
    chosen = gr.select(FITS, WEIGHTS, {9: (800, "a large claim")}, reasons={"weights": "judgement"})
    expected = ULTIMATES @ pd.Series(WEIGHTS)
    expected[9] = 800
    table, case = chosen.by_origin(), INCURRED.latest - PAID.latest
    assert_allclose(table[["ultimate", "reserve"]].T, [expected, expected - PAID.latest])
    assert_allclose(table[["case", "ibnr"]].T, [case, expected - INCURRED.latest], atol=1e-9)
    assert_allclose(table[["incurred", "bf", "paid (fit)"]], ULTIMATES[["incurred", "bf", "paid"]])
    assert_allclose(table.loss_ratio, expected / PAID.exposure)
    assert chosen.by_calendar().reserve.sum() == pytest.approx(chosen.reserve)
    assert chosen.reasons == {"9": "a large claim", "weights": "judgement"}
    assert "a large claim" in str(chosen.summary()) and "range is that of" in chosen.notes[0]
    assert_allclose(gr.compare({"a": MACK, "b": chosen}).by_origin().T, [ULTIMATES.paid, expected])


def test_weights_by_origin_in_any_form():
    table = pd.DataFrame({"paid": np.linspace(1, 0, 10), "bf": np.linspace(0, 1, 10)}, range(1, 11))
    for weights in (
        table,
        table.T,
        table.iloc[::-1],
        dict(table),
        table.to_dict("index"),
        100 * table,
    ):
        assert_allclose(
            gr.select(FITS, weights).by_origin().ultimate, (table * ULTIMATES).sum(axis=1)
        )
    fit, text = said(gr.select, FITS, {"paid": 0.5, "bf": 0.4})
    assert "sum to 0.9" in text and fit.reserve == pytest.approx(
        (5 * MACK.reserve + 4 * BF.reserve) / 9
    )


@pytest.mark.parametrize(
    "fit",
    [
        MACK,
        gr.GLM(PAID, HOERL, tail_periods=3).fit(),
        quiet(gr.GLM(quarterly()).fit),
        FITS["incurred"],
    ],
)
def test_a_selection_of_one_fit_is_that_fit(fit):
    chosen = quiet(gr.select, {"only": fit})
    assert_allclose(chosen.by_origin().iloc[:, :6], fit.by_origin().iloc[:, :6], atol=1e-9)
    assert_allclose(chosen.by_calendar().reserve, fit.by_calendar().reserve)
    assert quiet(chosen.present_value, 0.04).mean == pytest.approx(
        quiet(fit.present_value, 0.04).mean
    )
    assert quiet(chosen.earned).reserve == pytest.approx(quiet(fit.earned).reserve)


def test_the_range_is_shifted_so_a_reserve_near_zero_keeps_it():
    chosen = quiet(gr.select, FITS, WEIGHTS, PAID.latest + 1e-9, "paid")
    assert abs(chosen.reserve) < 1e-6 and chosen.se == pytest.approx(MACK.se)
    simulated, own = chosen.bootstrap(500, seed=1), MACK.bootstrap(500, seed=1)
    assert_allclose(simulated.samples, own.samples - own.reserve, atol=1e-5)
    drawn = gr.BornhuetterFerguson(PAID, 0.72, pattern=BF.pattern).fit()  # it has no formula
    for spread, fits in (("bf", {**FITS, "bf": drawn}), ("sim", {**FITS, "sim": own})):
        chosen = gr.select(fits, WEIGHTS, spread=spread)
        assert chosen.samples.mean() == pytest.approx(gr.select(FITS, WEIGHTS).reserve)
        assert "incurred" in chosen.by_origin() and gr.risk_margin(chosen, "quantile").margin > 0


def test_an_exact_prior_never_gives_the_range_by_default_and_warns():
    exact = gr.ExpectedLoss(PAID, prior=ULTIMATES.paid).fit()
    assert "far too narrow" in said(exact.bootstrap, 100)[1]
    assert gr.select({"prior": exact, "mack": MACK}, {"prior": 1}).se == pytest.approx(MACK.se)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"weights": {"mack": 1}}, "names mack. Choose from paid"),
        ({"weights": {"paid": {1: 1}}}, "no weight on any fit"),
        ({"weights": {"paid": -1, "bf": 2}}, "negative"),
        ({"override": {2031: 5}}, "names origin 2031"),
        ({"spread": "odp"}, "name of a fit"),
        ({"fits": {"a": MACK, "b": gr.Mack(PAID * 2).fit()}}, "different paid amounts"),
        (
            {"fits": {"a": MACK, "b": gr.Mack(PAID.drop_diagonals(1)).fit()}},
            "differ in their origins",
        ),
        ({"fits": {"a": MACK, "b": gr.Mack(gr.Triangle(PAID, kind="count")).fit()}}, "counts"),
    ],
)
def test_bad_choices(options, words):
    with pytest.raises(gr.ReservingError, match=words):
        gr.select(**{"fits": FITS, **options})


def test_doubtful_choices():
    assert "not a reserve" in said(gr.select, FITS, override={5: 30})[1]
    bare = {
        name: gr.Mack(gr.Triangle(x.cumulative)).fit() for name, x in (("i", INCURRED), ("p", PAID))
    }
    chosen, text = said(gr.select, bare)
    assert "'i' are taken as incurred" in text and chosen.by_origin().paid.equals(
        PAID.latest.rename("paid")
    )


def test_a_selection_is_tested_and_updated_like_any_model():
    chosen = gr.select(FITS, {"paid": 1})
    assert_allclose(gr.stability(chosen, 2).table.expected, gr.stability(MACK, 2).table.expected)
    assert chosen.update(weights={"bf": 1}).reserve == pytest.approx(BF.reserve)


@pytest.mark.parametrize("tri", [gr.datasets.load("merz_wuthrich"), TA, quarterly()])
def test_the_simulated_year_agrees_with_merz_and_wuthrich(tri):
    fit = quiet(gr.ChainLadder(tri).fit)
    formula, simulated = fit.one_year(), fit.one_year("simulate", seed=1)
    assert simulated.total.se == pytest.approx(formula.total.se, rel=0.03)
    assert_allclose(simulated.by_origin().se, formula.by_origin().se, rtol=0.05, atol=1e-6)
    assert (
        simulated.total.mean == pytest.approx(fit.reserve)
        and not simulated.notes[len(fit.notes) + 1 :]
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda tri: gr.ChainLadder(tri, last=4, weights="1 / dev", tail="exponential"),
        lambda tri: gr.GLM(tri, HOERL, family="gamma"),
        lambda tri: gr.Benktander(tri, 0.75),
        lambda tri: gr.CapeCod(tri),
    ],
)
def test_it_is_what_whole_refits_give(make):
    fit, rng = make(RIEGEL).fit(), np.random.default_rng(0)
    simulated = fit.bootstrap(200, seed=rng)
    cells = fit.cells.query("calendar == 9 & dev <= 8")
    draws = [simulated.estimate(f"calendar == 9 & origin == {x}").samples for x in cells.origin]
    ultimates = []
    for values in np.transpose(draws):
        amounts = RIEGEL.incremental.to_numpy(copy=True)
        amounts[cells.origin - 1, cells.dev - 1] = values
        again = quiet(make(gr.Triangle(amounts, cumulative=False, exposure=RIEGEL.exposure)).fit)
        ultimates.append(again.by_origin().ultimate.sum())
    assert fit.one_year("simulate", seed=1).total.se == pytest.approx(np.std(ultimates), rel=0.15)


def test_judgement_moves_with_the_data_in_the_year():
    plain = gr.ChainLadder(PAID).fit()
    expected = plain.one_year("simulate", seed=1).total.se
    selected = gr.ChainLadder(PAID, factors=plain.factors).fit()
    overridden = gr.select({"mack": plain}, override=plain.by_origin().ultimate)
    for fit in (selected, overridden):
        assert fit.one_year("simulate", seed=1).total.se == pytest.approx(expected, rel=1e-3)
    assert expected < MACK.one_year("simulate", seed=1).total.se < MACK.se
    assert (
        "don't follow the claims" in said(gr.ExpectedLoss(PAID, 0.7).fit().one_year, "simulate")[1]
    )


def test_the_risk_margin_simulates_when_asked():
    chosen = gr.select(FITS, WEIGHTS)
    crude, text = said(gr.risk_margin, chosen)
    margin, view = gr.risk_margin(chosen, one_year="simulate"), chosen.one_year("simulate", seed=0)
    assert 'one_year="simulate"' in text and margin.margin < crude.margin
    assert margin.table.capital[1] == pytest.approx(view.total.quantile(0.995) - chosen.reserve)
    with pytest.raises(gr.ModelError, match='method="simulate"'):
        chosen.one_year()


def test_a_table_of_weights_covers_the_new_cells():
    weights = np.where(RIEGEL.cumulative > 0, 2.0, np.nan)
    views = [gr.Mack(RIEGEL, weights=x).fit().one_year("simulate", seed=1) for x in (weights, None)]
    assert views[0].total.se == pytest.approx(views[1].total.se)


def test_a_prior_that_ignores_the_claims_moves_in_the_year_as_an_override_does():
    plain, exact = gr.ChainLadder(PAID).fit(), gr.ExpectedLoss(PAID, 0.75).fit()
    young = pd.Series(PAID.latest.index > 7, PAID.latest.index) * 1.0
    weighted = quiet(gr.select, {"mack": plain, "el": exact}, {"mack": 1 - young, "el": young})
    errors = [quiet(x.one_year, "simulate", seed=1).total.se for x in (weighted, plain)]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)
    alone, text = said(gr.select, {"el": exact})
    assert text.count("taken as exact") == 1
    text = said(alone.one_year, "simulate", seed=1)[1]
    assert "don't follow the claims" in text and "unevenly" not in text


def test_the_order_of_the_fits_does_not_move_the_timing():
    fits = {"short": gr.Mack(PAID).fit(), "long": quiet(gr.Mack(PAID, tail=1.5).fit)}
    fits["incurred"] = FITS["incurred"]
    values = [
        quiet(gr.select, {k: fits[k] for k in names}).present_value(0.05).mean
        for names in (list(fits), list(fits)[::-1])
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-12)


def test_a_selection_as_a_pattern_keeps_its_parameter_error():
    plain = gr.ChainLadder(PAID).fit()
    errors = [
        gr.BornhuetterFerguson(PAID, 0.7, pattern=x).fit().bootstrap(2000, seed=1).total
        for x in (plain, gr.select({"mack": plain}))
    ]
    assert errors[1].parameter_se == pytest.approx(errors[0].parameter_se, rel=0.1)


def test_a_year_that_is_riskier_than_the_run_off_is_flagged():
    fit = quiet(gr.ChainLadder(TA, tail="inverse_power").fit)
    assert "exceeds that of the whole" in said(fit.one_year, "simulate", n=2000, seed=1)[1]
