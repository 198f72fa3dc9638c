import datetime as dt
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

import glmreserve as gr
from glmreserve.io import export, source, workbook
from tests.helpers import (
    RAA,
    TA,
)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_the_sheet_with_the_table_is_found(suffix, tmp_path):
    path = tmp_path / f"book.{suffix}"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Paid claims"]}).to_excel(book, sheet_name="Cover")
        RAA.cumulative.rename(lambda x: dt.date(x, 1, 1)).to_excel(
            book, sheet_name="Paid", startrow=3, startcol=2
        )
    tri = gr.read_triangle(path)
    assert tri == RAA and tri.source["sheet"] == "Paid"


def test_xls_by_content_with_amounts_as_text():
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Paid")
    for i, row in enumerate([["AY", 12, 24], [2019, 1.038, "1,500.5"], [2020, 7]]):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(content)
    assert gr.read_triangle(io.BytesIO(content.getvalue())).cumulative.loc[2019].tolist() == [
        1.038,
        1500.5,
    ]


def test_a_choice_of_sheet(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        TA.cumulative.to_excel(book, sheet_name="Paid")
        RAA.to_long()[["origin", "dev", "cumulative"]].to_excel(book, sheet_name="Incurred")
    with pytest.raises(gr.DataError, match="'Paid' and 'Incurred'. Choose one with sheet="):
        gr.read_triangle(path)
    assert gr.read_triangle(path, sheet="paid") == TA and gr.read_triangle(path, sheet=1) == RAA
    with pytest.raises(gr.DataError, match="no sheet 'Counts'"):
        gr.read_triangle(path, sheet="Counts")


def test_limits_and_damage(tmp_path, monkeypatch):
    path, book = tmp_path / "book.xlsx", openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(gr.DataError, match="cells, and the limit"):
        gr.read_triangle(path)
    with pytest.raises(gr.DataError, match="damaged"):
        gr.read_triangle(io.BytesIO(path.read_bytes()[:900]))
    with zipfile.ZipFile(other := tmp_path / "other.zip", "w") as archive:
        archive.writestr("a.txt", "a")
    with pytest.raises(gr.DataError, match="another kind"):
        gr.read_triangle(other)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(gr.DataError, match="unpacks to"):
        gr.read_triangle(path)
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(gr.DataError, match="The file has at least"):
        gr.read_triangle(path)


def test_results_export_with_labels_as_text(tmp_path):
    labels = ["=1+1", "<script>", "{=A1}", "@x", *"abcdef"]
    fit = gr.ChainLadder(gr.Triangle(TA.cumulative.set_axis(labels))).fit()
    fit.to_excel(tmp_path / "fit.xlsx")
    book = openpyxl.load_workbook(tmp_path / "fit.xlsx")
    assert book.sheetnames == ["summary", "total", *fit.tables, "completed"]
    assert [(cell.value, cell.data_type) for cell in book["by_origin"]["A"][1:]] == [
        (x, "s") for x in labels
    ]
    assert book["total"]["D2"].value == pytest.approx(fit.reserve)
    assert "\n'=1+1," in export.as_csv(fit.by_origin())
    for shown in (fit.triangle, fit.summary(), fit.one_year()):
        assert "<script>" not in shown._repr_html_()


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(self, target):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit.xlsx").write_text("old")
    monkeypatch.setattr(type(path), "replace", full)
    with pytest.raises(gr.DataError, match="No space"):
        gr.ChainLadder(TA).fit().to_excel(path)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]
