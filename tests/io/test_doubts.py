"""What the reader takes for the future, what it warns of, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from tests.helpers import (
    CASES,
    TA,
    mack,
    quarterly,
    quiet,
    said,
    upper,
)
from tests.io.samples import BODY, WIDE, assert_refused, long_text


def test_zeros_above_the_diagonal_stay():
    tri = gr.read_triangle("AY,1,2,3\n2019,9,4,0\n2020,8,0,0\n2021,0,0,0", cumulative=False)
    np.testing.assert_array_equal(tri.incremental, [[9, 4, 0], [8, 0, np.nan], [0, np.nan, np.nan]])


@pytest.mark.parametrize("cumulative", [True, False])
@pytest.mark.parametrize("ages", [range(3, 64, 3), range(1, 22)])
def test_zeros_under_a_quarterly_staircase(ages, cumulative):
    table = quarterly().cumulative if cumulative else quarterly().incremental
    table = table.set_axis(ages, axis=1)
    clean = gr.read_triangle(table.to_csv(), cumulative=cumulative)
    assert gr.read_triangle(table.fillna(0).to_csv(), cumulative=cumulative) == clean


def test_a_running_total_into_the_future():
    with pytest.warns(gr.ReservingWarning, match="repeats its last amount"):
        assert gr.read_triangle(TA.cumulative.ffill(axis=1).to_csv()) == TA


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
        (long_text("AY,Payment year,Paid", "{0},{3},{2}"), {}, "suggests each period's"),
        (WIDE.replace("1400.25", "-"), {}, "origin 2020, development 2.*read as unknown"),
        ("AY,1,2,3,Budget\n" + BODY.replace("\n", ",9\n"), {}, "'Budget' is not used"),
        (WIDE + "\nRatios,1-2,2-3\n2019,1.4,1.1\n2020,1.4", {}, "stand apart"),
    ],
)
def test_doubts_are_warned_of_once_and_reach_the_fit(text, options, words):
    with pytest.warns(gr.ReservingWarning) as caught:
        tri = gr.read_triangle(text, **options)
    messages = [str(warning.message) for warning in caught]
    assert pd.Series(messages).str.contains(words).sum() == 1
    assert set(messages) <= set(quiet(gr.ChainLadder(tri).fit).warnings)


def test_noisy_increments_are_asked_about():
    path = CASES / "noisy_increments.csv"
    assert "cumulative, or increments?" in said(gr.read_triangle, path)[1]
    assert mack(gr.read_triangle(path, cumulative=False)).reserve == pytest.approx(9211.5, abs=0.05)
    assert gr.read_triangle(path, cumulative=True).latest.iloc[0] == 600


def test_most_noisy_increments_are_asked_about():
    rng = np.random.default_rng(0)
    tables = [
        pd.DataFrame(upper(rng.uniform(200, 800, (8, 8))), range(2011, 2019)) for _ in range(40)
    ]
    texts = [said(gr.read_triangle, table.to_csv())[1] for table in tables]
    assert np.mean(["cumulative=False" in text for text in texts]) >= 0.95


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
            long_text("origin,dev,paid,incurred", "{0},{1},{2},{2}"),
            "'paid' and 'incurred'. Choose one with value=",
        ),
        (long_text("AY,UW year,dev,paid", "{0},{0},{1},{2}"), "origin="),
        (long_text("origin,dev,paid") + "\n2019,1,5", "duplicates="),
        (long_text("origin,dev,paid") + "\n2022,,5", "'dev' is empty in row 8"),
        (long_text("origin,dev,paid").replace("1750", "1,750"), "no header"),
    ],
)
def test_refusals(text, words):
    assert_refused(text, words)


def test_a_doubt_records_the_cells_that_it_names():
    tri = quiet(gr.read_triangle, WIDE.replace("1400.25", "-"))
    (note,) = [note for note in mack(tri).warnings if "No amount stands" in note]
    assert note.cells == ((2020, 2),)


def test_following_the_advice_of_a_doubt_gives_the_triangle():
    text = TA.cumulative.to_csv()
    misread = quiet(gr.read_triangle, text, cumulative=False)
    (note,) = [note for note in mack(misread).warnings if "look cumulative" in note]
    assert gr.read_triangle(text, **note.advice) == TA
