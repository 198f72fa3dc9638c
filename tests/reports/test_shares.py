"""The report and the workbook of a share of some results, wherever that share is taken."""

import html
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import quarterly, quiet
from tests.methods.test_random_effects import INCURRED, PAID

SLOW = ("stability", "residuals", "distributions")
BY_ORIGIN = pd.Series(np.linspace(0.0, 0.9, 10), PAID.cumulative.index)
RUNNING = gr.Triangle(quarterly())  # whose last origin isn't over


def shares_of(paid, first_factor=None):
    """Take a share at each place where one can be taken, and give the results by name."""
    gross = gr.ChainLadder(paid, factors=first_factor and {1: first_factor}).fit()
    incurred = gr.ChainLadder(INCURRED).fit()
    whole = quiet(gr.select, {"Gross": gross, "Incurred": incurred})
    return {
        "Gross": gross,
        "Net": gross * 0.8,
        "By origin": gross * BY_ORIGIN,
        "Twice": gross * 0.8 * 0.5,
        "Unpaid": incurred.unpaid(paid) * 0.8,
        "Of a selection": whole * 0.8,
        "In a selection": quiet(gr.select, {"p": gross * 0.7, "i": incurred * 0.7}),
        "Earned": quiet(gr.ChainLadder(RUNNING).fit).earned() * 0.8,
    }


SHARES = shares_of(PAID)
GROSS = SHARES["Gross"]


def summary_of(path):
    """Give the ultimate and the reserve of each line of a workbook's summary."""
    rows = openpyxl.load_workbook(path, data_only=True)["Summary"].values
    return {row[0]: row[1:3] for row in rows if isinstance(row[2], int | float)}


def figures_of(fit):
    return pytest.approx((fit.by_origin()["ultimate"].sum(), fit.reserve))


def row_of(sheet, name):
    return next(row for row in sheet.rows if row[0].value == name)


def page_of(results, folder, **options):
    path = quiet(gr.report, results, folder / "page.html", **{"skip": SLOW} | options)
    return html.unescape(path.read_text("utf-8"))


def side_by_side(page):
    """Give each fit's reserve in the tables that compare them."""
    part = page.partition('id="reserves"')[2].partition('id="warnings"')[0]
    rows = re.findall(r"<tr>\s*<th>([^<]+)</th>\s*<td>[^<]*</td>\s*<td>([^<]*)</td>", part)
    return {name: float(reserve.replace(",", "")) for name, reserve in rows}


def test_a_share_links_to_the_data_and_to_the_fit_behind_it(tmp_path):
    gr.to_excel({"Net": GROSS * 0.8}, tmp_path / "net.xlsx")
    book = openpyxl.load_workbook(tmp_path / "net.xlsx")
    assert book.sheetnames == ["Summary", "Paid triangle", "Net fit", "Net"]
    latest, ultimate = (cell.value for cell in row_of(book["Net"], 10)[1:3])
    assert re.fullmatch(r"='Paid triangle'!\w+\*0\.8", latest)
    assert re.fullmatch(r"='Net fit'!\w+\*0\.8", ultimate)
    assert summary_of(tmp_path / "net.xlsx")["Net"][1] == pytest.approx(0.8 * GROSS.reserve)


def test_the_fits_behind_a_share_of_a_selection_are_marked_as_whole(tmp_path):
    gr.to_excel({"Net": SHARES["Of a selection"]}, tmp_path / "net.xlsx")
    summary = summary_of(tmp_path / "net.xlsx")
    assert summary["Gross, before the share"] == figures_of(GROSS)


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_every_share_follows_a_changed_amount_and_factor_in_libreoffice(tmp_path):
    simulated = quiet(gr.GLM(INCURRED).fit().bootstrap, 200, seed=1) * 0.8
    book = gr.combine({"motor": GROSS * 0.6, "home": gr.ChainLadder(INCURRED).fit().unpaid(PAID)})
    path = tmp_path / "review.xlsx"
    gr.to_excel(SHARES | {"Simulated": simulated, "Book": book * 0.5}, path)
    workbook = openpyxl.load_workbook(path)  # saving it drops the stored values
    row_of(workbook["Paid triangle"], 10)[1].value = 150.0
    row_of(workbook["Gross"], "Factor")[1].value = 3.0
    workbook.save(path)
    command = ["soffice", "--headless", "--convert-to", "xlsx", "--outdir", "new", path.name]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    amounts = PAID.cumulative.copy()
    amounts.iloc[9, 0] = 150.0
    expected = shares_of(gr.Triangle(amounts, kind="paid"), first_factor=3.0)
    expected["Simulated"] = simulated
    expected["Book motor"] = expected["Gross"] * 0.3
    summary = summary_of(tmp_path / "new" / path.name)
    for name, fit in expected.items():
        assert summary[name] == figures_of(fit), name


def test_an_ultimate_that_is_no_multiple_of_the_fits_is_a_value(tmp_path):
    simulated = quiet(gr.GLM(INCURRED).fit().bootstrap, 200, seed=1)
    gr.save(simulated.unpaid(PAID), tmp_path / "saved.json")
    net = gr.load(tmp_path / "saved.json") * 0.8  # whose mean isn't that of the fit behind it
    quiet(gr.to_excel, {"Net": net}, tmp_path / "net.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "net.xlsx")["Net"]
    assert row_of(sheet, 10)[2].value == pytest.approx(net.by_origin()["ultimate"].iloc[9])


@pytest.mark.parametrize(("name", "share"), [("Of a selection", 0.8), ("In a selection", 0.7)])
def test_a_selections_fits_are_compared_at_its_share(name, share, tmp_path):
    unpaid = gr.ChainLadder(INCURRED).fit().unpaid(PAID).reserve
    expected = [share * x for x in ((GROSS.reserve + unpaid) / 2, GROSS.reserve, unpaid)]
    page = page_of({name: SHARES[name]}, tmp_path)
    assert list(side_by_side(page).values()) == pytest.approx(expected, abs=0.1)
    assert "different latest amounts" not in page
    assert ("Ultimates, before the share" in page) == (name == "Of a selection")


def test_whole_incurred_amounts_are_not_set_against_a_share_of_the_paid(tmp_path):
    incurred = gr.ChainLadder(INCURRED).fit()
    fits = {"Net": GROSS * 0.8, "Incurred": incurred}
    alone = side_by_side(page_of(fits, tmp_path))["Incurred"]
    assert alone == pytest.approx(incurred.reserve, abs=0.1)
    beside_gross = side_by_side(page_of(fits | {"Gross": GROSS}, tmp_path))["Incurred"]
    assert beside_gross == pytest.approx(incurred.unpaid(PAID).reserve, abs=0.1)


def test_the_page_tells_the_share_from_the_data_and_its_python_gives_the_figure(tmp_path):
    net = quiet(gr.GLM(PAID).fit().bootstrap, 200, seed=1) * BY_ORIGIN
    page = page_of(net, tmp_path)
    headings = re.findall(r"<h4>(Cumulative paid triangle.*?)</h4>", page)
    assert ["at a share of" in heading for heading in headings] == [True, False]
    code = re.search(r"<code>(.*?)</code>", page)[1]
    assert quiet(eval, code, {"gr": gr, "triangle": PAID}).reserve == pytest.approx(net.reserve)


def test_a_share_moves_from_the_last_review_by_that_share(tmp_path):
    last = gr.ChainLadder(PAID.drop_diagonals(1)).fit()
    figures = []
    for share in (1, 0.5):
        page = page_of(GROSS * share, tmp_path, previous=last * share)
        text = page.partition('id="movement"')[2].partition("</p>")[0].partition(": from")[2]
        figures.append([float(x.replace(",", "")) for x in re.findall(r"\d[\d,]*\.\d+", text)])
    assert len(figures[0]) == 4
    assert figures[1] == pytest.approx([x / 2 for x in figures[0]], abs=0.02)


@pytest.mark.parametrize("is_named", [False, True])
def test_a_book_with_a_share_in_it_has_its_valuation_and_its_data(is_named, tmp_path):
    book = gr.combine({"motor": GROSS * 0.6, "home": GROSS})
    page = page_of({"Book": book} if is_named else book, tmp_path)
    assert "Valuation 10. Amounts" in page
    assert f"{1.6 * GROSS.reserve:,.1f}" in page
    assert page.count("at a share of 0.6") == 1
