"""Wide and long tables as users have them, and those that are refused."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given

import glmreserve as gr
from tests.helpers import RIEGEL, ROWS, TA, edited, said, triangles
from tests.triangle.examples import CLEAN, LONG_KEYS, SMALL, WIDE, observed_rows

FORMS = [pl.DataFrame, pl.LazyFrame, pa.Table.from_pylist, list]


def test_rows_arrays_and_frames_agree():
    array = np.array([[100, 150, 175], [110, 168, np.nan], [120, np.nan, np.nan]])
    tri = gr.Triangle(SMALL)
    assert tri == gr.Triangle(array) == gr.Triangle(np.ma.masked_invalid(array))
    assert tri == gr.Triangle(pd.DataFrame(array, [1, 2, 3], [1, 2, 3]).convert_dtypes())
    assert tri == gr.Triangle([[100, 50, 25], [110, 58], [120]], cumulative=False)
    assert tri.link_ratios.loc[1].tolist() == [1.5, 175 / 150]
    assert tri.latest.tolist() == [175, 168, 120]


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


def test_ages_sort_as_numbers_and_exposure_matches_by_label():
    table = RIEGEL.cumulative.rename(columns=lambda j: str(24 * j // 2))
    shuffled = table.iloc[[3, 0, 7, 1, 2, 6, 5, 4]][sorted(table.columns, reverse=True)]
    for exposure in (RIEGEL.exposure[::-1], RIEGEL.exposure[shuffled.index].tolist()):
        tri = gr.Triangle(shuffled, exposure=exposure)
        np.testing.assert_array_equal(tri.cumulative, RIEGEL.cumulative)
        assert tri.exposure.equals(RIEGEL.exposure)
    text = TA.cumulative.rename(columns=lambda j: str(12 * j))
    assert gr.Triangle(text[sorted(text.columns)]).cumulative.columns[-1] == 120


@given(triangles())
def test_a_shuffled_long_table_gives_the_same_triangle(tri):
    rows = observed_rows(tri).sample(frac=1, random_state=0)
    back = gr.Triangle.from_long(rows, exposure="exposure", **LONG_KEYS)
    assert back.cumulative.equals(tri.cumulative)
    assert back.exposure.equals(tri.exposure)


def test_an_absent_period_leaves_a_full_grid():
    tri = gr.Triangle.from_long(observed_rows(TA).query("origin != 2004 and dev != 3"), **LONG_KEYS)
    assert tri.shape == (10, 10)
    assert tri.cumulative.loc[2004].isna().all()
    assert tri.incremental[[3, 4]].isna().all(axis=None)
    assert tri.cumulative.loc[2005, 4] == TA.cumulative.loc[2005, 4]


def test_duplicates_are_refused_by_name_or_summed():
    rows = pd.concat([observed_rows(TA), observed_rows(TA).query("origin == 2003 and dev == 2")])
    with pytest.raises(gr.DataError, match='origin 2003, development 2.*duplicates="sum"'):
        gr.Triangle.from_long(rows, **LONG_KEYS)
    both = pd.concat([observed_rows(RIEGEL)] * 2)
    summed = gr.Triangle.from_long(both, exposure="exposure", duplicates="sum", **LONG_KEYS)
    assert summed.cumulative.equals(2 * RIEGEL.cumulative)
    assert summed.exposure.equals(2 * RIEGEL.exposure)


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


def test_a_blank_in_the_oldest_origins_last_cell_is_named():
    assert "origin 2001, development 10" in said(edited, TA, (2001, 10, np.nan))[1]
    long = TA.to_long()
    long.loc[9, "cumulative"] = np.nan
    for keys in ({"dev": "dev"}, {"valuation": "calendar"}):
        text = said(gr.Triangle.from_long, long, origin="origin", value="cumulative", **keys)[1]
        assert "origin 2001, development 10" in text
    assert gr.Triangle(TA.cumulative.reindex(columns=range(1, 13))) == TA


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TA.cumulative.rename(index={2010: 20010}), "18,010 periods.*label 20010"),
        (TA.cumulative.rename(index={2010: 10**12}), "label 1000000000000"),
        (TA.cumulative.rename(index={2010: 2100}), "mistyped one, such as 2100"),
        (TA.cumulative.rename(columns={10: 1000}), "label 1000"),
        (TA.cumulative.rename(index={2010: "Total"}), "'Total'"),
        (TA.cumulative.rename(index={2010: 2009}), "2009 stands twice"),
        (TA.cumulative.reset_index(), "'origin'"),
        (TA.cumulative.T, "transposed"),
        (TA.cumulative.T.set_axis(range(12, 121, 12)), "transposed"),
        (TA.to_long()[["origin", "dev", "cumulative"]], "from_long"),
        ([[1, "x"], [2]], "Origin 1, development 2 holds 'x'"),
        ([[1, np.inf], [2]], "not a finite number"),
        ([[np.nan]], "no amounts"),
        ([], "empty"),
        ([1, 2, 3], "list of rows"),
        ("paid.csv", "read_triangle"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(gr.DataError, match=message):
        gr.Triangle(data)


def test_bad_exposure_and_columns_are_named():
    with pytest.raises(gr.DataError, match="no value for origin 8"):
        gr.Triangle(RIEGEL.cumulative, exposure=RIEGEL.exposure.iloc[:-1])
    with pytest.raises(gr.DataError, match="Origin 2001 has more than one exposure"):
        gr.Triangle.from_long(observed_rows(TA), exposure="dev", **LONG_KEYS)
    with pytest.raises(gr.DataError, match="'paid'.*The columns are origin"):
        gr.Triangle.from_long(observed_rows(TA), origin="origin", dev="dev", value="paid")
    with pytest.raises(gr.DataError, match="valuation='calendar'"):
        gr.Triangle.from_long(
            observed_rows(TA), origin="origin", dev="calendar", value="cumulative"
        )
