"""Tables whose cells are dated by their valuations."""

import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import RAA, ROWS_RESERVE, mack
from tests.triangle.examples import YEARS, by_valuation, from_valuations, observed_rows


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
    rows = observed_rows(RAA).assign(seen=lambda t: t.calendar.map(stamp))
    tri = gr.Triangle.from_long(rows, origin="origin", valuation="seen", value="cumulative")
    assert tri == RAA
    assert tri.as_of(1988) == tri.as_of("1988-12-31") == RAA.drop_diagonals(2)


def test_columns_headed_by_valuation_year():
    wide = observed_rows(RAA).pivot(index="origin", columns="calendar", values="cumulative")
    assert gr.Triangle(wide) == gr.Triangle(wide.fillna(0)) == RAA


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
