"""Segments that are fitted apart, and added."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glmreserve as gr
from tests.helpers import INCURRED, MEDMAL_PAID, RAA, TA, by_quarter, lines, quiet, said

LINES = lines()
FITS = {
    "motor": gr.ChainLadder(LINES["motor"], tail=1.05).fit(),
    "home": gr.GLM(lines(n=7)["home"]).fit(),
    "travel": gr.ChainLadder(by_quarter()).fit(),
}


def added(estimates, correlation):
    errors = np.array([e.se for e in estimates])
    matrix = np.full((len(errors),) * 2, correlation) + (1 - correlation) * np.eye(len(errors))
    return sum(e.mean for e in estimates), np.sqrt(errors @ matrix @ errors)


@pytest.mark.parametrize("correlation", [0, 0.3, 1, -0.2])
def test_every_sum_is_that_of_the_segments_under_the_correlation(correlation):
    book = gr.combine(FITS, correlation)
    for ask in (
        lambda x: x.total,
        lambda x: x.present_value([0.02, 0.04]),
        lambda x: x.estimate("calendar_year == 2025"),
        lambda x: x.estimate("origin_year == 2023"),
    ):
        assert_allclose(
            (ask(book).mean, ask(book).se), added(list(map(ask, FITS.values())), correlation)
        )
    origins, periods = book.by_origin(), book.by_calendar()
    assert origins.index.tolist() == list(range(2015, 2025)) and periods.index[0] == 2025
    assert origins.se[2023] == pytest.approx(book.estimate("origin_year == 2023").se)
    assert periods.reserve[2025] == pytest.approx(book.estimate("calendar_year == 2025").mean)
    assert_allclose([origins.reserve.sum(), periods.reserve.sum()], book.reserve)
    table = book.by_segment()
    assert_allclose(table.se, [x.se for x in FITS.values()])
    assert table.allocated_se.sum() == pytest.approx(book.se)
    assert book.diversification == pytest.approx(table.se.sum() - book.se, abs=1e-6)


def test_a_segment_is_picked_by_its_name():
    book = gr.combine(FITS, 0.5)
    assert book["home"] is FITS["home"] and book.segments == tuple(FITS)
    assert book.estimate("segment == 'home'").se == pytest.approx(FITS["home"].se)
    gap = book.estimate("1 * (segment == 'home') - 1 * (segment == 'motor')")
    assert gap.se == pytest.approx(added([FITS["home"].total, FITS["motor"].total], -0.5)[1])
    assert len(book.cells) == len(book.predict()) == sum(len(x.cells) for x in FITS.values())
    assert book.estimate(np.ones(len(book.cells))).mean == pytest.approx(book.reserve)
    assert "segment is 'motor', 'home' or 'travel'" in said(book.estimate, "segment == 'hom'")[1]
    assert "differ in their grain" in said(book.estimate, "calendar <= 2026")[1]
    with pytest.raises(KeyError, match="'motor', 'home' and 'travel'"):
        book["hom"]
    with pytest.raises(gr.ModelError, match="one triangle"):
        FITS["home"].by_segment()
    with pytest.raises(gr.ModelError, match="no one pattern"):
        _ = book.pattern


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.permutations(list(FITS)))
def test_the_order_does_not_matter(names):
    matrix = pd.DataFrame([[1, 0.5, 0.1], [0.5, 1, 0.2], [0.1, 0.2, 1]], list(FITS), list(FITS))
    books = [gr.combine({x: FITS[x] for x in order}, matrix) for order in (FITS, names)]
    pd.testing.assert_frame_equal(*(x.by_origin() for x in books))
    assert_allclose(*(x.bootstrap(100, seed=1).samples for x in books))


def test_bootstraps_keep_their_own_replicates():
    parts = {name: x.bootstrap(4000 + k, seed=1) for k, (name, x) in enumerate(FITS.items())}
    for correlation in (0, 0.6):
        book = gr.combine(parts, correlation)
        mean, se = added([x.total for x in parts.values()], correlation)
        assert book.reserve == pytest.approx(mean) and book.se == pytest.approx(se, rel=0.03)
        assert book.by_calendar().reserve.sum() == pytest.approx(mean)
        assert_allclose(book.present_value(0).samples, book.samples)
        assert book["home"] is parts["home"] and len(book.param_samples) == 4002
    mixed = gr.combine({**parts, "home": FITS["home"]}, 0.6)
    assert mixed.se == pytest.approx(se, rel=0.03) and not hasattr(mixed, "samples")


def test_a_method_without_a_formula_needs_the_bootstrap():
    fits = {"motor": FITS["motor"], "home": gr.Benktander(LINES["home"], loss_ratio=1.0).fit()}
    book = gr.combine(fits)
    assert np.isnan(book.se) and "only by bootstrap" in str(book.summary())
    assert book.bootstrap(200, seed=1).se > 0


def test_the_margin_is_allocated():
    fits = {name: gr.ChainLadder(x).fit() for name, x in LINES.items()}
    alone = np.array([gr.risk_margin(x, discount=0.02).margin for x in fits.values()])
    whole = gr.risk_margin(gr.combine(fits, 1.0), discount=0.02)
    assert_allclose(whole.by_segment().margin, alone, rtol=0.01)
    margin = gr.risk_margin(gr.combine(fits), discount=0.02)
    table = margin.by_segment()
    assert_allclose(table.alone, alone)
    assert_allclose(table.margin, margin.margin * alone**2 / (alone**2).sum())
    assert table.best_estimate.sum() == pytest.approx(margin.best_estimate)
    years = [x.one_year().total for x in fits.values()]
    book = gr.combine(fits, 0.4)
    assert book.one_year().total.se == pytest.approx(added(years, 0.4)[1])
    simulated = book.one_year("simulate", n=4000, seed=1)
    assert simulated.total.se == pytest.approx(book.one_year().total.se, rel=0.05)


def test_what_cannot_be_added_is_refused_or_flagged():
    with pytest.raises(gr.DataError, match='different valuations.*as_of\\("1990-12-31"\\)'):
        gr.combine({"a": gr.Mack(TA).fit(), "b": gr.Mack(RAA).fit()})
    plain = gr.Mack(gr.Triangle(TA.cumulative.to_numpy())).fit()
    assert "give no dates" in said(gr.combine, {"a": plain, "b": FITS["home"]})[1]
    both = {"a": quiet(gr.Mack(INCURRED).fit), "b": gr.Mack(MEDMAL_PAID).fit()}
    assert "lacks those case reserves" in said(gr.combine, both)[1]
    for correlation in (1.2, -0.9, np.eye(2), [[1, 1, -1], [1, 1, 1], [-1, 1, 1]]):
        with pytest.raises(gr.ModelError, match="correlation"):
            gr.combine(FITS, correlation)
    with pytest.raises(gr.ModelError, match="itself a book"):
        gr.combine({"all": gr.combine(FITS)})
    with pytest.raises(gr.ModelError, match="Select for each segment"):
        gr.select({"all": gr.combine(FITS)})


def test_the_earned_and_the_unpaid_are_the_segments_own():
    tri = by_quarter(19, "2024Q3").to_grain("Y")
    fits = {"a": quiet(gr.Mack(tri).fit), "b": gr.Mack(by_quarter(end="2024Q3")).fit()}
    book = quiet(gr.combine, fits, 0.3)
    for whole in (book, quiet(book.bootstrap, 300, seed=1)):
        parts = [whole[name].earned().reserve for name in fits]
        assert whole.earned().reserve == pytest.approx(sum(parts)) and sum(parts) < whole.reserve
    with pytest.raises(gr.ModelError, match="yet to occur"):
        gr.combine({"a": fits["a"], "b": fits["a"].earned()})
    fit = quiet(gr.Mack(INCURRED).fit)
    unpaid = quiet(gr.combine({"a": fit, "b": fit}).unpaid, dict.fromkeys("ab", MEDMAL_PAID))
    assert_allclose(unpaid.by_origin().case, 2 * (INCURRED.latest - MEDMAL_PAID.latest))


def test_the_residuals_tell_the_correlation_and_their_interval_covers_it():
    found = []
    for seed in range(60):
        fits = {k: quiet(gr.GLM(x).fit) for k, x in lines(seed, 2, correlation=0.5).items()}
        found.append(gr.combine(fits).residual_correlation(0.9).iloc[0])
    table = pd.DataFrame(found)
    assert table.correlation.mean() == pytest.approx(0.5, abs=0.05)
    assert 0.8 <= ((table.low < 0.5) & (table.high > 0.5)).mean() <= 0.98


def test_a_book_is_rolled_forward():
    before, after = (
        gr.combine({k: gr.Mack(x.as_of(year)).fit() for k, x in LINES.items()})
        for year in (2023, 2024)
    )
    each = [gr.roll_forward(before[k], after[k]).total for k in LINES]
    assert_allclose(gr.roll_forward(before, after).total, sum(each))
    came = [before[k].actual_vs_expected(x) for k, x in LINES.items()]
    whole = before.actual_vs_expected(gr.Portfolio(LINES))
    assert whole.actual == pytest.approx(sum(x.actual for x in came))
    assert whole.se == pytest.approx(np.linalg.norm([x.se for x in came]))


def test_the_margins_of_a_book_and_of_its_segments_have_one_basis():
    book = gr.combine({"a": gr.Mack(TA).fit(), "b": gr.GLM(TA / 100).fit()})
    margin, text = said(gr.risk_margin, book)
    assert margin.margin < margin.by_segment().alone.sum() and "whole book" in text
    with pytest.raises(gr.ModelError, match="whole book gives no pattern"):
        gr.BornhuetterFerguson(TA, prior=np.full(10, 5e6), pattern=book).fit()


def test_residuals_lie_in_the_books_cells_where_a_selection_lumps_a_tail():
    curve = quiet(gr.GLM(TA, "C(origin) + dev + np.log(dev)", tail_periods=5).fit)
    chain = gr.ChainLadder(TA).fit()
    selection = quiet(gr.select, {"curve": curve, "chain": chain}, spread="curve")
    book = gr.combine({"selected": selection, "plain": gr.GLM(TA).fit()})
    residuals = book.residuals()
    cells = book.cells.loc[residuals.index]
    assert len(residuals) == 2 * 55
    assert residuals["segment"].tolist() == cells["segment"].tolist()
    np.testing.assert_allclose(residuals["actual"], cells["incremental"])


def test_a_book_has_a_summary_where_a_loaded_fit_gives_a_segments_range(tmp_path):
    fit = gr.ChainLadder(TA).fit()
    gr.save(fit, tmp_path / "fit.json")
    selection = gr.select({"loaded": gr.load(tmp_path / "fit.json")})
    book = gr.combine({"selected": selection, "plain": fit})
    assert f"{2 * fit.reserve:,.0f}" in str(book.summary())
