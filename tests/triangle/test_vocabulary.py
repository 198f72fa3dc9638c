"""What headers and titles say of the amounts."""

import pytest

import glmreserve as gr
from tests.triangle.examples import CLEAN, WIDE


@pytest.mark.parametrize(
    "name, kind",
    [
        ("CumPaidLoss", "paid"),
        ("Zahlungen", "paid"),
        ("IncurLoss", "incurred"),
        ("Schadenaufwand", "incurred"),
        ("paid + case", "incurred"),
        ("reported_count", "count"),
        ("Number of claims paid", "count"),
        ("unpaid", None),
        ("paid to incurred", None),
        ("amount", None),
    ],
)
def test_the_kind_follows_from_the_column(name, kind):
    long = CLEAN.to_long().rename(columns={"cumulative": name})
    assert gr.Triangle.from_long(long, origin="origin", dev="dev", value=name).kind == kind
    assert gr.read_triangle(f"{name}\n{WIDE.to_csv()}").kind == kind
    assert gr.read_triangle(f"{name}\n{WIDE.to_csv()}", kind="paid").kind == "paid"
