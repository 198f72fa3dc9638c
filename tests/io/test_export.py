"""Writing tables to files."""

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
