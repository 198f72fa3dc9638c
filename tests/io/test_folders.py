"""Folders of Parquet parts, and names that aren't UTF-8."""

import json
import os

import openpyxl
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.cli.main import main
from glmreserve.io import folders, sheet
from tests.helpers import TA

pytest.importorskip("pyarrow")
CELLS = pd.DataFrame(
    {
        "origin": [2020, 2020, 2020, 2021, 2021, 2022],
        "dev": [1, 2, 3, 1, 2, 1],
        "paid": [10.0, 20.0, 22.0, 30.0, 60.0, 50.0],
    }
)
LATEST = {2020: 22, 2021: 60, 2022: 50}


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "claims"
    folder.mkdir()
    CELLS[:4].to_parquet(folder / "part-0.parquet")
    CELLS[4:].to_parquet(folder / "part-1.parquet")
    (folder / "_SUCCESS").touch()
    (folder / ".part-0.parquet.crc").write_text("crc")
    return folder


def test_parts_are_read_as_one_table(folder, capsys):
    assert gr.read_triangle(folder).latest.to_dict() == LATEST
    assert main(["fit", str(folder), "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["reserve"] == pytest.approx(6 + 60)


def test_partitions_become_columns(tmp_path):
    lines = [CELLS.assign(line="a/b é"), CELLS.assign(line="home", paid=2 * CELLS.paid)]
    pd.concat(lines, ignore_index=True).to_parquet(tmp_path, partition_cols=["line", "origin"])
    book = gr.Portfolio.from_file(tmp_path, by="line")
    assert book["a/b é"].latest.to_dict() == LATEST
    assert book["home"].latest.sum() == 264
    assert gr.read_triangle(tmp_path / "line=home").latest.sum() == 264


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: (x / "notes.txt").write_text("notes"), "notes.txt in it is no Parquet"),
        (lambda x: (x / "old").mkdir(), "old in it is no Parquet"),
        (lambda x: (x / "_delta_log").mkdir(), "old parts would be counted"),
        (lambda x: [part.unlink() for part in x.glob("part*")], "no Parquet parts"),
        (lambda x: CELLS.assign(fee=1).to_parquet(x / "z.parquet"), "only one of them has .* fee"),
        (lambda x: (x / "z.parquet").write_bytes(b"PAR1\0PAR1"), "z.parquet is damaged"),
    ],
)
def test_any_other_folder_is_refused(folder, spoil, message):
    spoil(folder)
    with pytest.raises(gr.DataError, match=message):
        gr.read_triangle(folder)


def test_the_limits_hold_for_all_the_parts_together(folder, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_CELLS", 15)
    with pytest.raises(gr.DataError, match="spans 18 cells"):
        gr.read_triangle(folder)
    monkeypatch.setattr(folders, "MAX_BYTES", (folder / "part-0.parquet").stat().st_size + 1)
    with pytest.raises(gr.DataError, match="The folder has at least"):
        gr.read_triangle(folder)


def test_a_latin_1_name_is_written_as_text(tmp_path, capsys):
    try:
        path = tmp_path / os.fsdecode(b"sch\xe4den.csv")
        TA.cumulative.to_csv(path)
    except (OSError, UnicodeError):
        pytest.skip("This file system takes only Unicode names.")
    fit = gr.ChainLadder(gr.read_triangle(path)).fit()
    assert fit.triangle.source["file"] == "schäden.csv"
    gr.save(fit, path.with_suffix(".saved"))
    assert gr.load(path.with_suffix(".saved")).reserve == pytest.approx(fit.reserve)
    fit.to_excel(path.with_suffix(".xlsx"))

    for suffix in (".json", ".txt", ".xlsx"):
        assert main(["fit", str(path), "-o", str(path.with_suffix(suffix))]) == 0
    page = path.with_suffix(".html")
    assert main(["report", str(path), "-o", str(page), "--bootstrap", "100"]) == 0
    for suffix in (".json", ".txt", ".html"):
        assert "schäden.csv" in path.with_suffix(suffix).read_text(encoding="utf-8")
    assert "schäden.csv" in str(
        list(openpyxl.load_workbook(path.with_suffix(".xlsx")).active.values)
    )
