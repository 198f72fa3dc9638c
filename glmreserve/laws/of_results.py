"""The laws that one set of results can be held to. Each raises an `AssertionError` if broken.

They are numbered as in the manual. Call them with warnings kept quiet.
"""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from glmreserve.errors import ReservingError
from glmreserve.laws.answers import (
    QUESTIONS,
    Answers,
    answers_of,
    require,
    require_close,
    require_same,
    size_of,
)
from glmreserve.portfolio.combine import combine
from glmreserve.results.results import Results, SimulatedResults, public
from glmreserve.results.views.base import VIEWS, viewed
from glmreserve.review.roll_forward import roll_forward
from glmreserve.review.selection.model import select
from glmreserve.storage.files import load, save


def each_view(fit: Results) -> Iterator[tuple[str, Results]]:
    """Take an example of every registered view that the results allow."""
    for name, kind in VIEWS.items():
        with suppress(ReservingError):
            yield name, public(viewed(fit, kind.example(fit)))


# 1. It adds up.


def adds_up(fit: Results) -> None:
    """Origins, periods, cells and segments add up to the total, as does a value at 0%."""
    size = size_of(fit)
    origins = fit.by_origin()
    cells = fit.cells
    sums = {
        "origins": origins["reserve"].sum(),
        "calendar periods": fit.by_calendar()["reserve"].sum(),
        "future cells": cells["fitted"][cells["future"]].sum(),
    }
    if fit.segments:
        sums["segments"] = fit.by_segment()["reserve"].sum()
        sums["segments' own results"] = sum(fit[name].reserve for name in fit.segments)
    if "case" in origins:
        sums["case reserves and IBNR"] = (origins["case"] + origins["ibnr"]).sum()
    for name, total in sums.items():
        require_close(total, fit.reserve, f"The {name} don't add up to the reserve.", size)
    ultimates = origins["latest"] + origins["reserve"]
    require_close(origins["ultimate"], ultimates, "An ultimate isn't latest plus reserve.", size)
    _errors_add_up(fit, origins, size)


def _errors_add_up(fit: Results, origins: pd.DataFrame, size: float) -> None:
    total = [fit.reserve, fit.se]
    value = fit.present_value(0.0)
    require_close([value.mean, value.se], total, "A rate of 0 changes the figures.", size)
    twice = fit.estimate(2.0)
    fault = "Twice the cells isn't twice the total."
    require_close([twice.mean / 2, twice.se / 2], total, fault, size)
    if fit.segments:
        allocated = fit.by_segment()["allocated_se"]
        if fit.se > 0 and allocated.notna().all():
            require_close(allocated.sum(), fit.se, "The allocated errors don't add up.", size)
    else:  # a correlation holds between a book's segments, and not between their origins
        most = origins["se"].sum(skipna=False) * (1 + 1e-6) + 1e-6 * size
        require(not fit.se > most, "The total's error exceeds the sum of the origins'.")


def bridge_adds_up(before: Results, after: Results) -> None:
    """The bridge leads from the opening reserve to the closing one, in each origin."""
    size = size_of(after)
    table = roll_forward(before, after).by_origin()
    steps = table.drop(columns="closing").sum(axis=1, skipna=False)
    require_close(steps, table["closing"], "The bridge doesn't add up to its closing.", size)
    ends = table[["opening", "closing"]].sum()
    reserves = [before.reserve, after.reserve]
    require_close(ends, reserves, "The bridge doesn't end in the two reserves.", size)


# 3. A trivial step changes nothing.


def trivial_steps_change_nothing(fit: Results) -> None:
    """Selecting from one fit, combining one fit and multiplying by 1 leave every answer."""
    steps: dict[str, Callable[[], Results]] = {"Times 1": lambda: fit * 1}
    if not fit.segments:
        ones = fit._grid.by_origin(np.ones(fit._grid.shape[0]))
        steps["Times 1 in each origin"] = lambda: fit * ones
        steps["Selected alone"] = lambda: select({"only": fit})
        steps["Combined alone"] = lambda: combine({"only": fit})
    answers = answers_of(fit)
    for change, step in steps.items():
        expected = dict(answers)
        if change == "Combined alone" and fit._forecast.keeps_samples:
            del expected["risk_margin()"]  # loaded segments are added by formula, without samples
        try:
            same = step()
        except ReservingError as refusal:
            raise AssertionError(f"{change}, the results are refused: {refusal}") from None
        require_same(answers_of(same), expected, change, size_of(fit))


# 4. What is saved loads, and gives the same answer.


def saved_and_loaded(fit: Results) -> Results:
    """Pass results through a file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "results.json"
        save(fit, path)
        return load(path)


def _allow_for_pairing(found: Answers, expected: Answers, replicates: int) -> None:
    """Compare, and then drop, the errors for which a simulated book pairs its segments again.

    A loaded book has the correlation by formula, which differs by the Monte Carlo error.
    """
    for name in ("earned()", "actual_vs_expected()"):
        before, after = expected.get(name), found.get(name)
        if isinstance(before, pd.DataFrame) and isinstance(after, pd.DataFrame) and "se" in before:
            fault = f"Once loaded, {name} has another se."
            require_close(after["se"], before["se"], fault, share=3 / np.sqrt(replicates))
            expected[name] = before.drop(columns="se")


def survives_saving(
    fit: Results, more: Mapping[str, Callable[[Results], pd.DataFrame]] | None = None
) -> Results:
    """Loaded results answer as they did, to the usual questions and any `more`. Give them."""
    try:
        loaded = saved_and_loaded(fit)
    except ReservingError as refusal:
        raise AssertionError(f"The results don't pass through a file: {refusal}") from None
    questions = {**QUESTIONS, **(more or {})}
    expected = answers_of(fit, questions)
    found = answers_of(loaded, questions)
    if fit.segments and isinstance(fit, SimulatedResults):
        _allow_for_pairing(found, expected, len(fit.samples))
    require_same(found, expected, "Once loaded", size_of(fit))
    require(loaded.triangle == fit.triangle, "Once loaded, the triangle is another.")
    require(loaded.notes == fit.notes, "Once loaded, the notes are others.")
    require(list(loaded.tables) == list(fit.tables), "Once loaded, the tables are others.")
    return loaded


def refits_the_same(fit: Results, loaded: Results, share: float = 1e-6) -> None:
    """The recipe in a file gives the results that were saved."""
    refit = loaded.refit()  # type: ignore[attr-defined]
    questions = {name: QUESTIONS[name] for name in ("total", "by_origin()")}
    expected = answers_of(fit, questions)
    change = "Fitted again from a file"
    require_same(answers_of(refit, questions), expected, change, size_of(fit), share=share)


# 6. Every call answers, or refuses with a ReservingError.

CALLS: dict[str, Callable[[Results], object]] = {
    "summary()": lambda fit: (str(fit.summary()), fit.summary()._repr_html_()),
    "tables": lambda fit: (fit.tables, fit.completed, fit.params, repr(fit)),
    "predict()": lambda fit: fit.predict(),
    "pattern": lambda fit: (fit.pattern, fit.pattern_at([3, 15, 40])),
    "residuals()": lambda fit: fit.residuals(),
    "check()": lambda fit: fit.check(),
    "regression": lambda fit: fit.regression,
    "update()": lambda fit: fit.update(),
    "bootstrap()": lambda fit: fit.bootstrap(50, seed=0),
    "one_year()": lambda fit: fit.one_year(),
    "risk_margin()": QUESTIONS["risk_margin()"],
    "estimate()": lambda fit: fit.estimate("dev == 2"),
}


def refusals_of(
    fit: Results, calls: Mapping[str, Callable[[Results], object]] = CALLS
) -> dict[str, ReservingError]:
    """Make each call, and give the refusals. Any other exception breaks the law."""
    refusals = {}
    for name, call in calls.items():
        try:
            call(fit)
        except ReservingError as refusal:
            refusals[name] = refusal
        except Exception as error:
            fault = f"{name} raises {error!r}, where it should answer or refuse."
            raise AssertionError(fault) from error
    return refusals
