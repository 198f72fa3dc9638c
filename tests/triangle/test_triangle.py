import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import glmreserve as gr
from tests.helpers import RAA, RIEGEL, TA, edited, odp_square, quarterly, triangles

ROWS = [[100, 150, 175], [110, 168, None], [120, None, None]]
KEYS = {"origin": "origin", "dev": "dev", "value": "cumulative"}


def long(tri):
    return tri.to_long().query("observed")


def test_rows_arrays_and_frames_agree():
    array = np.array([[100, 150, 175], [110, 168, np.nan], [120, np.nan, np.nan]])
    tri = gr.Triangle(ROWS)
    assert tri == gr.Triangle(array) == gr.Triangle(np.ma.masked_invalid(array))
    assert tri == gr.Triangle(pd.DataFrame(array, [1, 2, 3], [1, 2, 3]).convert_dtypes())
    assert tri == gr.Triangle([[100, 50, 25], [110, 58], [120]], cumulative=False)
    assert tri.link_ratios.loc[1].tolist() == [1.5, 175 / 150]
    assert tri.latest.tolist() == [175, 168, 120]


def test_long_table():
    table = gr.Triangle(pd.DataFrame(ROWS, [2008, 2009, 2010], [12, 24, 36])).to_long()
    assert table.dev.tolist() == [1, 2, 3] * 3
    assert table.dev_label.tolist() == [12, 24, 36] * 3
    assert table.calendar.tolist() == [2008, 2009, 2010, 2009, 2010, 2011, 2010, 2011, 2012]
    assert table.observed.tolist() == (table.calendar <= 2010).tolist()
    kinds = table.dtypes.astype(str)
    assert kinds[:7].tolist() == ["int64"] * 3 + ["float64"] * 3 + ["bool"]


def test_is_immutable_and_pickles():
    frame = TA.cumulative
    tri = gr.Triangle(frame)
    frame.iloc[0, 0] = -1
    for table in (tri.cumulative, tri.to_long()):
        table.iloc[0, 0] = -1
    assert tri == TA == pickle.loads(pickle.dumps(tri))
    with pytest.raises(AttributeError, match="immutable"):
        tri.exposure = 1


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
    rows = long(tri).sample(frac=1, random_state=0)
    back = gr.Triangle.from_long(rows, exposure="exposure", **KEYS)
    assert back.cumulative.equals(tri.cumulative)
    assert back.exposure.equals(tri.exposure)


def test_an_absent_period_leaves_a_full_grid():
    tri = gr.Triangle.from_long(long(TA).query("origin != 2004 and dev != 3"), **KEYS)
    assert tri.shape == (10, 10)
    assert tri.cumulative.loc[2004].isna().all()
    assert tri.incremental[[3, 4]].isna().all(axis=None)
    assert tri.cumulative.loc[2005, 4] == TA.cumulative.loc[2005, 4]


def test_duplicates_are_refused_by_name_or_summed():
    rows = pd.concat([long(TA), long(TA).query("origin == 2003 and dev == 2")])
    with pytest.raises(gr.DataError, match='origin 2003, development 2.*duplicates="sum"'):
        gr.Triangle.from_long(rows, **KEYS)
    both = pd.concat([long(RIEGEL)] * 2)
    summed = gr.Triangle.from_long(both, exposure="exposure", duplicates="sum", **KEYS)
    assert summed.cumulative.equals(2 * RIEGEL.cumulative)
    assert summed.exposure.equals(2 * RIEGEL.exposure)


def test_a_gap_makes_both_increments_unknown():
    tri = edited(TA, (2003, 4, np.nan), cumulative=True)
    assert tri.incremental.loc[2003].isna().tolist()[2:6] == [False, True, True, False]
    cell = tri.to_long().query("origin == 2003 and dev == 4").iloc[0]
    assert not cell.observed
    assert not cell.future
    assert tri.latest.equals(TA.latest)


def test_annual_origins_by_quarters():
    tri = quarterly()
    assert tri.to_long().calendar[:3].tolist() == [2015, 2015.25, 2015.5]
    numbered = gr.Triangle(tri.cumulative.set_axis(range(1, 22), axis=1))
    assert numbered.to_long().calendar.equals(tri.to_long().calendar)
    assert tri.drop_diagonals(1).cumulative.count(axis=1).tolist() == [20, 16, 12, 8, 4]
    assert tri.as_of(2019) == tri.as_of("2019Q4") == tri.as_of(2019.75) == tri.drop_diagonals(1)
    assert tri.as_of("2019-12-30") == tri.drop_diagonals(2)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda year: year,
        lambda year: f"{year}-12-31",
        lambda year: f"{year + 1}-01-01",
        lambda year: f"31/12/{year}",
        lambda year: pd.Timestamp(year, 12, 31),
        lambda year: pd.Period(str(year), "Y"),
    ],
)
def test_valuations(stamp):
    rows = long(RAA).assign(seen=lambda t: t.calendar.map(stamp))
    tri = gr.Triangle.from_long(rows, origin="origin", valuation="seen", value="cumulative")
    assert tri == RAA
    assert tri.as_of(1988) == tri.as_of("1988-12-31") == RAA.drop_diagonals(2)


def test_columns_headed_by_valuation_year():
    wide = long(RAA).pivot(index="origin", columns="calendar", values="cumulative")
    assert gr.Triangle(wide) == gr.Triangle(wide.fillna(0)) == RAA


@pytest.mark.parametrize(
    "labels",
    [
        ["2019Q4", "2020Q1", "2020Q2"],
        ["Q4 2019", "Q1 2020", "Q2 2020"],
        [201911, 201912, 202001],
        ["Nov 2019", "Dec 2019", "Jan 2020"],
        ["2009/10", "2010/11", "2011/12"],
        ["01/10/2019", "01/01/2020", "01/04/2020"],
        pd.period_range("2019-11", periods=3, freq="M").tolist(),
        pd.to_datetime(["2019-03-31", "2019-06-30", "2019-09-30"]).tolist(),
    ],
)
def test_periods_sort_in_time(labels):
    tri = gr.Triangle(pd.DataFrame(ROWS, labels)[::-1])
    assert tri.latest.to_dict() == dict(zip(labels, [175, 168, 120], strict=True))
    assert tri.to_long().calendar.tolist() == [1, 2, 3, 2, 3, 4, 3, 4, 5]


def test_transactions():
    rows = pd.DataFrame(
        [
            ("2019-03-01", "2019-05-01", 10),
            ("2019-11-01", "2019-12-31", 5),
            ("2019-11-01", "2021-02-01", -2),
            ("2021-01-09", "2021-06-01", 7),
        ],
        columns=["loss", "paid", "amount"],
    )
    keys = {"origin": "loss", "valuation": "paid", "value": "amount"}
    tri = gr.Triangle.from_transactions(rows, **keys)
    np.testing.assert_array_equal(
        tri.incremental, [[15, 0, -2], [0, 0, np.nan], [7, np.nan, np.nan]]
    )
    assert tri.latest.index.tolist() == [2019, 2020, 2021]
    fine = gr.Triangle.from_transactions(rows, dev_grain="Q", **keys)
    assert fine.incremental.loc[2019].tolist() == [0, 10, 0, 5, 0, 0, 0, 0, -2, 0]
    assert gr.Triangle.from_transactions(rows, grain="Q", **keys).latest.index[3] == "2019Q4"
    with pytest.raises(gr.DataError, match="before its origin"):
        gr.Triangle.from_transactions(rows, origin="paid", valuation="loss", value="amount")


def test_a_cut_square():
    square = odp_square(np.random.default_rng(0), 5)
    tri = gr.Triangle(pd.DataFrame(square, range(2001, 2006)), cumulative=False).as_of(2005)
    assert tri.cumulative.count(axis=1).tolist() == [5, 4, 3, 2, 1]
    assert tri.drop_diagonals(2).shape == (3, 3)
    with pytest.raises(gr.DataError, match="Nothing is left"):
        tri.drop_diagonals(5)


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
        gr.Triangle.from_long(long(TA), exposure="dev", **KEYS)
    with pytest.raises(gr.DataError, match="'paid'.*The columns are origin"):
        gr.Triangle.from_long(long(TA), origin="origin", dev="dev", value="paid")
    with pytest.raises(gr.DataError, match="valuation='calendar'"):
        gr.Triangle.from_long(long(TA), origin="origin", dev="calendar", value="cumulative")


def test_displays_as_a_triangle_with_labels_as_text():
    assert "3,901,463" in repr(TA)
    page = gr.Triangle(pd.DataFrame(ROWS, ["<script>", "b", "c"]))._repr_html_()
    assert "&lt;script&gt;" in page
    assert "nan" not in page.lower()
