"""Dated payments summed into a triangle."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glmreserve as gr
from tests.helpers import exact_payments, from_payments, mack, said

MONTHS = {"Y": 12, "H": 6, "Q": 3, "M": 1}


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


@settings(max_examples=80)
@given(
    grains=st.sampled_from([(a, b) for a in MONTHS for b in MONTHS if MONTHS[b] <= MONTHS[a]]),
    year_end=st.integers(1, 12),
    extra=st.integers(0, 11),
    pattern=st.lists(st.floats(1, 50), min_size=2, max_size=15),
    growth=st.sampled_from([0.0, 0.2]),
)
def test_an_exact_pattern_gives_the_true_reserve(grains, year_end, extra, pattern, growth):
    first = pd.Period(year=2019, month=year_end, freq="M") + 1
    table, unpaid = exact_payments(first, first + 40 + extra, pattern, growth)
    tri = from_payments(table, grain=grains[0], dev_grain=grains[1], year_end=year_end)
    assert tri.valuation_date == (first + 40 + extra).end_time.normalize()
    assert mack(tri).earned().reserve == pytest.approx(unpaid)
    monthly = from_payments(table, grain="M", year_end=year_end)
    longer = monthly.to_grain(*grains)
    pd.testing.assert_frame_equal(longer.to_long(), tri.to_long())


def test_payments_to_september_give_ages_that_count_back():
    table = exact_payments("2022-01", "2024-09", [10] * 14)[0]
    keys = {"origin": "loss_date", "valuation": "payment_date", "value": "amount"}
    tri, text = said(gr.Triangle.from_transactions, table, **keys)
    assert tri.cumulative.columns.tolist() == tri.ages.tolist() == [9, 21, 33]
    assert "taken as 2024-09-30" in text and tri.cumulative.loc[2024, 9] == 450
    assert gr.Triangle.from_transactions(table, as_of="2024Q3", **keys) == tri
    earlier, text = said(gr.Triangle.from_transactions, table, as_of="2023-09-30", **keys)
    assert earlier == tri.drop_diagonals(1) and "payments after as_of" in text


def test_a_valuation_in_the_middle_of_a_month():
    days = pd.date_range("2021-01-01", "2023-06-15")
    table = pd.concat(
        pd.DataFrame({"loss_date": days, "payment_date": days + pd.Timedelta(days=k), "amount": 1})
        for k in (0, 100)
    )
    tri = from_payments(table, as_of="2023-06-15")
    assert tri.valuation_date == pd.Timestamp("2023-06-15") and tri.ages.iloc[0] == 5.5
    assert tri.cumulative.iloc[:, 0].tolist() == [166 + 66] * 3
    # Months are taken as equally long, so the 166 days count as 5.5 / 12 of 365.
    assert mack(tri).earned().reserve == pytest.approx(730 * 5.5 / 12 - 232)
    assert tri.as_of("2022-06-15").shape == (2, 2) and tri.as_of("2022-06-14").shape == (1, 1)


def test_a_gap_that_is_ordinary_leaves_the_valuation_at_the_periods_end():
    table = exact_payments("2021-01", "2023-12", [10] * 14)[0]
    every_june = table[table.payment_date.dt.month == 6]
    tri = from_payments(every_june)
    assert tri.valuation_date == pd.Timestamp("2023-12-31") and "ordinary" in tri.notes[0]
    quarterly = table[table.payment_date.dt.month.isin([3, 6, 9])].query("payment_date < '2023-07'")
    assert from_payments(quarterly).valuation_date == pd.Timestamp("2023-06-30")


def test_odd_ends_of_the_payments_are_warned_of():
    table = exact_payments("2021-07", "2024-12", [10] * 14)[0]
    assert "no claims from its first 6 months" in " ".join(from_payments(table).notes)
    table.iloc[5, 1] = pd.Timestamp("2027-01-05")
    assert "Check that date" in " ".join(from_payments(table).notes)


@pytest.mark.parametrize("last", ["2024-06", "2024-02", "2024-09"])
@pytest.mark.parametrize("year_end", [None, 6, "June"])
def test_fiscal_years_labelled_by_both_their_years(last, year_end):
    table, unpaid = exact_payments("2019-07", last, [10] * 20)
    year = table.loss_date.dt.year - (table.loss_date.dt.month < 7)
    for labels in (year.map(lambda y: f"{y}/{y - 1999}"), year, year + 1):
        if year_end is None and labels.dtype.kind == "i":
            continue
        tri = from_payments(table.assign(loss_date=labels), year_end=year_end)
        assert tri.latest.index[0] == labels.iloc[0]
        assert mack(tri).earned().reserve == pytest.approx(unpaid)
    assert from_payments(table, year_end=6).latest.index[0] == "2019/20"
