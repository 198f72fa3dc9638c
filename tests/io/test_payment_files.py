"""Files whose rows are single payments."""

import datetime as dt

import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import (
    CASES,
    exact_payments,
    mack,
    quiet,
    said,
)
from tests.io.samples import assert_refused


def three_payments(form, header="Claim ID,Accident date,Payment date,Amount"):
    """Write three payments, with their dates in a format of `strftime`."""
    rows = [
        (dt.date(2019, 3, 14), dt.date(2019, 5, 2), 10),
        (dt.date(2019, 3, 14), dt.date(2020, 2, 1), 5),
        (dt.date(2020, 1, 20), dt.date(2020, 12, 30), 7),
    ]
    lines = [f"{k},{loss:{form}},{paid:{form}},{x}" for k, (loss, paid, x) in enumerate(rows)]
    return "\n".join([header, *lines])


def payments_file(first="2021-01", last="2024-12", **columns):
    """Make a table of exact payments with some constant columns, and give what is unpaid."""
    payments, unpaid = exact_payments(first, last, [10.0] * 24)
    return pd.DataFrame({**columns, **payments}), unpaid


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", "%Y/%m/%d 10:30"]
)
def test_transactions(form):
    tri = gr.read_triangle(three_payments(form))
    assert tri.latest.to_dict() == {2019: 15, 2020: 7}
    assert tri.source["layout"] == "transactions"


def test_transactions_that_leave_doubt():
    assert_refused(three_payments("%Y-%m-%d").replace("Amount", "Paid to date"), "amounts to date")
    text = "Loss date,Payment date,Amount\n03/04/2019,05/06/2019,1\n04/04/2019,12/12/2019,2"
    assert_refused(text, "dayfirst=")
    assert gr.read_triangle(text, dayfirst=True).latest.tolist() == [3]
    with pytest.warns(gr.ReservingWarning, match="part of a period"):
        gr.read_triangle(three_payments("%Y-%m-%d").replace("2020-12", "2020-06"))
    assert_refused(
        "Loss date,Valuation,Paid\n2019-03-14,2019-12-31,1\n2019-05-02,2020-12-31,2", "layout="
    )


def test_payments_to_october():
    tri, text = said(gr.read_triangle, CASES / "payments_to_october.csv")
    assert "taken as 2024-10-31" in text
    assert tri.source["valuation"] == "2024-10-31"
    assert mack(tri).earned().reserve == pytest.approx(10 * sum(range(24)))


def test_every_segment_of_payments_stands_at_the_files_valuation():
    table, unpaid = exact_payments("2021-01", "2024-08", [10] * 20)
    old = table[table.payment_date < "2023-03"]
    text = pd.concat([table.assign(line="a"), old.assign(line="b")]).to_csv(index=False)
    book, words = said(gr.Portfolio.from_file, text, by="line")
    assert {tri.valuation_date for tri in book.values()} == {pd.Timestamp("2024-08-31")}
    assert words.count("taken as 2024-08-31") == 1
    assert quiet(book.fit, gr.ChainLadder).earned["a"] == pytest.approx(unpaid)


@pytest.mark.parametrize("first", ["", "C1,", "motor,", "7,"])
def test_payments_whose_first_row_has_no_amount(first):
    rows = ["2021-01-05,2021-02-07,", "2021-01-05,2021-03-07,5", "2021-01-05,2022-12-07,5"]
    header = "accident date,payment date,amount"
    if first:
        header = f"id,{header}"
    with pytest.raises(gr.DataError, match="'amount' is empty in row 2"):
        gr.read_triangle("\n".join([header, *(first + row for row in rows)]))


def test_payments_by_month_codes_with_a_premium():
    table, unpaid = exact_payments("2021-01", "2024-10", [10] * 24)
    codes = table.assign(premium=table.loss_date.dt.year - 1000)
    for name in ("loss_date", "payment_date"):
        codes[name] = table[name].dt.strftime("%Y%m")
    tri = quiet(gr.read_triangle, codes.to_csv(index=False), exposure="premium")
    assert mack(tri).earned().reserve == pytest.approx(unpaid)
    assert tri.exposure.tolist() == [1021, 1022, 1023, 1024]
    quarters = table.assign(payment_date=table.payment_date.dt.to_period("Q")).to_csv(index=False)
    with pytest.raises(gr.DataError, match='as_of="2024-09-30"'):
        gr.read_triangle(quarters, as_of="2024-10-31")


def test_a_list_of_payments_with_a_line_and_claim_numbers():
    table, unpaid = payments_file(line="motor", claim=0)
    table = table.assign(claim=table.index // 24 + 1, incurred=table.amount * 2)
    tri = gr.read_triangle(table.to_csv(index=False), value="amount")
    assert quiet(gr.ChainLadder(tri).fit).reserve == pytest.approx(unpaid)
    both = pd.concat([table, table.assign(line="home")]).to_csv(index=False)
    assert "by='line'" in said(gr.read_triangle, both, value="amount")[1]


def test_a_years_premium_on_quarterly_origins_gets_a_warning():
    text = payments_file(premium=4000)[0].to_csv(index=False)
    assert "divide it by 4" in said(gr.read_triangle, text, exposure="premium", grain="Q")[1]
    assert gr.read_triangle(text, exposure="premium").exposure.sum() == 16000


def test_a_book_that_stops_or_starts_within_a_year_gets_a_warning():
    table = payments_file("2019-01")[0]
    stopped = table[table.loss_date < "2023-04"].to_csv(index=False)
    assert "no claims after 2023-03" in said(gr.read_triangle, stopped)[1]
    assert not said(gr.read_triangle, stopped, grain="Q")[1]
    started = payments_file("2024-07")[0].to_csv(index=False)
    assert "first 6 months" in said(gr.read_triangle, started)[1]
    # Where first payments take half a year, the latest months have none for that reason alone.
    slow = exact_payments("2019-01", "2024-12", [1.0] * 24)[0]
    slow = slow[slow.payment_date > slow.loss_date + pd.Timedelta(days=180)]
    assert "no claims after" not in said(gr.read_triangle, slow.to_csv(index=False))[1]
