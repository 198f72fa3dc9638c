"""Writing tables to files."""

import os

import openpyxl
import pytest

import glmreserve as gr
from glmreserve.io import export
from tests.helpers import (
    TA,
)


def test_results_export_with_labels_as_text(tmp_path):
    labels = ["=1+1", "<script>", "{=A1}", "@x", *"abcdef"]
    fit = gr.ChainLadder(gr.Triangle(TA.cumulative.set_axis(labels))).fit()
    fit.to_excel(tmp_path / "fit.xlsx")
    book = openpyxl.load_workbook(tmp_path / "fit.xlsx")
    assert book.sheetnames == ["summary", "total", *fit.tables, "completed"]
    cells = book["by_origin"]["A"][1:]
    assert [cell.value for cell in cells] == labels
    assert {cell.data_type for cell in cells} == {"s"}
    assert book["total"]["D2"].value == pytest.approx(fit.reserve)
    assert "\n'=1+1," in export.as_csv(fit.by_origin())
    for shown in (fit.triangle, fit.summary(), fit.one_year()):
        assert "<script>" not in shown._repr_html_()


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(self, target):
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit.xlsx"
    path.write_text("old")
    monkeypatch.setattr(type(path), "replace", disk_full)
    with pytest.raises(gr.DataError, match="No space"):
        gr.ChainLadder(TA).fit().to_excel(path)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]


def test_a_file_is_flushed_and_checked_before_it_replaces_the_old_one(tmp_path, monkeypatch):
    path = tmp_path / "fit.json"
    path.write_text("old")
    steps = []
    monkeypatch.setattr(os, "fsync", lambda file: steps.append(("flush", path.read_text())))
    export.write_file(path, b"new", lambda new: steps.append((new.read_text(), path.read_text())))
    assert steps[:2] == [("flush", "old"), ("new", "old")]
    if os.name == "posix":
        assert steps[2:] == [("flush", "new")]  # of the folder


@pytest.mark.parametrize("name", ["fit.json", os.devnull])
def test_a_failed_check_leaves_the_old_file(tmp_path, name):
    def refuse(new):
        raise gr.DataError(f"It holds {new.read_text()}.")

    (tmp_path / "fit.json").write_text("old")
    with pytest.raises(gr.DataError, match="It holds new"):
        export.write_file(tmp_path / name, b"new", refuse)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]
