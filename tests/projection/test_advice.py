"""The chain ladder's notes hold their advice and their cells as values."""

import pytest

import glmreserve as gr
from tests.helpers import TA, edited, mack


def warning_with(words, fit):
    (note,) = (note for note in fit.warnings if words in note)
    return note


def test_a_negative_cumulative_names_its_cell_and_the_exclusion_that_cures_it():
    triangle = edited(TA, (2003, 1, -5.0), cumulative=True)
    note = warning_with("is negative", mack(triangle))
    assert note.cells == ((2003, 1),)
    assert not mack(triangle, **note.advice).warnings


def test_a_factor_that_is_not_positive_advises_a_selection():
    triangle = edited(TA, (2001, 10, -5.0), cumulative=True)
    assert warning_with("is not positive", mack(triangle)).advice == {"factors": None}


def test_the_cumulative_bootstrap_advises_macks():
    with pytest.warns(gr.AssumptionWarning, match="estimation error only"):
        simulated = mack(TA).bootstrap(50, seed=1, method="cumulative")
    assert warning_with("estimation error only", simulated).advice == {"method": "mack"}
