"""Labels read as periods."""

import pandas as pd
import pytest
from pandas.tseries.offsets import YearEnd

import glmreserve as gr
from tests.helpers import ROWS, ROWS_RESERVE, frame, from_payments, mack
from tests.triangle.examples import SMALL, WIDE, by_valuation, from_valuations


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
    tri = gr.Triangle(pd.DataFrame(SMALL, labels)[::-1])
    assert tri.latest.to_dict() == dict(zip(labels, [175, 168, 120], strict=True))
    assert tri.to_long().calendar.tolist() == [1, 2, 3, 2, 3, 4, 3, 4, 5]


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


@pytest.mark.parametrize("freq", [YearEnd(month=6), YearEnd(month=3), "Q-MAR", "Q-JAN", "M"])
def test_pandas_periods_have_their_own_dates(freq):
    periods = pd.period_range("2021-05-01", periods=4, freq=freq)
    table = by_valuation(periods, periods)
    keys = {
        "origin": "origin",
        "valuation": "at",
        "value": "amount",
        "grain": periods.freqstr[0].replace("A", "Y"),
    }
    paid = table.assign(amount=table.groupby("origin").amount.diff().fillna(table.amount))
    for tri in (
        gr.Triangle(frame(ROWS, periods)),
        from_valuations(table),
        from_valuations(by_valuation(periods, periods.end_time)),
        gr.Triangle.from_transactions(paid, **keys),
    ):
        assert tri.valuation_date == periods[-1].end_time.normalize()
        assert mack(tri).earned().reserve == pytest.approx(ROWS_RESERVE)
        for cut in (periods[2], periods[2].end_time, str(periods[2])):
            assert tri.as_of(cut) == tri.drop_diagonals(1)


def test_weeks_count_by_their_first_day():
    weeks = pd.period_range("2022-12-05", "2023-12-31", freq="W")
    table = pd.DataFrame({"loss_date": weeks, "payment_date": weeks, "amount": 1.0})
    assert from_payments(table).latest.to_dict() == {2022: 4, 2023: 52}
