"""What a reader must know of a test that refits a model on earlier data."""

from dataclasses import fields

import numpy as np

from glmreserve._text import listed
from glmreserve.model.base import Model
from glmreserve.notes import Topic, is_on
from glmreserve.results.results import Results
from glmreserve.warn import assumption_warning

# The endings of the options that hold figures which the user may have chosen with hindsight.
_JUDGED_ENDINGS = (
    "factors",
    "prior",
    "loss_ratio",
    "covariates",
    "pattern",
    "override",
    "_ratios",
    "_rates",
    "costs",
)
# Options that hold either such a figure, or the name of a rule that is applied again.
_NUMBER_OR_RULE = ("tail", "last_sigma", "credibility", "epsilon")


def _judged_options(model: Model[Results]) -> list[str]:
    """Name the options whose figures the user gave, and which a refit doesn't estimate again."""
    names = []
    for field in fields(model):
        if field.name.endswith(_JUDGED_ENDINGS):
            value = getattr(model, field.name)
            is_refitted = isinstance(value, Results) and not value.model._is_stored
            if value is not None and not is_refitted:
                names.append(field.name)
    for name in _NUMBER_OR_RULE:
        value = getattr(model, name, None)
        value = getattr(value, "curve", value)  # a `Tail` holds its factor or its rule there
        if not isinstance(value, str | None):
            names.append(name)
    return names


def hindsight_notes(model: Model[Results]) -> list[str]:
    """Say in which ways a refit on earlier data still draws on today's."""
    notes = []
    judged = _judged_options(model)
    if judged:
        notes.append(
            f"The figures given in {listed(judged)} are kept in every refit. If they were chosen "
            "with today's data in view, the test flatters the model."
        )
    data_notes = [note for triangle in model._triangles() for note in triangle._notes]
    if any(is_on(Topic.RESTATEMENT, note) for note in data_notes):
        notes.append(
            assumption_warning(
                "The triangle is restated from its latest diagonal, so the refits see the future, "
                "and are scored on amounts that were never observed. For a fair test, cut the "
                "original triangles with as_of, and restate those."
            )
        )
    return notes


def share_notes(fit: Results) -> list[str]:
    """Say, of a share such as ``fit * 0.8``, that the test is of the whole amounts."""
    if np.array_equal(fit._basis.shares, fit._unviewed._basis.shares):
        return []
    return [
        "The test is of the fit itself, before it is multiplied by a share, so the amounts are "
        "those of the whole triangle."
    ]


def view_notes(fit: Results) -> list[str]:
    """Say, of any view of a fit, that the test is of the fit behind it."""
    unviewed = fit._unviewed
    if unviewed is fit:
        return []
    notes = []
    after = fit._basis
    before = unviewed._basis
    if after.is_earned != before.is_earned or after.noun != before.noun:
        notes.append("The test is of the fit itself, before its earned or unpaid part is taken.")
    notes += share_notes(fit)
    return notes or ["The test is of the fit itself, before any view is taken of it."]
