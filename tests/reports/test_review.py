"""The reviewer's workbook, and the report on a review."""

import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.cli.main import main
from tests.helpers import quarterly, quiet
from tests.methods.test_random_effects import INCURRED, PAID

CHAIN = gr.ChainLadder(PAID, factors={2: 1.5}, exclude="origin == 2 & dev == 2", tail=1.02).fit()
FITS = {
    "Paid": CHAIN,
    "=1+1": gr.ChainLadder(INCURRED, variance_power=2).fit(),
    "BF": gr.BornhuetterFerguson(PAID, 0.7, pattern=CHAIN).fit(),
    "Benk'tander/3": gr.Benktander(PAID, prior=700, iterations=3).fit(),
    "Credible": gr.Benktander(PAID, 0.7, credibility=0.4).fit(),
    "Cape Cod": gr.CapeCod(PAID, decay=0.7, trend=0.02).fit(),
    "Expected": gr.ExpectedLoss(PAID, 0.8).fit(),
    "ODP": gr.GLM(PAID).fit(),
}
CHOSEN = quiet(gr.select, FITS, override={7: (700, "=HYPERLINK(1) <b>")})


def totals(path):
    rows = openpyxl.load_workbook(path, data_only=True)["Summary"].values
    return {row[0]: row[2] for row in rows if isinstance(row[2], int | float)}


def cell_after(sheet, name, column):
    return next(row for row in sheet.rows if row[0].value == name)[column]


def test_stored_values_are_right_and_text_stays_text(tmp_path):
    gr.to_excel({"Booked": CHOSEN}, path := tmp_path / "review.xlsx")
    assert totals(path) == pytest.approx(
        {k: x.reserve for k, x in {"Booked": CHOSEN, **FITS}.items()}
    )
    book = openpyxl.load_workbook(path)
    assert {"Paid triangle", "Incurred triangle", "Benk tander 3", "Booked"} < set(book.sheetnames)
    texts = [
        x
        for sheet in book
        for row in sheet.rows
        for x in row
        if str(x.value)[:4] in ("=1+1", "=HYP")
    ]
    assert len(texts) > 2 and {x.data_type for x in texts} == {"s"}
    assert cell_after(book["Paid"], "Estimate", 3).value.startswith("=SUM('Paid triangle'!")


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_a_changed_factor_or_weight_moves_the_total_in_libreoffice(tmp_path):
    priced = gr.Triangle(quarterly(), exposure=[7e4] * 5 + [2e4])
    earned = quiet(gr.CapeCod(priced).fit).earned()
    gaps = gr.Triangle(PAID.cumulative, exposure=PAID.exposure.mask(PAID.exposure.index == 8, 0))
    more = {f"Gaps {k}": quiet(gr.CapeCod(gaps, decay=k).fit) for k in (0, 1)} | {"Earned": earned}
    gr.to_excel({"Booked": CHOSEN, **more}, path := tmp_path / "review.xlsx")
    book = openpyxl.load_workbook(path)  # saving it drops the stored values
    cell_after(book["Paid"], "Factor", 1).value = 3.0
    cell_after(book["Booked"], 10, 1 + len(FITS)).value = 2.0
    book.save(path)
    command = ["soffice", "--headless", "--convert-to", "xlsx", "--outdir", "new", path.name]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    chain = CHAIN.update(factors={1: 3.0, 2: 1.5})
    fits = FITS | {"Paid": chain, "BF": FITS["BF"].update(pattern=chain)}
    weights = CHOSEN.weights
    weights.iloc[9, 0] = 2.0
    fits |= {"Booked": quiet(gr.select, fits, weights, {7: 700}), **more}
    assert totals(tmp_path / "new" / path.name) == pytest.approx(
        {k: x.reserve for k, x in fits.items()}
    )


def headings(page):
    return re.findall(r"<h2[^>]*>(.*?)</h2>", page)


def test_a_report_on_saved_reviews_leads_with_the_selection(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, k in (("last.json", 1), ("now.json", 0)):
        fits = {x.kind: gr.Mack(x.drop_diagonals(k)).fit() for x in (PAID, INCURRED)}
        gr.save(chosen := gr.select(fits, reasons="<b>Even</b>"), name)
    assert main(["report", "now.json", "--previous", "last.json"]) == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert headings(page)[:3] == [
        "The selection",
        "Movement since the last review",
        "Unpaid by method",
    ]
    assert f"{chosen.reserve:,.2f}" in page and "<b>Even" not in page
    assert "Cumulative paid triangle" in page and "Cumulative incurred triangle" in page
    assert not [
        x for x in re.findall(r"<th>(.*?)</th>", page) if re.fullmatch(r"[a-z]+_[a-z_]+", x)
    ]
    unpaid = fits["incurred"].unpaid(PAID).reserve
    assert f"{unpaid:,.1f}" in page.partition("Unpaid by method")[2].partition("Warnings")[0]


def test_the_command_takes_a_file_with_both_kinds(tmp_path, capsys):
    table = PAID.to_long().query("observed")[["origin", "dev"]]
    amounts = {x.kind: x.to_long().cumulative for x in (PAID, INCURRED)}
    table.assign(**amounts).to_csv(path := tmp_path / "both.csv", index=False)
    assert main(["compare", str(path), "--bootstrap", "100", "-o", str(tmp_path / "out.csv")]) == 0
    found = pd.read_csv(tmp_path / "out.csv", index_col=0).reserve
    assert np.isclose(found["Mack on incurred"], gr.Mack(INCURRED).fit().unpaid(PAID).reserve)
    assert "Random effects on both" in found
    assert main(["fit", str(path), "--value", "paid", "--incurred", "incurred"]) == 0
    assert "From incurred" in capsys.readouterr().out


def test_a_books_workbook_names_its_segments_and_keeps_ibnr_apart(tmp_path):
    fits = {"Paid": gr.ChainLadder(PAID).fit(), "Incurred": gr.ChainLadder(INCURRED).fit()}
    book = gr.combine({name: gr.select(fits | {"Paid": fits["Paid"].update()}) for name in "ab"})
    gr.to_excel(book, tmp_path / "book.xlsx")
    file = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert {"a Paid", "b Paid", "a Paid triangle"} <= set(file.sheetnames)
    rows = [row for row in file["Summary"].values if row[0]]
    total = next(k for k, row in enumerate(rows) if "total" in row[0])
    assert [row[2] for row in rows[:total] if row[0] == "Segment"] == ["Reserve"]
    assert [row[2] for row in rows[total:] if row[0] == "Result"] == ["Reserve", "IBNR"]


def test_a_loaded_selection_gets_a_margin_in_the_report(tmp_path):
    gr.save(gr.select({"Paid": CHAIN}), tmp_path / "review.json")
    loaded, skip = gr.load(tmp_path / "review.json"), ("stability", "residuals", "distributions")
    page = quiet(gr.report, loaded, tmp_path / "page.html", discount=0.03, skip=skip)
    assert "confidence level" in page.read_text(encoding="utf-8")
