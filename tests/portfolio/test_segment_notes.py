"""A segment's refusal or warning keeps its advice and its segment, and the table holds its text."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.notes import say
from glmreserve.warn import data_warning

pytestmark = pytest.mark.filterwarnings("ignore::glmreserve.ReservingWarning")


def refuse(triangle):
    raise gr.ModelError("It is too short.", say("Give {tail}.", tail=1.05))


def warn(triangle):
    fit = gr.ChainLadder(triangle).fit()
    return fit._noting(data_warning("It is odd.", say("Use {grain}.", grain="Q")))


FACTORIES = {"motor": refuse, "motor: fleet": warn, "home": gr.ChainLadder}


@pytest.fixture
def book():
    return gr.Portfolio(dict.fromkeys(FACTORIES, gr.datasets.load("taylor_ashe")))


def by_segment(notes):
    return {note.segment: note for note in notes if getattr(note, "segment", None)}


def test_the_summary_keeps_the_advice_of_each_segment(book):
    with ThreadPoolExecutor(2) as pool:
        threaded = book.fit(FACTORIES, executor=pool)
    table = book.fit(FACTORIES)
    for each in (table, threaded, pickle.loads(pickle.dumps(table))):
        notes = by_segment(each.summary().notes)
        assert notes == {
            "motor": "motor failed. It is too short. Give tail=1.05.",
            "motor: fleet": 'motor: fleet: It is odd. Use grain="Q".',
        }
        assert notes["motor"].advice == {"tail": 1.05}
        assert notes["motor: fleet"].advice == {"grain": "Q"}


def test_the_columns_hold_plain_text(book):
    table = book.fit(FACTORIES)
    assert table.error.tolist() == ["It is too short. Give tail=1.05.", "", ""]
    assert table.warnings.tolist() == ["", 'It is odd. Use grain="Q".', ""]
    assert {type(text) for text in (*table.error, *table.warnings)} == {str}


def test_one_warning_stands_for_the_segments_with_their_gravest_category(book):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        book.fit(warn)
    assert [each.category for each in caught] == [gr.DataWarning]


def test_a_refusal_of_the_whole_keeps_the_advice_of_the_first_segment(book):
    table = book.fit(refuse)
    for call in (
        table.total,
        lambda: gr.combine(table),
        lambda: gr.backtest(book, refuse, as_of=2008),
    ):
        with pytest.raises(gr.ModelError, match="No segment could be") as refusal:
            call()
        assert refusal.value._note.advice == {"tail": 1.05}


def test_a_sum_keeps_the_advice_of_the_segment_that_it_leaves_out(book):
    total = gr.combine(book.fit(FACTORIES))
    (note,) = (note for note in total.warnings if "leaves out" in note)
    assert note.advice == {"tail": 1.05}


def test_a_back_test_keeps_the_advice_of_its_warnings(book):
    result = gr.backtest(book, warn, as_of=2008, baseline=refuse)
    assert [note.advice for note in result.notes] == [{"grain": "Q"}, {"tail": 1.05}]


def test_refused_data_name_their_segment():
    rows = {
        "line": ["a", "a", "a", "b", "b"],
        "year": [2020, 2020, 2021, 2020, 2020],
        "lag": [1, 2, 1, 1, 1],
        "paid": [1.0, 2.0, 1.0, "x", "y"],
    }
    book = gr.Portfolio.from_long(
        pd.DataFrame(rows), by="line", origin="year", dev="lag", value="paid"
    )
    assert book.errors["b"].segment == "b"
