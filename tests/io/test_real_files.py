"""Files as they come from a claims system or a colleague's workbook."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import CASES, ROWS, ROWS_RESERVE, TA, exact_payments, mack, quiet, said, upper

LINES = [",".join(map(str, [2021 + i, *row, *[""] * i])) for i, row in enumerate(ROWS)]
CLEAN = gr.read_triangle("\n".join(["AY,1,2,3,4", *LINES]))


@pytest.mark.parametrize("name", ["close_dates", "short_quarter_labels", "quarter_codes"])
def test_cases_of_one_triangle(name):
    tri = gr.read_triangle(CASES / f"{name}.csv")
    assert mack(tri).earned().reserve == pytest.approx(ROWS_RESERVE) == pytest.approx(1440.32, 1e-5)


def test_close_dates_under_a_vague_header_are_told_by_the_amounts():
    text = (CASES / "close_dates.csv").read_text().replace("valuation_date", "date")
    tri, words = said(gr.read_triangle, text)
    assert tri == CLEAN and 'layout="transactions"' in words
    table = pd.read_csv(io.StringIO(text))
    table["paid"] = table.groupby("accident_year").paid.diff().fillna(table.paid)
    assert gr.read_triangle(table.to_csv(index=False)).cumulative.equals(CLEAN.cumulative)


def test_payments_to_october():
    tri, text = said(gr.read_triangle, CASES / "payments_to_october.csv")
    assert "taken as 2024-10-31" in text and tri.source["valuation"] == "2024-10-31"
    assert mack(tri).earned().reserve == pytest.approx(10 * sum(range(24)))


def test_every_segment_of_payments_stands_at_the_files_valuation():
    table, unpaid = exact_payments("2021-01", "2024-08", [10] * 20)
    old = table[table.payment_date < "2023-03"]
    text = pd.concat([table.assign(line="a"), old.assign(line="b")]).to_csv(index=False)
    book, words = said(gr.Portfolio.from_file, text, by="line")
    assert {tri.valuation_date for tri in book.values()} == {pd.Timestamp("2024-08-31")}
    assert words.count("taken as 2024-08-31") == 1
    assert quiet(book.fit, gr.ChainLadder).earned["a"] == pytest.approx(unpaid)


def test_noisy_increments_are_asked_about():
    path = CASES / "noisy_increments.csv"
    assert "cumulative, or increments?" in said(gr.read_triangle, path)[1]
    assert mack(gr.read_triangle(path, cumulative=False)).reserve == pytest.approx(9211.5, abs=0.05)
    assert gr.read_triangle(path, cumulative=True).latest.iloc[0] == 600


@pytest.mark.parametrize("cell", ["#REF!", "-", None])
def test_a_lost_last_cell_in_a_workbook_is_named(cell):
    content = io.BytesIO()
    TA.cumulative.to_excel(content, engine="openpyxl")
    book, content = openpyxl.load_workbook(content), io.BytesIO()
    book.active["K2"] = cell
    book.save(content)
    assert (
        "origin 2001, development 10" in said(gr.read_triangle, io.BytesIO(content.getvalue()))[1]
    )


@pytest.mark.parametrize("first", ["", "C1,", "motor,", "7,"])
def test_payments_whose_first_row_has_no_amount(first):
    rows = ["2021-01-05,2021-02-07,", "2021-01-05,2021-03-07,5", "2021-01-05,2022-12-07,5"]
    header = "id," * bool(first) + "accident date,payment date,amount"
    with pytest.raises(gr.DataError, match="'amount' is empty in row 2"):
        gr.read_triangle("\n".join([header, *(first + row for row in rows)]))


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
    "titles, header, own",
    [
        ("Paid,,,,,,Incurred", ",AY,1,2,3,4", ",{}"),
        ("Paid,,,,,Incurred", "AY,1,2,3,4", "{}"),
        ("Paid,,,,,,Incurred", ",AY,12,24,36,48", ",{}"),
        (",Paid,,,,,Incurred", ",1,2,3,4", ""),
    ],
)
def test_triangles_side_by_side(titles, header, own):
    double = (CLEAN * 2).cumulative.to_csv(header=False).splitlines()
    rows = [f"{a},{own.format(b[:4])}{b[4:]}" for a, b in zip(LINES, double, strict=True)]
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
    assert tri.cumulative.equals(CLEAN.cumulative) and words in text and bool(words) == bool(text)


def test_the_kind_chooses_a_column_or_a_sheet(tmp_path):
    long = CLEAN.to_long()[["origin", "dev"]].assign(paid=1.0, incurred=2.0)
    assert gr.read_triangle(long.to_csv(), kind="incurred").latest.iloc[0] == 2
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        CLEAN.cumulative.to_excel(book, sheet_name="Paid")
        TA.cumulative.to_excel(book, sheet_name="Incurred")
    assert gr.read_triangle(path, sheet=1).kind == "incurred"
    assert gr.read_triangle(path, kind="incurred") == TA


def across(origins, heads, rows=ROWS):
    lines = [[origins[i], *[""] * i, *row] for i, row in enumerate(rows)]
    return "\n".join(",".join(map(str, line)) for line in [["origin", *heads], *lines])


YEAR_ENDS = [f"{year}-12-31" for year in range(2021, 2025)]


def test_short_years_against_dated_valuations():
    assert gr.read_triangle(across(range(21, 25), YEAR_ENDS)) == CLEAN
    assert gr.read_triangle(across(range(2021, 2025), [f"Dec-{y}" for y in range(21, 25)])) == CLEAN


def test_years_that_call_themselves_fiscal():
    names, junes = [f"FY{y}" for y in range(2021, 2025)], [x[:5] + "06-30" for x in YEAR_ENDS]
    by_age = "\n".join(["FY,12,24,36,48", *(f"FY{line}" for line in LINES)])
    for tri in (
        gr.read_triangle(across(names, junes)),
        quiet(gr.read_triangle, by_age, as_of=junes[3]),
    ):
        assert mack(tri).earned().reserve == pytest.approx(ROWS_RESERVE)
        assert "end in June" in " ".join(tri.notes)
    split = [f"{y}/{y - 1999}" for y in range(2021, 2025)]
    assert "Give year_end=" in said(gr.read_triangle, across(split, junes))[1]
    table, unpaid = exact_payments("2020-04", "2024-12", [10] * 24)
    table["loss_date"] = "FY" + (table.loss_date - pd.DateOffset(months=3)).dt.year.astype(str)
    tri, text = said(gr.read_triangle, table.to_csv(index=False))
    assert "end in March" in text and mack(tri).earned().reserve == pytest.approx(unpaid)


def test_a_title_that_names_another_date():
    text = "\n".join(["Paid claims as at 30 September 2024", "Incurred year,1,2,3,4", *LINES])
    tri, words = said(gr.read_triangle, text)
    assert "title says 30 September 2024" in words and tri.kind == "paid"
    assert gr.read_triangle(text.partition("\n")[2]).kind is None
    assert gr.read_triangle(text.replace("30 September", "31 December")) == CLEAN


def test_increments_at_uneven_valuations_run_from_the_one_before():
    table = pd.read_csv(CASES / "short_diagonal.csv", index_col=0)
    increments = table.fillna(0).diff(axis=1).fillna(table).where(table.notna())
    ours = quiet(gr.read_triangle, increments.to_csv(), cumulative=False, dev_grain="Y")
    theirs = quiet(gr.read_triangle, table.to_csv(), dev_grain="Y")
    pd.testing.assert_frame_equal(ours.cumulative, theirs.cumulative)


def test_payments_by_month_codes_with_a_premium():
    table, unpaid = exact_payments("2021-01", "2024-10", [10] * 24)
    codes = table.assign(premium=table.loss_date.dt.year - 1000)
    for name in ("loss_date", "payment_date"):
        codes[name] = table[name].dt.strftime("%Y%m")
    tri = quiet(gr.read_triangle, codes.to_csv(index=False), exposure="premium")
    assert mack(tri).earned().reserve == pytest.approx(unpaid)
    assert tri.exposure.tolist() == [1021, 1022, 1023, 1024]
    quarters = table.assign(payment_date=table.payment_date.dt.to_period("Q")).to_csv(index=False)
    with pytest.raises(gr.DataError, match='as_of="2024-09-30"'):
        gr.read_triangle(quarters, as_of="2024-10-31")


def test_paid_and_incurred_rows_are_never_added_up():
    long = CLEAN.to_long().query("observed")[["origin", "dev", "cumulative"]]
    text = pd.concat([long.assign(type="paid"), long.assign(type="incurred")]).to_csv(index=False)
    with pytest.raises(gr.DataError, match="mustn't be added up"):
        gr.read_triangle(text, duplicates="sum")
    book = gr.Portfolio.from_file(text, by="type")
    assert book["incurred"].kind == "incurred"
    assert "their total is neither" in said(book.fit, gr.ChainLadder)[1]


def test_most_noisy_increments_are_asked_about():
    rng = np.random.default_rng(0)
    tables = [
        pd.DataFrame(upper(rng.uniform(200, 800, (8, 8))), range(2011, 2019)) for _ in range(40)
    ]
    texts = [said(gr.read_triangle, table.to_csv())[1] for table in tables]
    assert np.mean(["cumulative=False" in text for text in texts]) >= 0.95


def payments_file(first="2021-01", last="2024-12", **columns):
    payments, unpaid = exact_payments(first, last, [10.0] * 24)
    return pd.DataFrame({**columns, **payments}), unpaid


def test_a_list_of_payments_with_a_line_and_claim_numbers():
    table, unpaid = payments_file(line="motor", claim=0)
    table = table.assign(claim=table.index // 24 + 1, incurred=table.amount * 2)
    tri = gr.read_triangle(table.to_csv(index=False), value="amount")
    assert quiet(gr.ChainLadder(tri).fit).reserve == pytest.approx(unpaid)
    both = pd.concat([table, table.assign(line="home")]).to_csv(index=False)
    assert "by='line'" in said(gr.read_triangle, both, value="amount")[1]


def test_a_years_premium_on_quarterly_origins_gets_a_warning():
    text = payments_file(premium=4000)[0].to_csv(index=False)
    assert "divide it by 4" in said(gr.read_triangle, text, exposure="premium", grain="Q")[1]
    assert gr.read_triangle(text, exposure="premium").exposure.sum() == 16000


def test_a_book_that_stops_or_starts_within_a_year_gets_a_warning():
    table = payments_file("2019-01")[0]
    stopped = table[table.loss_date < "2023-04"].to_csv(index=False)
    assert "no claims after 2023-03" in said(gr.read_triangle, stopped)[1]
    assert not said(gr.read_triangle, stopped, grain="Q")[1]
    assert (
        "first 6 months"
        in said(gr.read_triangle, payments_file("2024-07")[0].to_csv(index=False))[1]
    )
    # Where first payments take half a year, the latest months have none for that reason alone.
    slow = exact_payments("2019-01", "2024-12", [1.0] * 24)[0]
    slow = slow[slow.payment_date > slow.loss_date + pd.Timedelta(days=180)]
    assert "no claims after" not in said(gr.read_triangle, slow.to_csv(index=False))[1]
