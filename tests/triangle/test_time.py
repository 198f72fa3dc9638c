"""A triangle knows when it stands: valuations, fiscal years and longer grains."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.tseries.offsets import YearEnd

import glmreserve as gr
from tests.helpers import (
    CASES,
    ROWS,
    ROWS_RESERVE,
    TA,
    exact_payments,
    frame,
    from_payments,
    mack,
    quiet,
    said,
)

MONTHS = {"Y": 12, "H": 6, "Q": 3, "M": 1}
YEARS = [2021, 2022, 2023, 2024]


def by_valuation(origins, dates, rows=ROWS):
    cells = [(origins[i], dates[i + j], x) for i, row in enumerate(rows) for j, x in enumerate(row)]
    return pd.DataFrame(cells, columns=["origin", "at", "amount"])


def from_valuations(table, **options):
    return gr.Triangle.from_long(table, origin="origin", valuation="at", value="amount", **options)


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


@pytest.mark.parametrize(
    "dates, last",
    [
        (["2021-12-31", "2022-12-30", "2023-12-29", "2024-12-27"], "2024-12-27"),
        (["2022-01-02", "2023-01-01", "2023-12-31", "2024-12-29"], "2024-12-29"),
        (["2022-01-07", "2023-01-06", "2024-01-05", "2025-01-03"], "2024-12-31"),
        (["2021-01-01", "2022-01-01", "2023-01-01", "2024-01-01"], "2024-12-31"),
        (["2021-12-01", "2022-12-01", "2023-12-01", "2024-12-01"], "2024-12-31"),
    ],
)
def test_books_that_close_near_a_years_end(dates, last):
    table = by_valuation(YEARS, dates)
    wide = table.pivot(index="origin", columns="at", values="amount")
    text = table.rename(columns={"at": "valuation"}).to_csv(index=False)
    for tri in (from_valuations(table), gr.Triangle(wide), gr.read_triangle(text)):
        assert tri.ages.tolist() == [12, 24, 36, 48] and tri.valuation_date == pd.Timestamp(last)
        assert mack(tri).earned().reserve == pytest.approx(ROWS_RESERVE)
    assert tri.as_of(last) == tri


def test_ages_in_months_date_the_triangle():
    tri = gr.read_triangle(CASES / "mid_year.csv")
    assert tri.valuation_date == pd.Timestamp("2024-06-30")
    assert tri.as_of("2023-06-30").latest.to_dict() == {2021: 700, 2022: 480, 2023: 100}
    assert tri.as_of("2023-06-29").latest.index[-1] == 2022


def test_as_of_dates_a_triangle_of_counted_periods():
    table = frame(ROWS, YEARS, [1, 2, 3, 4])
    tri, text = said(gr.Triangle, table, as_of="2024-09-30")
    assert tri.ages.tolist() == [9, 21, 33, 45] and "count back from 2024-09-30" in text
    assert gr.Triangle(table, as_of="2024-12-31") == gr.Triangle(table)
    for end in ("2024-06-30", "2025-06-30"):  # a fiscal year is named by its end or its start
        fiscal = gr.Triangle(table, as_of=end, year_end=6)
        assert fiscal.ages.iloc[0] == 12 and fiscal.valuation_date == pd.Timestamp(end)
    assert gr.Triangle(ROWS).valuation_date is None
    assert gr.Triangle(ROWS, as_of="2024-06-30").as_of("2023-06-30").shape == (3, 3)
    cut, text = said(gr.Triangle, table, as_of=2023)
    assert cut == gr.Triangle(table).as_of(2023) and "left out" in text
    with pytest.raises(gr.DataError, match="a period or more before as_of"):
        gr.Triangle(table, as_of=2026)


def test_years_whose_end_is_not_known_have_no_dates():
    labels = ["2020/21", "2021/22", "2022/23", "2023/24"]
    tri = gr.Triangle(frame(ROWS, labels))
    assert tri.valuation_date is None and tri.as_of("2022/23") == tri.drop_diagonals(1)
    with pytest.raises(gr.DataError, match="year_end="):
        tri.as_of("2023-06-30")
    dated = from_valuations(by_valuation(labels, [f"{y}-06-30" for y in YEARS]))
    for tri in (dated, gr.Triangle(frame(ROWS, labels), year_end=6)):
        assert tri.as_of("2023-06-30") == tri.as_of("2022/23") == tri.drop_diagonals(1)
        assert mack(tri).by_calendar(named=True).index[0] == "2024/25"


def test_quarterly_valuations_by_year():
    tri = gr.read_triangle(CASES / "quarterly_valuations.csv", dev_grain="Y")
    factors = 2430 / 1230, 2420 / 1620
    assert mack(tri).reserve == pytest.approx(810 * factors[1] + 420 * np.prod(factors) - 1230)
    assert tri == gr.read_triangle(CASES / "quarterly_valuations.csv").to_grain(dev_grain="Y")
    by_age = gr.read_triangle(CASES / "quarterly_valuations.csv").cumulative
    assert gr.Triangle(by_age, dev_grain="Y") == tri


def test_quarters_valued_yearly_are_refused_with_a_cure_that_works():
    path = CASES / "quarters_valued_yearly.csv"
    tri = quiet(gr.read_triangle, path)
    for model in (gr.ChainLadder, gr.GLM, gr.RandomWalk):
        with pytest.raises(gr.DataError, match='grain="Y"'):
            model(tri).fit()
    for yearly in (gr.read_triangle(path, grain="Y"), tri.to_grain("Y")):
        assert_allclose(mack(yearly).by_origin().ultimate, [4 * 800] * 4)


def test_a_short_diagonal_is_named_and_can_be_projected():
    path = CASES / "short_diagonal.csv"
    tri, text = said(gr.read_triangle, path)
    with pytest.raises(gr.DataError, match='2024-09-30, is short.*dev_grain="Y".*"2023-12-31"'):
        gr.ChainLadder(tri).fit()
    september = [[300, 775, 1087.5, 1225], [322.5, 857.5, 1200], [292.5, 760], [300]]
    by_age = frame([[*ROWS[0][:3], 1225], [430, 1000, 1200], [390, 760], [300]], YEARS)
    by_year = pd.read_csv(path, index_col=0).set_axis(YEARS, axis=1)
    for call in (
        lambda: gr.read_triangle(path, dev_grain="Y"),
        lambda: tri.to_grain(dev_grain="Y"),
        lambda: gr.Triangle(by_age.set_axis([12, 24, 36, 48], axis=1), as_of="2024-09-30"),
        lambda: gr.Triangle(by_year, as_of="2024-09-30"),
    ):
        restated, text = said(call)
        assert "is short" in text and "interpolated" in text
        pd.testing.assert_frame_equal(
            restated.cumulative,
            frame(september, YEARS, [9, 21, 33, 45]),
            check_names=False,
        )
    earlier = quiet(gr.read_triangle, path, as_of="2023-12-31")
    assert earlier == gr.Triangle(frame(ROWS, YEARS, [1, 2, 3, 4])).as_of(2023)


def test_to_grain_adds_exposures_and_keeps_what_is_paid():
    table, _ = exact_payments("2021-01", "2024-08", [10] * 30)
    quarters = from_payments(table, grain="Q", exposure=[30] * 14 + [20])
    years = quarters.to_grain("Y")
    assert years.exposure.tolist() == [120, 120, 120, 80]
    assert_allclose(mack(years).by_origin().loss_ratio.iloc[0], 3600 / 120)
    narrow = gr.Triangle(quarters.cumulative.iloc[:, :6]).to_grain("Y")
    assert narrow.latest.sum() == quarters.cumulative.iloc[:, :6].ffill(axis=1).iloc[:, -1].sum()
    increments = quarters.incremental
    increments.iloc[1, 0] = np.nan
    gap = gr.Triangle(increments, cumulative=False).to_grain("Y").incremental
    assert gap.isna().equals(years.incremental.isna() | (gap.isna() & (gap.index == 2021)[:, None]))
    assert gap.iloc[0, 1:].equals(years.incremental.iloc[0, 1:])
    assert "first 6 months" in said(from_payments(table, grain="M").to_grain, "Y", year_end=6)[1]
    for options, words in (
        ({"grain": "M"}, "can't be split"),
        ({"dev_grain": "Y"}, "grain='Y' too"),
    ):
        with pytest.raises(gr.DataError, match=words):
            quarters.to_grain(**options)


def test_expressions_can_name_a_year_or_a_date_on_any_grain():
    tri = from_payments(exact_payments("2022-01", "2024-06", range(24, 0, -1))[0], grain="Q")
    fit = mack(tri)
    flows = fit.by_calendar(named=True).reserve
    assert flows.index[:3].tolist() == ["2024Q3", "2024Q4", "2025Q1"]
    assert fit.by_calendar().index[0] == 11 and "(2024Q3)" in str(fit.summary())
    for text in ("calendar_year == 2024", "calendar_date <= '2024-12-31'"):
        assert fit.estimate(text).mean == pytest.approx(flows.iloc[:2].sum())
    for text in ("origin_year == 2024", "origin_date >= '2024-01-01'"):
        assert fit.estimate(text).mean == pytest.approx(fit.by_origin().reserve.iloc[-2:].sum())
    dated = quiet(gr.GLM(tri, "C(dev) + I(calendar_date > '2023-06-30')").fit)
    assert dated.reserve == pytest.approx(
        quiet(gr.GLM(tri, "C(dev) + I(calendar > 6)").fit).reserve
    )


def test_the_users_own_names_come_before_the_new_columns():
    fit, origin_year = gr.GLM(TA).fit(), 2009  # noqa: F841
    assert fit.estimate("origin >= origin_year").mean == fit.estimate("origin >= 2009").mean
    own = pd.DataFrame({"origin": range(2001, 2011), "calendar_year": np.arange(10.0) ** 2})
    ours = gr.GLM(TA, "C(dev) + calendar_year", covariates=own).fit()
    assert ours.reserve == pytest.approx(gr.GLM(TA, "C(dev) + I((origin - 2001)**2)").fit().reserve)


@pytest.mark.parametrize(
    "options", [{"as_of": "soon"}, {"year_end": 13}, {"year_end": True}, {"kind": "reported"}]
)
def test_bad_options(options):
    with pytest.raises(gr.DataError, match=next(iter(options))):
        gr.Triangle(ROWS, **options)
