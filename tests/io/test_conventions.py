"""Encodings, separators and the ways to write a number."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glmreserve as gr
from tests.helpers import (
    triangles,
)
from tests.io.samples import CLEAN, assert_refused, long_text


@pytest.mark.parametrize(
    "encoding, header",
    [
        *((x, "Év;Lag;Paid") for x in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        ("cp1252", "Année de survenance;Délai;Réglé €"),
        ("cp1250", "Kár időszak;Kifutás;Összeg"),
        ("cp932", "事故年度;経過年数;支払保険金"),
        ("gbk", "事故年;进展年;已付赔款"),
    ],
)
def test_encodings(encoding, header, tmp_path):
    path = tmp_path / "paid.csv"
    path.write_bytes(long_text(header, "{0};{1};{2}").encode(encoding))
    tri = gr.read_triangle(path)
    assert tri == CLEAN
    assert all(name in tri.source["columns used"] for name in header.split(";"))
    with path.open("rb") as file:
        assert gr.read_triangle(file) == CLEAN


@pytest.mark.parametrize(
    "text, value",
    [
        ("1,038", 1038),
        ("1.038", 1038),
        ("1,038.5", 1038.5),
        ("1.038,5", 1038.5),
        ("1 038", 1038),
        ("1\xa0038,25", 1038.25),
        ("1\u202f038", 1038),
        ("1'038.5", 1038.5),
        ("12,34,567", 1234567),
        ("0,123", 0.123),
        ("(250)", -250),
        ("−250", -250),
        ("250-", -250),
        ("△250", -250),
        ("($1,038.50)", -1038.5),
        ("1.038,50 €", 1038.5),
        ("Fr. 1'038", 1038),
        ("１，０３８円", 1038),
        ("1.5E+06", 1.5e6),
        ("0", 0),
        ("1.000,-", 1000),
        ("1'000.–", 1000),
        ("1.000E+03", 1000),
    ],
)
def test_numbers(text, value):
    assert gr.read_triangle(f"AY;1;2\n2019;800;900\n2020;{text};").cumulative.iloc[1, 0] == value


@pytest.mark.parametrize(
    "text", ["12a", "1,2,3", "5%", "1²", "=1+1", "inf", "#DIV/0!", "--5", "1 2", "2019-01"]
)
def test_what_is_no_number_is_named(text):
    assert_refused(f"AY;1;2\n2019;700;900\n2020;{text};", "Row 3 of column '1' holds")


def test_a_convention_that_the_file_leaves_open():
    text = "AY;1;2\n2019;1.038;1.500\n2020;1.200;"
    assert_refused(text, "decimal=")
    assert gr.read_triangle(text, decimal=",").latest.tolist() == [1500, 1200]
    assert gr.read_triangle(text.replace(";", ",")).latest.tolist() == [1.5, 1.2]
    with pytest.warns(gr.ReservingWarning, match="decimal="):
        tri = gr.read_triangle(text.replace(";", "\t").replace(".", ","))
    assert tri.latest.tolist() == [1500, 1200]
    assert_refused("AY;1;2\n2019;1,5;2.5\n2020;1;", "mix conventions")


@settings(max_examples=150)
@given(
    tri=triangles(),
    marks=st.sampled_from([",.", ".,", " ,", "\xa0,", "'.", "_.", "_,"]),
    sep=st.sampled_from(",;\t"),
    sign=st.sampled_from(["-{}", "({})", "−{}", "{}-"]),
    currency=st.sampled_from(["{}", "€ {}", "{} Ft"]),
    origin=st.sampled_from(["{}", "AY{}", "{}-01-01", "31.12.{}"]),
    future=st.sampled_from(["", "-", "NA", "0"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "gb18030"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    is_long=st.booleans(),
    title=st.booleans(),
    reverse=st.booleans(),
    total=st.booleans(),
)
def test_random_conventions(
    tri,
    marks,
    sep,
    sign,
    currency,
    origin,
    future,
    encoding,
    ending,
    is_long,
    title,
    reverse,
    total,
):
    table = tri.cumulative.round(2).rename(lambda x: x + 2000)
    table.iloc[1, 0] *= -1

    thousands, decimal = marks
    to_local_marks = str.maketrans({",": thousands.strip("_"), ".": decimal})  # _ stands for none

    def written(amount):
        if np.isnan(amount):
            return future
        text = f"{abs(amount):,.2f}".translate(to_local_marks)
        if amount < 0:
            text = sign.format(text)
        return currency.format(text)

    rows = [[origin.format(k), *map(written, row)] for k, row in table.iterrows()]
    if reverse:
        rows.reverse()
    header = ["Accident year", *table.columns]
    if is_long:
        rows = [
            [row[0], age, x] for row in rows for age, x in zip(table.columns, row[1:], strict=True)
        ]
        header = ["Accident year", "Lag", "Paid"]
    rows = [header, *rows]
    if title:
        rows = [["Motor, own damage"], [], *rows]
    if total:
        rows.append(["Total", "", "1"])
    text = io.StringIO()
    csv.writer(text, delimiter=sep, lineterminator=ending).writerows(rows)
    assert gr.read_triangle(io.BytesIO(text.getvalue().encode(encoding))) == gr.Triangle(table)
