"""Amounts to date of single claims."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import CASES, quiet, said
from tests.triangle.examples import CLEAN

CLAIMS = pd.read_csv(CASES / "closed_claim.csv")
CLAIM_KEYS = {"origin": "accident_year", "valuation": "valuation_date", "value": "paid_to_date"}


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
