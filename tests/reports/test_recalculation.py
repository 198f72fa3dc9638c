"""Awkward workbooks and edited ones, which LibreOffice recalculates all in one go."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import quiet
from tests.laws import workbook
from tests.laws.workbook import column_of, row_of
from tests.methods.test_random_effects import INCURRED, PAID

ODD_NAMES = ["🚗" * 20, "🚗" * 20 + "!", "a" * 30 + "🚗", "caf\udce9", "x\uffff", "SORT(a)", "'"]
ODD_NAMES += ['a "b"', "history", "Summary", "STRASSE", "straße", "A1", "a\nb", "", 1, "1", (1, 2)]
EXCEL_FORMULA = 8192  # characters


def company(factor=None, loss_ratio=0.7, weight=0.5):
    """Give a book of a selection, a share of a simulated one, and a method without formulas."""
    chain = gr.ChainLadder(PAID, factors=factor and {1: factor}).fit()
    prior = gr.BornhuetterFerguson(PAID, loss_ratio, pattern=chain).fit()
    motor = gr.select({"Paid": chain, "BF": prior}, {"Paid": weight, "BF": 0.5})
    simulated = gr.GLM(PAID).fit().bootstrap(200, seed=1)
    home = gr.select({"Paid": chain, "ODP": simulated}, spread="ODP") * 0.8
    return gr.combine({"motor": motor, "home": home, "other": gr.GLM(INCURRED).fit().unpaid(PAID)})


def odd_fits():
    amounts = [[10, 20, 30], [np.nan] * 3, [20, 40, np.nan], [30, np.nan, np.nan]]
    gap = gr.Triangle(pd.DataFrame(amounts, [1, 2, 3, 4], [1, 2, 3]), exposure=[100.0] * 4)
    zero = PAID.cumulative.copy()
    zero.iloc[2, 0] = 0.0
    zero.iloc[3, 0] = -5.0
    models = {
        "No amounts": gr.CapeCod(gap),
        "No amounts, decay": gr.CapeCod(gap, decay=np.float64(0.5), trend=np.float64(-0.03)),
        "Trend": gr.CapeCod(PAID, trend=np.float32(0.03)),
        "Iterations": gr.Benktander(PAID, np.float64(0.7), iterations=np.int64(3)),
        "Credibility": gr.Benktander(PAID, 0.7, credibility=np.float64(1e-5)),
        "Negative power": gr.ChainLadder(PAID, alpha=np.int64(3)),
        "Zero, power": gr.ChainLadder(gr.Triangle(zero), variance_power=np.float64(1.5)),
        "Zero, weights": gr.ChainLadder(gr.Triangle(zero), weights="origin"),
        "Trimmed": gr.ChainLadder(PAID, drop_high_low=1, last=6),
    }
    fits = {name: model.fit() for name, model in models.items()}
    return fits | {name: gr.ChainLadder(PAID).fit() * np.float64(0.8) for name in ODD_NAMES}


def large_fit():
    rng = np.random.default_rng(0)
    amounts = rng.gamma(20, 50 * 0.97 ** np.arange(120), (120, 120)).cumsum(axis=1)
    amounts[np.add.outer(np.arange(120), np.arange(120)) >= 120] = np.nan
    weights = rng.uniform(0.5, 1, amounts.shape)
    return gr.ChainLadder(gr.Triangle(amounts), weights=weights, variance_power=1.5).fit()


def edit_company(book):
    row_of(book["motor Paid"], "Factor")[1].value = 3.0
    for cell in column_of(book["motor BF"], "Loss ratio"):
        cell.value = 0.9
    for cell in column_of(book["motor"], "Weight: Paid"):
        cell.value = 2.0


def edit_weights(book):
    row_of(book["Mack weights"], 2)[1].value = 1.0
    row_of(book["Mack weights"], 3)[1].value = 0.0


def without_ratio(origin):
    return gr.ChainLadder(PAID, exclude=f"origin == {origin} & dev == 2").fit()


@pytest.fixture(scope="module")
def workbooks(tmp_path_factory):
    """Give each workbook's path, the results that it was written from, and its new values."""
    if not workbook.HAS_LIBREOFFICE:
        pytest.skip("needs LibreOffice's soffice")
    folder = tmp_path_factory.mktemp("workbooks")
    given = {
        "odd": quiet(odd_fits),
        "large": {"Large": quiet(large_fit)},
        "company": {"Company": quiet(company)},
        "weights": {"Mack": without_ratio(2)},
    }
    paths = {name: folder / f"{name}.xlsx" for name in given}
    for name, fits in given.items():
        gr.to_excel(fits, paths[name])
    for name, edit in (("company", edit_company), ("weights", edit_weights)):
        book = openpyxl.load_workbook(paths[name])
        edit(book)
        book.save(paths[name])
    found = workbook.recalculated(list(paths.values()))
    return {name: (paths[name], given[name], x) for name, x in zip(given, found, strict=True)}


def reserves_of(sheets):
    return [row[2] for row in sheets["Summary"] if len(row) > 2 and workbook.is_number(row[2])]


@pytest.mark.parametrize("name", ["odd", "large"])
def test_every_formula_gives_its_stored_value(name, workbooks):
    path, fits, sheets = workbooks[name]
    assert workbook.differences(workbook.values_of(path), sheets) == []
    assert reserves_of(sheets) == pytest.approx([fit.reserve for fit in fits.values()])


def test_cape_cod_leaves_out_the_premium_of_an_origin_without_amounts(workbooks):
    loss_ratio = (30 + 40 + 30) / (100 * (1 + 2 / 3 + 1 / 3))
    reserve = reserves_of(workbooks["odd"][2])[0]
    assert reserve == pytest.approx(loss_ratio * 100 * (1 / 3 + 2 / 3))


def test_a_large_triangles_weighted_averages_are_all_formulas(workbooks):
    book = openpyxl.load_workbook(workbooks["large"][0], read_only=True)
    estimates = next(row for row in book["Large"].values if row[0] == "Estimate")[1:120]
    book.close()
    assert all(text.startswith("=SUMPRODUCT(") and len(text) < EXCEL_FORMULA for text in estimates)


def test_the_companys_total_follows_a_factor_a_loss_ratio_and_a_weight(workbooks):
    _, given, sheets = workbooks["company"]
    edited = quiet(company, factor=3.0, loss_ratio=0.9, weight=2.0)
    assert edited.reserve != pytest.approx(given["Company"].reserve, rel=0.01)
    assert workbook.wrong_totals(sheets, "Company", edited) == []


def test_a_factor_follows_the_weights_of_its_link_ratios(workbooks):
    assert workbook.wrong_totals(workbooks["weights"][2], "Mack", without_ratio(3)) == []


def test_each_book_is_a_table_that_adds_up_and_values_are_marked(tmp_path):
    first = quiet(company)
    mack = gr.ChainLadder(PAID).fit()
    mixed = quiet(gr.combine, {"paid": mack, "incurred": gr.ChainLadder(INCURRED).fit()})
    gr.to_excel({"A": first, "B": mixed, "A motor": mack * 0.5}, tmp_path / "books.xlsx")
    sheets = workbook.values_of(tmp_path / "books.xlsx")
    rows = [row for row in sheets["Summary"] if row and workbook.is_number(row[2])]
    assert [(row[0], row[5]) for row in rows[:8]] == [
        ("A motor", "formulas"),
        ("A home", "partly values"),
        ("A other", "values"),
        ("A: total", "partly values"),
        ("B paid", "formulas"),
        ("B incurred (IBNR)", "formulas"),
        ("B: total", "formulas"),
        ("A motor", "formulas"),
    ]
    assert workbook.wrong_totals(sheets, "A", first) == []
    assert workbook.wrong_totals(sheets, "B", mixed) == []
    assert rows[7][2] == pytest.approx(mack.reserve / 2)
    assert any("ultimates are values" in str(row) for row in sheets["A other fit"])
