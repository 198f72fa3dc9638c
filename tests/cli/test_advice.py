"""The command spells the advice of a message as its own flags."""

import shlex

import pytest

import glmreserve as gr
from glmreserve.cli.advice import in_flags
from glmreserve.cli.arguments import parser
from glmreserve.notes import Call, Option, in_python, is_doubt, say, sentences
from glmreserve.warn import reading_doubt


@pytest.mark.parametrize(
    ("advice", "expected"),
    [
        (Option("tail"), "--tail"),
        (Option("year_end", 6), "--year-end 6"),
        (Option("sheet", 0), "--sheet 0"),
        (Option("table", 1), "--table 1"),
        (Option("as_of", "2024-09-30"), '--as-of "2024-09-30"'),
        (Option("cumulative", True), "--cumulative"),
        (Option("cumulative", False), "--incremental"),
        (Option("exposure", False), "--no-exposure"),
        (Option("by", ["line", "region", "class"]), "--by 'line' --by 'region' --by 'class'"),
        (Option("last", 5), "--option last=5"),
        (Option("process", "gamma"), '--bootstrap-option process="gamma"'),
        (Option("unheard_of", 1), "unheard_of=1"),
        (Call("earned()"), "glmreserve fit --earned"),
        (Call("to_grain()"), "to_grain()"),
    ],
)
def test_each_kind_of_advice(advice, expected):
    assert in_flags(say("Use {}.", advice)) == f"Use {expected}."


@pytest.mark.parametrize(
    ("name", "value"),
    [("transpose", False), ("dayfirst", False), ("tail", 1.05), ("by", ["a b", "c"])],
)
def test_advice_that_is_typed_in_gives_the_value_that_was_meant(name, value):
    typed = in_flags(say("{}", Option(name, value)))
    assert getattr(parser().parse_args(["fit", *shlex.split(typed)]), name) == value


def test_a_label_that_looks_like_advice_is_left_alone():
    note = say("Segment {} has no {exposure}.", "tail=long. In Python, too.")
    assert in_flags(note) == "Segment tail=long. In Python, too. has no --exposure."


def test_advice_for_python_alone_is_left_out():
    note = sentences("It is short.", in_python("to_grain() mends it."), say("Give {grain}."))
    assert in_flags(note) == "It is short. Give --grain."


def test_a_warning_keeps_its_category_and_its_topic():
    note = in_flags(reading_doubt(say("Give {cumulative}.", cumulative=False)))
    assert note.category is gr.DataWarning
    assert is_doubt(note)
