"""Triangles by age, dated by their labels, by `as_of` and by `year_end`."""

import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import CASES, ROWS, frame, mack, said
from tests.triangle.examples import YEARS, by_valuation, from_valuations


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


@pytest.mark.parametrize(
    "options", [{"as_of": "soon"}, {"year_end": 13}, {"year_end": True}, {"kind": "reported"}]
)
def test_bad_options(options):
    with pytest.raises(gr.DataError, match=next(iter(options))):
        gr.Triangle(ROWS, **options)
