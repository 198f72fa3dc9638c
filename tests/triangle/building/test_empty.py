"""Tables in which a column, a valuation or every amount to date is empty."""

import warnings

import pandas as pd
import pytest

import glmreserve as gr


@pytest.mark.parametrize("header", ["valuation", "payment date", "dev"])
def test_a_file_with_an_empty_column_is_refused(header):
    with pytest.raises(gr.DataError, match=f"'{header}' is empty in row 2, 3 and 4"):
        gr.read_triangle(f"origin,{header},paid\n2019,,1\n2020,,3\n2021,,4")


@pytest.mark.parametrize("blank", [None, "", " "])
def test_a_table_with_an_empty_column_is_refused(blank):
    table = pd.DataFrame({"o": [2010, 2011], "v": blank, "x": [4, 5]})
    with pytest.raises(gr.DataError, match="'v' is empty in row 0 and 1"):
        gr.Triangle.from_long(table, origin="o", valuation="v", value="x")


def test_a_claim_may_be_blank_at_the_last_age():
    table = pd.DataFrame({"o": 2010, "d": [3, 9], "x": [4, None], "claim_id": "a"})
    with pytest.warns(gr.DataWarning, match="Claim a has a row with no amount"):
        triangle = gr.Triangle.from_long(table, origin="o", dev="d", value="x")
    assert triangle.latest.to_dict() == {2010: 4}


def test_increments_that_give_no_amount_to_date_are_refused():
    table = pd.DataFrame([[7, 75]], ["1997-04"], ["1998-03-31", "1998-06-30"])
    with pytest.raises(gr.DataError, match="lacks its first increments"):
        gr.Triangle(table, cumulative=False)


def test_increments_that_are_left_out_are_named():
    origins = ["1997-12", "1998-01", "1998-02", "1998-03"]
    table = pd.DataFrame([[7, 75], [3, 4], [1, 2], [5, 6]], origins, ["1998-03-31", "1998-06-30"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gr.Triangle(table, cumulative=False)
    assert any("Origin 1997-12 lacks an increment" in str(x.message) for x in caught)
