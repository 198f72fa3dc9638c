"""Following the advice of a refusal, as far as a program can."""

import re
from dataclasses import fields

import glmreserve as gr
from glmreserve import registry

MOST_CURES = 4  # in a row, by which time advice that goes in a circle has shown itself


def _cures_of_fit(refusal, make, method, changes):
    """List the fits that a refusal advises: with an option's value, or by another method."""
    options = {each.name for each in fields(getattr(gr, method))}
    for name, value in refusal._note.advice.items():
        if value is not None and name in options:
            yield method, changes | {name: value}
    for other in re.findall(r"(?:[Uu]se|or|, and)(?: a)? ([A-Z]\w+)\b(?!\()", str(refusal)):
        if other in registry.METHODS and other != method:
            yield other, {}


def follow_for_fit(refusal, make, method):
    """Follow the advice on a refused model. Tell whether it gave a fit, and fail on a circle.

    A cure may meet a refusal for another cause, whose own advice is then followed.
    """
    first_method = method
    waiting = [(refusal, method, {}, ())]
    has_circled = False
    while waiting:
        refusal, method, changes, before = waiting.pop(0)
        for other, options in _cures_of_fit(refusal, make, method, changes):
            try:
                make(None if other == first_method else other, **options)
            except gr.ReservingError as again:
                if str(again) in (*before, str(refusal)):
                    has_circled = True
                elif len(before) < MOST_CURES:
                    waiting.append((again, other, options, (*before, str(refusal))))
                if other != method and not list(_cures_of_fit(again, make, other, options)):
                    return False  # this one asks for a judgement, or for other data
            else:
                return True
    assert not has_circled, f"The advice of this refusal leads back to it: {refusal}"
    return False


def follow_for_call(refusal, fit, call, refitted, simulates):
    """Follow the advice on a refused call, and tell whether there was any to follow.

    `refitted` gives the like of `fit` where every loaded fit was fitted again at once. A year is
    simulated only if `simulates`.
    """
    text = str(refusal)
    if "Call refit() first" in text:
        fit = refitted()
    elif 'one_year(method="simulate")' in text and simulates:

        def call(fit):
            return fit.one_year("simulate", n=400, seed=1, progress=False)

    elif "Pass its bootstrap" in text:
        try:
            fit = fit.bootstrap(100, seed=1)
        except gr.ReservingError as other:
            return follow_for_call(
                other, fit, lambda x: call(x.bootstrap(100, seed=1)), refitted, simulates
            )
    else:
        return False
    try:
        call(fit)
    except gr.ReservingError as again:
        assert str(again) != text, f"The advice of this refusal leads back to it: {text}"
        follow_for_call(again, fit, call, refitted, simulates)
    return True
