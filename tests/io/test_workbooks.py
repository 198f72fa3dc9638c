"""Reading workbooks, and the limits on their size."""

import datetime as dt
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

import glmreserve as gr
from glmreserve.io import source, workbook
from tests.helpers import (
    RAA,
    TA,
    said,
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
    assert tri == RAA
    assert tri.source["sheet"] == "Paid"


def test_xls_by_content_with_amounts_as_text():
    book = xlwt.Workbook()
    sheet = book.add_sheet("Paid")
    for i, row in enumerate([["AY", 12, 24], [2019, 1.038, "1,500.5"], [2020, 7]]):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    content = io.BytesIO()
    book.save(content)
    tri = gr.read_triangle(io.BytesIO(content.getvalue()))
    assert tri.cumulative.loc[2019].tolist() == [1.038, 1500.5]


def test_a_choice_of_sheet(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        TA.cumulative.to_excel(book, sheet_name="Paid")
        RAA.to_long()[["origin", "dev", "cumulative"]].to_excel(book, sheet_name="Incurred")
    with pytest.raises(gr.DataError, match="'Paid' and 'Incurred'. Choose one with sheet="):
        gr.read_triangle(path)
    assert gr.read_triangle(path, sheet="paid") == TA
    assert gr.read_triangle(path, sheet=1) == RAA
    with pytest.raises(gr.DataError, match="no sheet 'Counts'"):
        gr.read_triangle(path, sheet="Counts")


@pytest.mark.parametrize("cell", ["#REF!", "-", None])
def test_a_lost_last_cell_in_a_workbook_is_named(cell):
    whole = io.BytesIO()
    TA.cumulative.to_excel(whole, engine="openpyxl")
    book = openpyxl.load_workbook(whole)
    book.active["K2"] = cell
    damaged = io.BytesIO()
    book.save(damaged)
    _, words = said(gr.read_triangle, io.BytesIO(damaged.getvalue()))
    assert "origin 2001, development 10" in words


def test_limits_and_damage(tmp_path, monkeypatch):
    path = tmp_path / "book.xlsx"
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(gr.DataError, match="cells, and the limit"):
        gr.read_triangle(path)
    with pytest.raises(gr.DataError, match="damaged"):
        gr.read_triangle(io.BytesIO(path.read_bytes()[:900]))
    other = tmp_path / "other.zip"
    with zipfile.ZipFile(other, "w") as archive:
        archive.writestr("a.txt", "a")
    with pytest.raises(gr.DataError, match="another kind"):
        gr.read_triangle(other)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(gr.DataError, match="unpacks to"):
        gr.read_triangle(path)
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(gr.DataError, match="The file has at least"):
        gr.read_triangle(path)
