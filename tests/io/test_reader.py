import csv
import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glmreserve as gr
from tests.helpers import (
    TA,
    quarterly,
    quiet,
    triangles,
)

ROWS = [[1038.5, 1500, 1750], [990, 1400.25], [1200]]
CLEAN = gr.Triangle(gr.Triangle(ROWS).cumulative.set_axis([2019, 2020, 2021]))
BODY = "2019,1038.5,1500,1750\n2020,990,1400.25,\n2021,1200,,\n"
WIDE = "origin,1,2,3\n" + BODY
CELLS = [(2019 + i, j + 1, x) for i, row in enumerate(ROWS) for j, x in enumerate(row)]


def long(header, line="{0},{1},{2}"):
    return "\n".join([header, *(line.format(*cell, cell[0] + cell[1] - 1) for cell in CELLS)])


def refused(text, words, **options):
    with pytest.raises(gr.DataError, match=words):
        gr.read_triangle(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        WIDE.replace("\n", "\r\n"),
        WIDE.replace("\n", "\r"),
        WIDE.replace(",", "\t"),
        WIDE.replace(",", " , "),
        "sep=;\n" + WIDE.replace(",", ";").replace(".", ","),
        BODY,
        ",1,2,3\n" + BODY,
        "AY,1st,2nd,3rd\n" + BODY,
        "AY,1,2,3+\n,£000,£000,£000\n" + BODY,
        "AY,1,2,3\n,C0010,C0020,C0030\n" + BODY + "Végösszeg,1,2,3",
        "Paid, not incremental, in 12-month increments\n" + WIDE,
        *(
            f"{x}\nAY,1,2,3\n2019,1038.5,461.5,250\n2020,990,410.25\n2021,1200"
            for x in (
                "not cumulative",
                "nicht kumuliert",
                "no acumulados",
                "Triangle décumulé",
                "Nem kumulált",
            )
        ),
        "AY,2019Q4,2020Q4,2021Q4\n,(1),(2),(3)\n2019,1038.5,1500,1750\n2020,XXX,990,1400.25\n2021,,,1200",
        "AY,1E+00,2.0e+00,3.0e+00\n" + BODY,
        WIDE.replace("2019", "43466").replace("2020", "43831").replace("2021", "44197"),
        '"1","2","3"\n' + BODY,
        "AY,Dev 1,Dev 2,Dev 3\n" + BODY,
        "AY,2019,2020,2021\n2019,1038.5,1500,1750\n2020,,990,1400.25\n2021,,,1200",
        "AY,3,2,1\n2021,,,1200\n2020,,1400.25,990\n2019,1750,1500,1038.5",
        "Motor, paid\nAs at 31 December 2021\n\n,Development year\nAccident year,1,2,3\n" + BODY,
        "Accident,Development,,\nyear,1,2,3\n" + BODY,
        "dev,1,2,3\norigin,,,\n" + BODY,
        "AY,12,24,36\n,1,2,3\n" + BODY,
        WIDE + "Total,3228.5,2900.25,1750\n\nSource: ledger\n2021 is provisional, see note 3",
        WIDE + ",3228.5,2900.25,1750",
        ",,\n" + "".join(f",{x.replace(',', ',,', 1)},\n\n" for x in WIDE.split()),
        ",origin,1,2,3\n" + "".join(f"{k},{x}\n" for k, x in enumerate(BODY.split())),
        "AY,1,2,3,Latest,Ultimate,Total 2021\n" + BODY.replace("\n", ",5000,6000,7000\n"),
        "AY,1,2,3,\n2019,1038.5,1500,1750,1750\n2020,990,1400.25,,1400.25\n2021,1200,,,1200",
        *(WIDE.replace("\n20", f"\n{x}20") for x in ("AY", "UW ")),
        "AY,1,2,3\n" + "".join(f"{x[:4]}-01-01{x[4:]}\n" for x in BODY.split()),
        "AY,1,2,3\n" + "".join(f"31/12/{x}\n" for x in BODY.split()),
        *(
            f"AY,1,2,3\n2019,1038.5,1500,1750\n2020,990,1400.25,{x}\n2021,1200,{x},{x}"
            for x in ("-", "NA", "#N/A", "0", "0.00")
        ),
        "Incremental paid\nAY,1,2,3\n2019,1038.5,461.5,250\n2020,990,410.25,0\n2021,1200,0,0",
        long("origin,dev,paid"),
        long(" Accident_YEAR , Lag ,Paid Loss"),
        long("UW year,age,amount") + "\nTotal,,7878.75\nSource: ledger",
        long("AccidentYear,DevelopmentYear,DevelopmentLag,CumPaidLoss", "{0},{3},{1},{2}"),
        long("AY,valuation,paid", "{0},{3}-12-31,{2}"),
        long("Accident,Development,Paid\nyear,year,amount"),
        long("Motor paid\n\n,Accident year,Lag,Paid\n,,,EUR", "7,{0},{1},{2}"),
        long("Anfalljahr,Abwicklungsjahr,Zahlungen"),
        long("Année de survenance,Année de développement,Montant"),
        long("Año de ocurrencia,Desarrollo,Importe"),
        long("Év,Kifutási év,Összeg"),
        long("事故年度,経過年数,支払保険金", "{0}年度,{1}年目,{2}"),
        long("事故年,进展年,已付赔款"),
        "\n".join(["origin,dev,paid", *long("").split()[::-1]]),
    ],
)
def test_every_form_gives_the_clean_triangle(text):
    assert gr.read_triangle(text) == CLEAN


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
    path.write_bytes(long(header, "{0};{1};{2}").encode(encoding))
    tri = gr.read_triangle(path)
    assert tri == CLEAN and all(name in tri.source["columns used"] for name in header.split(";"))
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
    refused(f"AY;1;2\n2019;700;900\n2020;{text};", "Row 3 of column '1' holds")


def test_a_convention_that_the_file_leaves_open():
    text = "AY;1;2\n2019;1.038;1.500\n2020;1.200;"
    refused(text, "decimal=")
    assert gr.read_triangle(text, decimal=",").latest.tolist() == [1500, 1200]
    assert gr.read_triangle(text.replace(";", ",")).latest.tolist() == [1.5, 1.2]
    with pytest.warns(gr.ReservingWarning, match="decimal="):
        assert gr.read_triangle(text.replace(";", "\t").replace(".", ",")).latest.tolist() == [
            1500,
            1200,
        ]
    refused("AY;1;2\n2019;1,5;2.5\n2020;1;", "mix conventions")


@pytest.mark.parametrize(
    "origins, ages, labels, devs",
    [
        ("2019/20 2020/21", "0,1", ["2019/20", "2020/21"], [0, 1]),
        ("2019Q4 2020Q1", "3m,6m", ["2019Q4", "2020Q1"], [3, 6]),
        ("2019-12 2020-01", "1,2", ["2019-12", "2020-01"], [1, 2]),
        ("30/09/2019 31/12/2019", "3,6", ["2019Q3", "2019Q4"], [3, 6]),
        ("2019 2020", "12 months,24 months", [2019, 2020], [12, 24]),
    ],
)
def test_labels(origins, ages, labels, devs):
    text = "AY,{}\n{},5,7\n{},6,".format(ages, *origins.split())
    table = gr.read_triangle(text).cumulative
    assert table.index.tolist() == labels and table.columns.tolist() == devs


def test_origins_in_words_newest_first():
    assert gr.read_triangle("x,1,2,3\nC,5\nB,6,7\nA,4,5,6").latest.to_dict() == {
        "A": 6,
        "B": 7,
        "C": 5,
    }


def test_exposure_and_the_record_of_the_reading():
    text = (
        "Paid\n\nAY;Earned premium;1;2;Total\n2019;2.000,5;5;7;12\n2020;2.100;6;;6\nSumme;;11;7;18"
    )
    tri = gr.read_triangle(io.BytesIO(text.encode()))
    assert tri.exposure.tolist() == [2000.5, 2100]
    assert tri.source == {
        "file": "open file",
        "encoding": "utf-8",
        "separator": "semicolon",
        "decimal mark": "comma",
        "amounts": "cumulative",
        "layout": "wide",
        "columns used": "origin 'AY', exposure 'Earned premium', development '1' to '2'",
        "columns skipped": "'Total'",
        "rows skipped": "1 and 6",
    }
    assert gr.read_triangle(text, exposure=False).exposure is None
    assert gr.read_triangle(text, exposure={2020: 2, 2019: 1}).exposure.tolist() == [1, 2]


def test_zeros_above_the_diagonal_stay():
    tri = gr.read_triangle("AY,1,2,3\n2019,9,4,0\n2020,8,0,0\n2021,0,0,0", cumulative=False)
    np.testing.assert_array_equal(tri.incremental, [[9, 4, 0], [8, 0, np.nan], [0, np.nan, np.nan]])


@pytest.mark.parametrize("cumulative", [True, False])
@pytest.mark.parametrize("ages", [range(3, 64, 3), range(1, 22)])
def test_zeros_under_a_quarterly_staircase(ages, cumulative):
    table = (quarterly().cumulative if cumulative else quarterly().incremental).set_axis(
        ages, axis=1
    )
    clean = gr.read_triangle(table.to_csv(), cumulative=cumulative)
    assert gr.read_triangle(table.fillna(0).to_csv(), cumulative=cumulative) == clean


@pytest.mark.parametrize(
    "text, options, words",
    [
        (TA.incremental.to_csv(), {}, "cumulative=False"),
        (TA.cumulative.to_csv(), {"cumulative": False}, "cumulative=True"),
        (TA.cumulative.set_axis(range(1, 11)).T.rename_axis("x").to_csv(), {}, "transpose=True"),
        ("AY,1,2,3\n2019,100,180,210\n2020,110,200,0\n2021,125,5,0", {}, "all but vanishes"),
        ("AY,1,2,3\nPrior,9,9,9\n" + BODY, {}, "'Prior' holds several"),
        (
            "AY,1,2,3,Premium rate change\n" + BODY.replace("\n", ",1.02\n"),
            {},
            "change' is not used",
        ),
        (long("AY,Payment year,Paid", "{0},{3},{2}"), {}, "suggests each period's"),
        (WIDE.replace("1400.25", "-"), {}, "origin 2020, development 2.*read as unknown"),
        ("AY,1,2,3,Budget\n" + BODY.replace("\n", ",9\n"), {}, "'Budget' is not used"),
        (WIDE + "\nRatios,1-2,2-3\n2019,1.4,1.1\n2020,1.4", {}, "stand apart"),
    ],
)
def test_doubts_are_warned_of_once_and_reach_the_fit(text, options, words):
    with pytest.warns(gr.ReservingWarning) as caught:
        tri = gr.read_triangle(text, **options)
    said = [str(w.message) for w in caught]
    assert pd.Series(said).str.contains(words).sum() == 1
    assert set(said) <= set(quiet(gr.ChainLadder(tri).fit).warnings)


def test_a_transposed_table():
    text = "Paid\n" + CLEAN.cumulative.T.to_csv() + "Total,1,2,3"
    refused(text, "transpose=True")
    assert gr.read_triangle(text, transpose=True) == CLEAN


@pytest.mark.parametrize(
    "text, words",
    [
        ("\n\n", "empty"),
        ("a,b\nc,d", "No table was found"),
        ("one\ntwo", "sep="),
        ("origin,1,2,3\n", "No table|No amounts"),
        (WIDE + "\nIncurred\n" + WIDE, "row 1 and 7. Choose one with table="),
        (WIDE.replace("2021", "2O21"), "'2O21'"),
        (WIDE.replace("2020", ""), "Row 3 has amounts and no origin"),
        (WIDE.replace("2021", "20021"), "20021"),
        (WIDE.replace("1750", "1,750"), "Row 2 has a figure under no header"),
        (WIDE.replace("990", '"990'), "quotation mark"),
        (WIDE.replace("n,1", "n,l"), "under 'l', which is no age"),
        (WIDE.replace("n,1", "n,"), "under no header"),
        (WIDE.replace("2021", "Current year"), "'Current year'"),
        ("AY;1;2;3\n2021;101,125;151,875;162\n2022;111,234;161,912\n2023;121,301", "decimal="),
        ("x,1,2\n2022,9,12\nQ3,4,6\nQ4,5,6\n2023,3\nQ1,3\nQ2,1\nQ3,1", "mix periods"),
        ("LoB,AY,1,2\na,2019,1,2\nb,2019,3,4", "by="),
        ("AY,1,2,1,2\n2019,1,2,3,4", "side by side"),
        (
            long("origin,dev,paid,incurred", "{0},{1},{2},{2}"),
            "'paid' and 'incurred'. Choose one with value=",
        ),
        (long("AY,UW year,dev,paid", "{0},{0},{1},{2}"), "origin="),
        (long("origin,dev,paid") + "\n2019,1,5", "duplicates="),
        (long("origin,dev,paid") + "\n2022,,5", "'dev' is empty in row 8"),
        (long("origin,dev,paid").replace("1750", "1,750"), "no header"),
    ],
)
def test_refusals(text, words):
    refused(text, words)


def test_options_settle_what_headers_dont():
    assert gr.read_triangle(long("a,b,c"), origin="A", dev="b") == CLEAN
    assert gr.read_triangle("x,1,2\n2000,1,2\n\nPaid\n" + WIDE, table=2) == CLEAN
    assert gr.read_triangle(WIDE.replace(",", "   "), sep=" ") == CLEAN
    assert gr.read_triangle(CLEAN.to_long().to_csv(), value="incremental") == CLEAN
    refused("no such file.csv", "can't be opened")
    refused(CLEAN.cumulative, "For a DataFrame")


def payments(form, header="Claim ID,Accident date,Payment date,Amount"):
    rows = [
        ((2019, 3, 14), (2019, 5, 2), 10),
        ((2019, 3, 14), (2020, 2, 1), 5),
        ((2020, 1, 20), (2020, 12, 30), 7),
    ]
    lines = [
        f"{k},{dt.date(*a):{form}},{dt.date(*b):{form}},{x}" for k, (a, b, x) in enumerate(rows)
    ]
    return "\n".join([header, *lines])


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", "%Y/%m/%d 10:30"]
)
def test_transactions(form):
    tri = gr.read_triangle(payments(form))
    assert tri.latest.to_dict() == {2019: 15, 2020: 7} and tri.source["layout"] == "transactions"


def test_a_running_total_into_the_future():
    with pytest.warns(gr.ReservingWarning, match="repeats its last amount"):
        assert gr.read_triangle(TA.cumulative.ffill(axis=1).to_csv()) == TA


@pytest.mark.parametrize("ages", ["N;N+1;N+2", "当年度;1年後;2年後", "0-12;12-24;24-36"])
def test_a_first_age_in_other_words(ages):
    tri = gr.read_triangle(f"AY;{ages}\n" + BODY.replace(",", ";"))
    np.testing.assert_array_equal(tri.cumulative, CLEAN.cumulative)


def test_a_development_table_from_the_accounts():
    table = CLEAN.cumulative.T.set_axis(
        ["At end of accident year", "One year later", "2 years later"]
    )
    tri = gr.read_triangle(table.to_csv(), transpose=True)
    np.testing.assert_array_equal(tri.cumulative, CLEAN.cumulative)


def test_transactions_that_leave_doubt():
    refused(payments("%Y-%m-%d").replace("Amount", "Paid to date"), "amounts to date")
    text = "Loss date,Payment date,Amount\n03/04/2019,05/06/2019,1\n04/04/2019,12/12/2019,2"
    refused(text, "dayfirst=")
    assert gr.read_triangle(text, dayfirst=True).latest.tolist() == [3]
    with pytest.warns(gr.ReservingWarning, match="part of a period"):
        gr.read_triangle(payments("%Y-%m-%d").replace("2020-12", "2020-06"))
    refused("Loss date,Valuation,Paid\n2019-03-14,2019-12-31,1\n2019-05-02,2020-12-31,2", "layout=")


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
    flags=st.tuples(*[st.booleans()] * 4),
)
def test_random_conventions(
    tri, marks, sep, sign, currency, origin, future, encoding, ending, flags
):
    is_long, title, reverse, total = flags
    table = tri.cumulative.round(2).rename(lambda x: x + 2000)
    table.iloc[1, 0] *= -1

    def written(x):
        text = f"{abs(x):,.2f}".translate({44: marks[0].strip("_"), 46: marks[1]})
        return future if np.isnan(x) else currency.format(sign.format(text) if x < 0 else text)

    rows = [[origin.format(k), *map(written, row)] for k, row in table.iterrows()]
    rows = rows[::-1] if reverse else rows
    header = ["Accident year", *table.columns]
    if is_long:
        rows = [
            [row[0], age, x] for row in rows for age, x in zip(table.columns, row[1:], strict=True)
        ]
        header = ["Accident year", "Lag", "Paid"]
    rows = [*[["Motor, own damage"], []] * title, header, *rows, *[["Total", "", "1"]] * total]
    text = io.StringIO()
    csv.writer(text, delimiter=sep, lineterminator=ending).writerows(rows)
    assert gr.read_triangle(io.BytesIO(text.getvalue().encode(encoding))) == gr.Triangle(table)


def test_a_named_exposure_in_the_first_column_is_no_candidate_for_the_amounts():
    tri = gr.read_triangle(long("Vehicles,AY,Lag,Paid", "50,{0},{1},{2}"), exposure="Vehicles")
    assert tri.exposure.tolist() == [50] * 3 and tri.cumulative.equals(CLEAN.cumulative)
