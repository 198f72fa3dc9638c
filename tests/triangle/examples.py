"""Small tables that several tests of the triangle use."""

import pandas as pd

import glmreserve as gr
from tests.helpers import ROWS, frame

YEARS = [2021, 2022, 2023, 2024]
SMALL = [[100, 150, 175], [110, 168, None], [120, None, None]]
WIDE = frame(ROWS, pd.Index(range(2021, 2025), name="origin"), ["1", "2", "3", "4"])
CLEAN = gr.Triangle(WIDE)
LONG_KEYS = {"origin": "origin", "dev": "dev", "value": "cumulative"}


def observed_rows(tri):
    return tri.to_long().query("observed")


def by_valuation(origins, dates, rows=ROWS):
    cells = [(origins[i], dates[i + j], x) for i, row in enumerate(rows) for j, x in enumerate(row)]
    return pd.DataFrame(cells, columns=["origin", "at", "amount"])


def from_valuations(table, **options):
    return gr.Triangle.from_long(table, origin="origin", valuation="at", value="amount", **options)
