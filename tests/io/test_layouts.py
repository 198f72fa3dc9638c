"""The layouts and labels in which a triangle may be written."""

import io

import numpy as np
import pytest

import glmreserve as gr
from tests.io.samples import BODY, CLEAN, WIDE, assert_refused, long_text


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
        "AY,2019Q4,2020Q4,2021Q4\n,(1),(2),(3)\n"
        "2019,1038.5,1500,1750\n2020,XXX,990,1400.25\n2021,,,1200",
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
        long_text("origin,dev,paid"),
        long_text(" Accident_YEAR , Lag ,Paid Loss"),
        long_text("UW year,age,amount") + "\nTotal,,7878.75\nSource: ledger",
        long_text("AccidentYear,DevelopmentYear,DevelopmentLag,CumPaidLoss", "{0},{3},{1},{2}"),
        long_text("AY,valuation,paid", "{0},{3}-12-31,{2}"),
        long_text("Accident,Development,Paid\nyear,year,amount"),
        long_text("Motor paid\n\n,Accident year,Lag,Paid\n,,,EUR", "7,{0},{1},{2}"),
        long_text("Anfalljahr,Abwicklungsjahr,Zahlungen"),
        long_text("Année de survenance,Année de développement,Montant"),
        long_text("Año de ocurrencia,Desarrollo,Importe"),
        long_text("Év,Kifutási év,Összeg"),
        long_text("事故年度,経過年数,支払保険金", "{0}年度,{1}年目,{2}"),
        long_text("事故年,进展年,已付赔款"),
        "\n".join(["origin,dev,paid", *long_text("").split()[::-1]]),
    ],
)
def test_every_form_gives_the_clean_triangle(text):
    assert gr.read_triangle(text) == CLEAN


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
    assert table.index.tolist() == labels
    assert table.columns.tolist() == devs


def test_origins_in_words_newest_first():
    tri = gr.read_triangle("x,1,2,3\nC,5\nB,6,7\nA,4,5,6")
    assert tri.latest.to_dict() == {"A": 6, "B": 7, "C": 5}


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


def test_a_named_exposure_in_the_first_column_is_no_candidate_for_the_amounts():
    tri = gr.read_triangle(long_text("Vehicles,AY,Lag,Paid", "50,{0},{1},{2}"), exposure="Vehicles")
    assert tri.exposure.tolist() == [50] * 3
    assert tri.cumulative.equals(CLEAN.cumulative)


def test_a_transposed_table():
    text = "Paid\n" + CLEAN.cumulative.T.to_csv() + "Total,1,2,3"
    assert_refused(text, "transpose=True")
    assert gr.read_triangle(text, transpose=True) == CLEAN


def test_options_settle_what_headers_dont():
    assert gr.read_triangle(long_text("a,b,c"), origin="A", dev="b") == CLEAN
    assert gr.read_triangle("x,1,2\n2000,1,2\n\nPaid\n" + WIDE, table=2) == CLEAN
    assert gr.read_triangle(WIDE.replace(",", "   "), sep=" ") == CLEAN
    assert gr.read_triangle(CLEAN.to_long().to_csv(), value="incremental") == CLEAN
    assert_refused("no such file.csv", "can't be opened")
    assert_refused(CLEAN.cumulative, "For a DataFrame")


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
