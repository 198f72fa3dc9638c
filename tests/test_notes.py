"""A note is a string that keeps its category, its subject and its advice wherever it goes."""

import copy
import datetime as dt
import json
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import glmreserve as gr
from glmreserve import warn
from glmreserve.errors import naming
from glmreserve.notes import (
    Call,
    Note,
    Option,
    about,
    about_segment,
    changed,
    in_python,
    is_doubt,
    is_warning,
    respelled,
    say,
    sentences,
)
from tests.helpers import TA

CELLS = ((2001, 2), (2003, 4))
NAMED = "origin 2001, development 2; origin 2003, development 4"
AWKWARD_LABELS = ["{tail}", "{}", "{0}", "{", "}", "{{x}}", "tail=1.05", "In Python, no."]


def cells_note(cells=CELLS):
    names = "; ".join(f"origin {origin}, development {dev}" for origin, dev in cells)
    return changed(names, cells=cells)


def full_warning():
    return warn.data_warning(
        say("The amount is negative in {}.", cells_note()),
        say("Give {tail}, or use {}.", Call("earned()"), tail=1.05),
        in_python("to_grain() does the same."),
    )


def as_flag(piece):
    if isinstance(piece, Call):
        return f"<{piece.text}>"
    return f"--{piece.name} {piece.value_text}".strip()


def values_of(note):
    return str(note), note.category, note.segment, note.cells, note.advice, respelled(note, as_flag)


def issued(notes):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn.issue(notes)
    return caught


def test_a_note_is_its_text_to_the_user():
    note = say("Give {tail}.", tail=1.05)
    assert note == "Give tail=1.05."
    assert note in {"Give tail=1.05."}
    assert repr(note) == "'Give tail=1.05.'"
    assert json.dumps([note]) == '["Give tail=1.05."]'
    assert type(str(note)) is str


def test_plain_text_has_no_category_subject_or_advice():
    assert values_of(Note("Give tail=1.")) == ("Give tail=1.", None, None, (), {}, "Give tail=1.")


@pytest.mark.parametrize(
    "note, text, advice",
    [
        (say("Give {tail} a number."), "Give tail= a number.", {"tail": None}),
        (say("{grain}", grain="Q"), 'grain="Q"', {"grain": "Q"}),
        (say("{value!r}", value="paid"), "value='paid'", {"value": "paid"}),
        (say("{cumulative}", cumulative=False), "cumulative=False", {"cumulative": False}),
        (say("{last}", last=0), "last=0", {"last": 0}),
        (say("{sep}", sep=""), 'sep=""', {"sep": ""}),
        (say("{tail:.2f}", tail=1.0512), "tail=1.05", {"tail": 1.0512}),
        (say("{by}", by=["a", "b"]), "by=['a', 'b']", {"by": ["a", "b"]}),
        (say("{tail}", tail=np.float64(1.05)), "tail=1.05", {"tail": 1.05}),
        (say("{last}", last=np.int64(3)), "last=3", {"last": 3}),
        (say("{template}", template=1), "template=1", {"template": 1}),
        (say("{} is unknown.", Option("kind", "x")), 'kind="x" is unknown.', {"kind": "x"}),
        (say("{}", Option("as_of", 2020, "the year")), "as_of=the year", {"as_of": 2020}),
    ],
)
def test_a_keyword_reads_as_it_is_typed_and_is_kept_as_a_value(note, text, advice):
    assert note == text
    assert note.advice == advice


@pytest.mark.parametrize(
    "template, values",
    [
        ("{} and {}", (1, "b")),
        ("{1} before {0}, and {1} again", ("a", "b")),
        ("{:,.0f} is {:.1%}", (1234567.8, 0.256)),
        ("{!r} and {!r:>6}", ("a", "b")),
        ("{!r} and {:>6}", (Note("a"), Note("b"))),
        ("{!s:>6}", (None,)),
        ("{{literal}} {}", (2,)),
    ],
)
def test_other_fields_read_as_in_format(template, values):
    note = say(template, *values)
    assert note == template.format(*values)
    assert note.advice == {}


def test_a_field_without_a_value_is_an_error_as_in_format():
    with pytest.raises(IndexError):
        say("{} and {}", 1)


@pytest.mark.parametrize("label", AWKWARD_LABELS)
def test_a_label_is_never_taken_for_a_field_or_for_advice(label):
    inner = say("Origin {} is empty.", label)
    note = about_segment(label, sentences(say("{}", inner), label, say("Give {exposure}.")))
    assert note == f"{label}: Origin {label} is empty. {label} Give exposure=."
    assert note.advice == {"exposure": None}
    assert respelled(note, as_flag) == f"{label}: Origin {label} is empty. {label} Give --exposure."


def test_an_advised_value_may_hold_braces():
    assert say("Use {value}.", value="{paid}") == 'Use value="{paid}".'


def test_sentences_skips_the_empty_and_takes_a_separator():
    assert sentences("", "One.", Note(), "Two.", "") == "One. Two."
    assert sentences("a", say("{tail}"), separator="\n") == "a\ntail="
    assert sentences() == ""


def test_joining_warnings_gives_a_plain_remark():
    warning = full_warning()
    assert sentences(warning).category is None
    assert say("{}", warning).category is None
    assert warning.category is gr.DataWarning


def test_advice_and_cells_are_kept_through_nesting():
    inner = sentences(say("See {}.", cells_note()), say("Give {tail}.", tail=1.05))
    more_cells = cells_note(((2003, 4), (2005, 1)))
    outer = sentences(say("First: {}", inner), say("Then {} and {grain}.", more_cells, grain="Q"))
    assert outer.advice == {"tail": 1.05, "grain": "Q"}
    assert outer.cells == ((2001, 2), (2003, 4), (2005, 1))
    assert inner.cells == CELLS


def test_the_command_gets_its_own_spelling_and_no_advice_for_python():
    note = about_segment("motor", full_warning())
    problem = f"motor: The amount is negative in {NAMED}."
    assert (
        note == f"{problem} Give tail=1.05, or use earned(). In Python, to_grain() does the same."
    )
    spelled = respelled(note, as_flag)
    assert spelled == f"{problem} Give --tail 1.05, or use <earned()>."
    assert (spelled.category, spelled.segment, spelled.cells) == (gr.DataWarning, "motor", CELLS)
    assert respelled(spelled, as_flag) == spelled


@pytest.mark.parametrize(
    "texts, shown",
    [
        (["One.", in_python("a."), "Two."], "One. Two."),
        (["One.", in_python("a."), in_python("b.")], "One."),
        ([in_python("a."), "Two."], "Two."),
        ([in_python("a."), in_python("b."), "Two."], "Two."),
        ([in_python("a.")], ""),
    ],
)
def test_advice_for_python_leaves_no_gap(texts, shown):
    assert respelled(sentences(*texts), as_flag) == shown


def test_about_keeps_all_but_the_text_and_leaves_the_original():
    note = full_warning()
    before = values_of(note)
    named = about("Mack", note)
    assert named == f"Mack: {note}"
    assert (named.category, named.segment, named.cells) == (gr.DataWarning, None, CELLS)
    assert named.advice == {"tail": 1.05}
    assert values_of(note) == before
    assert about(2004, "Plain.") == "2004: Plain."


@pytest.mark.parametrize(
    "segment, name",
    [
        ("motor", "motor"),
        ("motor: fleet", "motor: fleet"),
        (("motor", 7), "motor, 7"),
        (0, "0"),
        (dt.datetime(2020, 3, 31), "2020-03-31"),
    ],
)
def test_a_segment_is_kept_as_its_label(segment, name):
    note = about_segment(segment, "It is thin.")
    assert note == f"{name}: It is thin."
    assert note.segment == segment
    assert about("Mack", note).segment == segment


def test_notes_that_read_alike_still_know_their_segments():
    motor = about_segment("motor", "fleet: It is thin.")
    fleet = about_segment("motor: fleet", "It is thin.")
    assert motor == fleet
    assert (motor.segment, fleet.segment) == ("motor", "motor: fleet")


def through_pickle(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("duplicate", [through_pickle, copy.copy, copy.deepcopy])
def test_a_copy_of_a_note_keeps_its_values(duplicate):
    note = about_segment(("motor", 7), warn.reading_doubt(full_warning()), issued=True)
    same = duplicate(note)
    assert values_of(same) == values_of(note)
    assert is_doubt(same)
    assert not issued([same])


@pytest.mark.parametrize("duplicate", [through_pickle, copy.deepcopy])
@pytest.mark.parametrize("kind", [gr.ReservingError, gr.DataError, gr.ModelError])
def test_a_copy_of_an_error_keeps_its_advice_and_cells(kind, duplicate):
    error = duplicate(kind(say("{} is empty.", cells_note()), say("Give {tail}.", tail=1.05)))
    assert type(error) is kind
    assert str(error) == f"{NAMED} is empty. Give tail=1.05."
    assert (error._note.advice, error._note.cells) == ({"tail": 1.05}, CELLS)


def test_an_error_of_plain_text_has_a_note_too():
    assert gr.DataError("No rows.")._note == "No rows."
    assert gr.DataError("No rows.", "", "Give some.").args == ("No rows. Give some.",)
    assert gr.DataError()._note == ""


@pytest.mark.parametrize("kind", [gr.DataError, gr.ModelError])
def test_naming_keeps_the_class_the_advice_and_the_cells(kind):
    with pytest.raises(kind) as refusal, naming("{book}"), naming("motor"):
        raise kind(say("{} is empty.", cells_note()), say("Give {exposure}."))
    note = through_pickle(refusal.value)._note
    assert note == f"{{book}}: motor: {NAMED} is empty. Give exposure=."
    assert (note.advice, note.cells) == ({"exposure": None}, CELLS)


def test_naming_leaves_other_errors_alone():
    with pytest.raises(ValueError, match="^no$"), naming("motor"):
        raise ValueError("no")


def test_a_refusal_of_the_package_records_its_cells_and_its_advice():
    with pytest.raises(gr.ModelError) as refusal:
        gr.GLM(TA).fit().estimate("1 / (calendar - 2018)")
    assert refusal.value._note.cells == ((2009, 10), (2010, 9))
    with pytest.raises(gr.ModelError) as refusal:
        gr.GLM(TA, "C(dev) + offset(origin)").fit()
    assert refusal.value._note.advice == {"offset": "np.log(exposure)"}


@pytest.mark.parametrize(
    "make, category",
    [
        (warn.data_warning, gr.DataWarning),
        (warn.reading_doubt, gr.DataWarning),
        (warn.assumption_warning, gr.AssumptionWarning),
        (warn.extrapolation_warning, gr.ExtrapolationWarning),
        (warn.convergence_warning, gr.ConvergenceWarning),
    ],
)
def test_a_warning_is_issued_once_in_its_category_from_the_users_line(make, category):
    note = make("It is odd.", say("Give {tail}."))
    assert is_warning(note)
    assert is_doubt(about("motor", note)) == (make is warn.reading_doubt)
    (caught,) = issued(["Plain.", say("A remark."), note, note])
    assert (caught.category, str(caught.message)) == (category, "It is odd. Give tail=.")
    assert caught.filename == __file__


def test_a_warning_is_issued_even_after_a_remark_that_reads_alike():
    note = warn.data_warning("It is odd.")
    assert len(issued(["It is odd.", note])) == 1


def test_what_was_issued_is_not_issued_again_under_any_name():
    note = full_warning()
    once = about_segment("motor", note, issued=True)
    assert not issued([once, about("Mack", once)])
    assert len(issued([note, about("Mack", note)])) == 2


def test_quiet_holds_only_within_its_block_and_its_thread():
    notes = [full_warning()]
    with ThreadPoolExecutor(1) as thread:
        thread.submit(int).result()  # started outside the block, so that it inherits nothing
        with warn.quietly():
            assert not issued(notes)
            assert thread.submit(issued, notes).result()
    with pytest.raises(KeyError), warn.quietly():
        raise KeyError
    assert issued(notes)


def test_one_warning_for_several_takes_the_gravest_category():
    mild = warn.extrapolation_warning("Far.")
    assert warn.gravest(["Plain.", mild, warn.data_warning("Odd.")]) is gr.DataWarning
    assert warn.gravest([warn.assumption_warning("Bold."), mild]) is gr.ExtrapolationWarning
    assert warn.gravest(["Plain."]) is gr.AssumptionWarning


def test_a_users_own_warning_keeps_its_category_or_becomes_an_assumption():
    class OwnWarning(gr.ConvergenceWarning):
        pass

    assert warn.note_of(OwnWarning("Slow {x}.")) == "Slow {x}."
    assert warn.note_of(OwnWarning("Slow.")).category is gr.ConvergenceWarning
    assert warn.note_of(UserWarning("Odd.")).category is gr.AssumptionWarning
