"""Files as they come from a claims system or a colleague's workbook."""

import io

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import (
    CASES,
    ROWS,
    ROWS_RESERVE,
    TA,
    exact_payments,
    mack,
    quiet,
    said,
)

LINES = [",".join(map(str, [2021 + i, *row, *[""] * i])) for i, row in enumerate(ROWS)]
CLEAN = gr.read_triangle("\n".join(["AY,1,2,3,4", *LINES]))
YEAR_ENDS = [f"{year}-12-31" for year in range(2021, 2025)]


def by_valuation(origins, valuations):
    """Write the rows with a column for each valuation, so that each starts one further right."""
    lines = [[origins[i], *[""] * i, *row] for i, row in enumerate(ROWS)]
    return "\n".join(",".join(map(str, line)) for line in [["origin", *valuations], *lines])


@pytest.mark.parametrize("name", ["close_dates", "short_quarter_labels", "quarter_codes"])
def test_cases_of_one_triangle(name):
    tri = gr.read_triangle(CASES / f"{name}.csv")
    assert mack(tri).earned().reserve == pytest.approx(ROWS_RESERVE) == pytest.approx(1440.32, 1e-5)


def test_close_dates_under_a_vague_header_are_told_by_the_amounts():
    text = (CASES / "close_dates.csv").read_text().replace("valuation_date", "date")
    tri, words = said(gr.read_triangle, text)
    assert tri == CLEAN
    assert 'layout="transactions"' in words
    table = pd.read_csv(io.StringIO(text))
    table["paid"] = table.groupby("accident_year").paid.diff().fillna(table.paid)
    assert gr.read_triangle(table.to_csv(index=False)).cumulative.equals(CLEAN.cumulative)


@pytest.mark.parametrize("name, segments", [("line", "ab"), ("company", (1767, 43)), ("x", "ab")])
@pytest.mark.parametrize("shift", [0, -2020])
def test_several_segments_are_named(name, segments, shift):
    tables = [CLEAN.cumulative, CLEAN.cumulative.rename(lambda year: year + shift)]
    wide = pd.concat(dict(zip(segments, tables, strict=True)), names=[name])
    long = wide.melt(ignore_index=False, value_name="paid").dropna().reset_index()
    for text in (wide.to_csv(), long.to_csv(index=False)):
        value = {"value": "paid"} if "paid" in text else {}
        with pytest.raises(gr.DataError, match=f"several segments.*by='{name}'"):
            gr.read_triangle(text, **value)
        assert gr.Portfolio.from_file(text, by=name)[segments[0]] == CLEAN
    with pytest.raises(gr.DataError, match=f"by='{name}'"):
        gr.Triangle.from_long(long, origin="origin", dev="dev", value="paid")


@pytest.mark.parametrize(
    "titles, header, right_origin",
    [
        ("Paid,,,,,,Incurred", ",AY,1,2,3,4", ",{}"),
        ("Paid,,,,,Incurred", "AY,1,2,3,4", "{}"),
        ("Paid,,,,,,Incurred", ",AY,12,24,36,48", ",{}"),
        (",Paid,,,,,Incurred", ",1,2,3,4", ""),
    ],
)
def test_triangles_side_by_side(titles, header, right_origin):
    double = (CLEAN * 2).cumulative.to_csv(header=False).splitlines()
    rows = []
    for left, right in zip(LINES, double, strict=True):
        year, amounts = right.split(",", 1)
        rows.append(f"{left},{right_origin.format(year)},{amounts}")
    text = "\n".join([titles, f"AY,1,2,3,4,{header}", *rows])
    with pytest.raises(gr.DataError, match="side by side.*'Paid' and 'Incurred'.*table="):
        gr.read_triangle(text)
    assert gr.read_triangle(text, table=1) == gr.read_triangle(text, kind="paid") == CLEAN
    for incurred in (gr.read_triangle(text, table=2), gr.read_triangle(text, kind="incurred")):
        assert incurred.kind == "incurred"
        np.testing.assert_array_equal(incurred.cumulative, 2 * CLEAN.cumulative)


@pytest.mark.parametrize(
    "header, cells, words",
    [
        (",AY,Reserve", ",{year},{x}", ""),
        (",Accident year,Premium,IBNR", ",{year},1000,{x}", ""),
        (",Outstanding", ",{x}", ""),
        ("Rückstellung", "{x}", ""),
        (",", ",{x}", "stand apart beside"),
        (",10", ",{x}", "stand apart beside"),
        (",AY,Premium", ",2019,{x}", "other origins"),
    ],
)
def test_a_column_of_reserves_beside_the_triangle(header, cells, words):
    rows = [f"{x},{cells.format(year=x[:4], x=100 * k + 7)}" for k, x in enumerate(LINES)]
    tri, text = said(gr.read_triangle, "\n".join([f"AY,1,2,3,4,{header}", *rows]))
    assert tri.cumulative.equals(CLEAN.cumulative)
    assert words in text
    assert bool(words) == bool(text)


def test_the_kind_chooses_a_column_or_a_sheet(tmp_path):
    long = CLEAN.to_long()[["origin", "dev"]].assign(paid=1.0, incurred=2.0)
    assert gr.read_triangle(long.to_csv(), kind="incurred").latest.iloc[0] == 2
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        CLEAN.cumulative.to_excel(book, sheet_name="Paid")
        TA.cumulative.to_excel(book, sheet_name="Incurred")
    assert gr.read_triangle(path, sheet=1).kind == "incurred"
    assert gr.read_triangle(path, kind="incurred") == TA


def test_short_years_against_dated_valuations():
    assert gr.read_triangle(by_valuation(range(21, 25), YEAR_ENDS)) == CLEAN
    assert (
        gr.read_triangle(by_valuation(range(2021, 2025), [f"Dec-{y}" for y in range(21, 25)]))
        == CLEAN
    )


def test_years_that_call_themselves_fiscal():
    names = [f"FY{year}" for year in range(2021, 2025)]
    junes = [f"{year}-06-30" for year in range(2021, 2025)]
    by_age = "\n".join(["FY,12,24,36,48", *(f"FY{line}" for line in LINES)])
    for tri in (
        gr.read_triangle(by_valuation(names, junes)),
        quiet(gr.read_triangle, by_age, as_of=junes[3]),
    ):
        assert mack(tri).earned().reserve == pytest.approx(ROWS_RESERVE)
        assert "end in June" in " ".join(tri.notes)
    split = [f"{y}/{y - 1999}" for y in range(2021, 2025)]
    assert "Give year_end=" in said(gr.read_triangle, by_valuation(split, junes))[1]
    table, unpaid = exact_payments("2020-04", "2024-12", [10] * 24)
    table["loss_date"] = "FY" + (table.loss_date - pd.DateOffset(months=3)).dt.year.astype(str)
    tri, text = said(gr.read_triangle, table.to_csv(index=False))
    assert "end in March" in text
    assert mack(tri).earned().reserve == pytest.approx(unpaid)


def test_a_title_that_names_another_date():
    text = "\n".join(["Paid claims as at 30 September 2024", "Incurred year,1,2,3,4", *LINES])
    tri, words = said(gr.read_triangle, text)
    assert "title says 30 September 2024" in words
    assert tri.kind == "paid"
    assert gr.read_triangle(text.partition("\n")[2]).kind is None
    assert gr.read_triangle(text.replace("30 September", "31 December")) == CLEAN


def test_increments_at_uneven_valuations_run_from_the_one_before():
    table = pd.read_csv(CASES / "short_diagonal.csv", index_col=0)
    increments = table.fillna(0).diff(axis=1).fillna(table).where(table.notna())
    from_increments = quiet(gr.read_triangle, increments.to_csv(), cumulative=False, dev_grain="Y")
    from_cumulatives = quiet(gr.read_triangle, table.to_csv(), dev_grain="Y")
    pd.testing.assert_frame_equal(from_increments.cumulative, from_cumulatives.cumulative)


def test_paid_and_incurred_rows_are_never_added_up():
    long = CLEAN.to_long().query("observed")[["origin", "dev", "cumulative"]]
    text = pd.concat([long.assign(type="paid"), long.assign(type="incurred")]).to_csv(index=False)
    with pytest.raises(gr.DataError, match="mustn't be added up"):
        gr.read_triangle(text, duplicates="sum")
    book = gr.Portfolio.from_file(text, by="type")
    assert book["incurred"].kind == "incurred"
    assert "their total is neither" in said(book.fit, gr.ChainLadder)[1]
