"""Tables as users have them: other libraries, short labels, and snapshots of single claims."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import glmreserve as gr
from tests.helpers import CASES, ROWS, ROWS_RESERVE, TA, edited, frame, mack, quiet, said

WIDE = frame(ROWS, pd.Index(range(2021, 2025), name="origin"), ["1", "2", "3", "4"])
CLEAN = gr.Triangle(WIDE)
CLAIMS = pd.read_csv(CASES / "closed_claim.csv")
CLAIM_KEYS = {"origin": "accident_year", "valuation": "valuation_date", "value": "paid_to_date"}
FORMS = [pl.DataFrame, pl.LazyFrame, pa.Table.from_pylist, list]


@pytest.mark.parametrize("form", FORMS)
def test_tables_of_other_libraries(form):
    assert gr.Triangle(form(WIDE.reset_index().to_dict("records"))) == CLEAN
    assert gr.Triangle(form(WIDE.to_dict("records"))) == gr.Triangle(ROWS)
    rows = [
        {"origin": dt.date(2021 + i, 3, 1), "at": dt.date(2021 + i + j, 12, 31), "paid": x}
        for i, row in enumerate(CLEAN.incremental.to_numpy().tolist())
        for j, x in enumerate(row[: 4 - i])
    ]
    keys = {"origin": "origin", "valuation": "at", "value": "paid"}
    assert gr.Triangle.from_transactions(form(rows), **keys) == CLEAN
    arrow = pa.Table.from_pylist(rows).to_pandas(types_mapper=pd.ArrowDtype)
    assert gr.Triangle.from_transactions(arrow, **keys) == CLEAN
    cells = [row | {"origin": row["origin"].year, "line": "a"} for row in rows]
    assert gr.Portfolio.from_long(form(cells), by="line", cumulative=False, **keys)["a"] == CLEAN
    with pytest.raises(gr.DataError, match="from_long"):
        gr.Triangle(form(cells))


@pytest.mark.parametrize(
    "labels, last",
    [
        ("3Q23 4Q23 1Q24 2Q24", "2024-06-30"),
        ("Q3-23 Q4-23 Q1-24 Q2-24", "2024-06-30"),
        ("23Q3 23Q4 24Q1 24Q2", "2024-06-30"),
        ("202303 202304 202401 202402", "2024-06-30"),
        ("2023-3 2023-4 2024-1 2024-2", "2024-06-30"),
        ("2022-1 2022-2 2023-1 2023-2", "2023-12-31"),
        ("2H22 1H23 2H23 1H24", "2024-06-30"),
        ("98 99 00 01", "2001-12-31"),
        ("AY98 AY99 AY00 AY01", "2001-12-31"),
        ("202301 202302 202303 202304", "2023-04-30"),
        ("202301 202304 202307 202310", "2023-12-31"),
    ],
)
def test_short_labels_are_read_as_periods(labels, last):
    table = WIDE.set_axis(labels.split()).rename_axis("origin")
    long = table.melt(ignore_index=False, var_name="dev").dropna().reset_index()
    long = long.sort_values("origin")
    for tri in (
        gr.Triangle(table.sort_index()),
        gr.Triangle.from_long(long, origin="origin", dev="dev", value="value"),
        gr.read_triangle(long.to_csv(index=False)),
        gr.read_triangle(table.to_csv(), exposure=dict.fromkeys(labels.split(), 1)),
    ):
        assert tri.valuation_date == pd.Timestamp(last)
        assert mack(tri).reserve == pytest.approx(ROWS_RESERVE)


def test_the_header_or_the_ages_tell_quarter_codes_within_one_year():
    codes = WIDE.set_axis([202301, 202302, 202303, 202304])
    for table in (codes.rename_axis("Accident quarter"), codes.set_axis([3, 6, 9, 12], axis=1)):
        assert gr.Triangle(table).valuation_date == pd.Timestamp("2023-12-31")


def test_a_year_and_a_quarter_in_two_columns():
    table = WIDE.set_axis(pd.MultiIndex.from_arrays([[2023, 2023, 2024, 2024], [3, 4, 1, 2]]))
    table = table.rename_axis(["Accident year", "Quarter"])
    long = table.melt(ignore_index=False, var_name="dev").dropna().reset_index()
    merged = table.to_csv().replace("2023,4", ",Q4").replace("2024,2", ",Q2")
    quarter = long["Quarter"] + long.dev.astype(int) - 2
    dated = long.assign(calendar_year=long["Accident year"] + quarter // 4, qtr=quarter % 4 + 1)
    expected = gr.Triangle(WIDE.set_axis(["2023Q3", "2023Q4", "2024Q1", "2024Q2"]))
    keys = {"origin": ["Accident year", "Quarter"], "dev": "dev", "value": "value"}
    assert gr.Triangle.from_long(long, **keys) == expected
    texts = [x.to_csv(index=False) for x in (long, dated.drop(columns="dev"))]
    for text in (table.to_csv(), merged, *texts):
        assert gr.read_triangle(text) == expected


@pytest.mark.parametrize("options", [{}, {"duplicates": "sum"}, {"claim": "claim_id"}])
def test_a_closed_claim_is_carried_forward(options):
    for tri, text in (
        said(gr.read_triangle, CASES / "closed_claim.csv", **options),
        said(gr.Triangle.from_long, CLAIMS, **CLAIM_KEYS, **options),
    ):
        assert tri == CLEAN and "Claim B is absent" in text


def test_snapshots_with_dates_of_loss_and_an_origin_that_closes():
    dates = {"A": "2021-03-09", "B": "2021-11-30", "C": "2022-05-05", "D": "2023-01-17"}
    table = CLAIMS.assign(accident_year=CLAIMS.claim_id.map(dates).fillna("2024-02-02"))
    table = table.rename(columns={"accident_year": "loss_date"}).drop(index=[1, 3, 9])
    expected = [[400, 525, 1150, 1150], [430, 1000, 1000], [390, 870], [470]]
    tri = quiet(gr.read_triangle, table.to_csv(index=False))
    np.testing.assert_array_equal(tri.cumulative, gr.Triangle(expected).cumulative)


def test_rows_that_drop_out_of_a_sum_are_warned_of():
    table = CLAIMS.rename(columns={"claim_id": "what"})
    assert "claim=" in said(gr.Triangle.from_long, table, duplicates="sum", **CLAIM_KEYS)[1]
    assert quiet(gr.Triangle.from_long, table, claim="what", **CLAIM_KEYS) == CLEAN
    blank = CLAIMS.assign(paid_to_date=CLAIMS.paid_to_date.mask(CLAIMS.index == 0))
    assert "Claim A has a row with no" in said(gr.Triangle.from_long, blank, **CLAIM_KEYS)[1]
    case = CLAIMS.rename(columns={"paid_to_date": "case_reserve"})
    assert gr.Triangle.from_long(case, **CLAIM_KEYS | {"value": "case_reserve"}).latest[2021] == 960


def test_a_blank_in_the_oldest_origins_last_cell_is_named():
    assert "origin 2001, development 10" in said(edited, TA, (2001, 10, np.nan))[1]
    long = TA.to_long()
    long.loc[9, "cumulative"] = np.nan
    for keys in ({"dev": "dev"}, {"valuation": "calendar"}):
        text = said(gr.Triangle.from_long, long, origin="origin", value="cumulative", **keys)[1]
        assert "origin 2001, development 10" in text
    assert gr.Triangle(TA.cumulative.reindex(columns=range(1, 13))) == TA


@pytest.mark.parametrize(
    "name, kind",
    [
        ("CumPaidLoss", "paid"),
        ("Zahlungen", "paid"),
        ("IncurLoss", "incurred"),
        ("Schadenaufwand", "incurred"),
        ("paid + case", "incurred"),
        ("reported_count", "count"),
        ("Number of claims paid", "count"),
        ("unpaid", None),
        ("paid to incurred", None),
        ("amount", None),
    ],
)
def test_the_kind_follows_from_the_column(name, kind):
    long = CLEAN.to_long().rename(columns={"cumulative": name})
    assert gr.Triangle.from_long(long, origin="origin", dev="dev", value=name).kind == kind
    assert gr.read_triangle(f"{name}\n{WIDE.to_csv()}").kind == kind
    assert gr.read_triangle(f"{name}\n{WIDE.to_csv()}", kind="paid").kind == "paid"
