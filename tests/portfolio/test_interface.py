"""Every kind of book has the whole interface, and goes into a file and a report."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from glmreserve.cli.main import main
from tests.helpers import by_quarter, lines, quiet

LINES = lines(n=6, correlation=0.3)
SHARED = "C(segment):C(origin) + C(dev)"


def combined():
    pair = {"mack": gr.Mack(LINES["home"]).fit(), "odp": gr.GLM(LINES["home"]).fit()}
    fits = {"motor": gr.Mack(LINES["motor"], tail=1.02).fit(), "home": gr.select(pair)}
    return gr.combine({**fits, "travel": gr.Mack(by_quarter(6)).fit()}, 0.3)


BOOKS = {
    "combined": combined,
    "combined and simulated": lambda: combined().bootstrap(300, seed=1),
    "pooled": lambda: gr.GLM(LINES, SHARED).fit(),
    "pooled and simulated": lambda: gr.GLM(lines(count=6), SHARED).fit().bootstrap(300, seed=1),
    "log-linear": lambda: gr.LogLinear(LINES, "C(segment) + origin + dev", tail_periods=2).fit(),
    "random terms": lambda: gr.GLM(LINES, f"{SHARED} + re(calendar, sd=0.05)").fit(),
    "multivariate": lambda: gr.MultivariateChainLadder(LINES).fit(),
}


@pytest.fixture(params=BOOKS)
def book(request):
    return quiet(BOOKS[request.param])


def test_the_tables_agree(book):
    for fit in (book, book["home"], pickle.loads(pickle.dumps(book))):
        tables = [fit.by_origin(), fit.by_calendar(), *([fit.by_segment()] if fit.segments else [])]
        assert_allclose([x.reserve.sum() for x in tables], fit.reserve)
        assert fit.cells.query("future").fitted.sum() == pytest.approx(fit.reserve)
        assert fit.present_value(0).se == pytest.approx(fit.se)
        assert fit.predict().query("future").se.notna().all() and len(fit.params)
        assert 0 < fit.pattern_at(15) < 1 and fit.regression is not None
        assert len(fit.residuals()) and len(fit.check()) and "origin" in str(fit.summary())
    assert book["home"].se == pytest.approx(book.by_segment().se["home"])
    assert book.completed.ffill(axis=1).iloc[:, -1].sum() == pytest.approx(
        book.by_origin().ultimate.sum()
    )
    rows = book.residuals()
    assert (book.cells.loc[rows.index].segment == rows.segment).all()
    year = quiet(book.one_year, "simulate", n=600, seed=1)
    assert 0.3 * book.se < year.total.se < 1.1 * book.se and len(year.by_origin()) == len(
        book.by_origin()
    )
    margin = gr.risk_margin(book, "quantile", discount=0.03)
    assert margin.by_segment().margin.sum() == pytest.approx(margin.margin)
    assert len(book.residual_correlation()) >= 3
    assert book.plot().get_title("left") and book.plot_diagnostics("dev", regression="home").lines


def test_a_saved_book_gives_the_same_figures(book, tmp_path):
    gr.save({"book": book, "home": book["home"]}, tmp_path / "book.json")
    loaded = gr.load(tmp_path / "book.json")
    for table in ("by_segment", "by_origin", "by_calendar"):
        assert_allclose(getattr(loaded["book"], table)(), getattr(book, table)(), rtol=1e-6)
    for ours, theirs in ((book, loaded["book"]), (book["home"], loaded["book"]["home"])):
        assert theirs.present_value(0.03).se == pytest.approx(ours.present_value(0.03).se)
    assert loaded["book"].refit().se == pytest.approx(book.se)
    assert loaded["home"].refit().se == pytest.approx(book["home"].se)
    gr.to_excel(book, tmp_path / "book.xlsx")
    book.to_excel(tmp_path / "tables.xlsx")
    assert "by_segment" in pd.read_excel(tmp_path / "tables.xlsx", None, engine="openpyxl")


def long_table():
    cells = {name: x.to_long().query("observed") for name, x in LINES.items()}
    table = pd.concat(cells, names=["line"]).reset_index("line")
    return table[["line", "origin", "dev", "cumulative"]].rename(columns={"cumulative": "paid"})


def test_three_lines_go_from_one_file_to_a_discounted_total_with_a_margin(tmp_path):
    long_table().to_parquet(file := tmp_path / "book.parquet", index=False)
    page = tmp_path / "book.html"
    flags = ["--by", "line", "--correlation", "0.25", "--discount", "3%", "--diagonals", "1", "-o"]
    assert main(["report", str(file), *flags, str(page)]) == 0
    book = gr.combine({name: gr.Mack(x).fit() for name, x in LINES.items()}, 0.25)
    margin = gr.risk_margin(book, discount=0.03)
    text = page.read_text()
    assert f"{margin.best_estimate + margin.margin:,.0f}" in text and "liability" in text


def test_a_portfolios_table_is_combined_and_saved(tmp_path):
    empty = gr.Triangle(LINES["home"].cumulative * 0)
    factories = {"motor": gr.Mack, "home": gr.GLM, "liability": gr.RandomEffects, "new": gr.Mack}
    book = gr.Portfolio({**LINES, "new": empty})
    table = quiet(book.fit, factories, bootstrap=200, seed=1)
    with pytest.warns(gr.ReservingWarning, match="leaves out the 1 that failed: new"):
        whole = gr.combine(pickle.loads(pickle.dumps(table)), 0.4)
    assert_allclose(whole.samples, quiet(table.total, 0.4).samples)
    assert isinstance(whole["home"].model, gr.GLM)
    quiet(gr.save, table, tmp_path / "book.json")
    assert_allclose(gr.load(tmp_path / "book.json").by_segment().se, table.se.iloc[:3])
    with pytest.raises(gr.ModelError, match="'new' is in only one"):
        book.fit(dict.fromkeys(LINES, gr.Mack))
    rng = np.random.default_rng(0)
    with pytest.raises(gr.ModelError, match="can't be fitted again"):
        gr.combine(gr.Portfolio(LINES).fit(lambda x: gr.Mack(x, tail=1 + rng.random())))


@pytest.mark.parametrize("wide", [False, True])
def test_parquet_is_read_like_text(wide):
    table = (
        LINES["motor"].cumulative.rename(columns=str)
        if wide
        else long_table().query("line == 'motor'")
    )
    content = table.to_parquet()
    assert_allclose(gr.read_triangle(io.BytesIO(content)).cumulative, LINES["motor"].cumulative)
    with pytest.raises(gr.DataError, match="damaged"):
        gr.read_triangle(io.BytesIO(content[:-40] + b"PAR1"))


def test_parquet_passes_over_lists_and_refuses_a_missing_name():
    table = long_table().reset_index(drop=True)
    table["tags"] = [["a"]] * len(table)
    assert len(quiet(gr.Portfolio.from_file, io.BytesIO(table.to_parquet()), by="line")) == 3
    table.loc[21, "line"] = None
    with pytest.raises(gr.DataError, match="belongs to no segment"):
        gr.Portfolio.from_file(io.BytesIO(table.to_parquet()), by="line")
