"""What results say of an origin that isn't over: its whole reserve, and that of claims so far."""

from collections.abc import Iterable

import numpy as np

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.notes import Call, Topic, changed, is_on, say, sentences
from glmreserve.results.basis import Basis
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.warn import assumption_warning


def earned_reserve(grid: Grid, mean: Array) -> float:
    """Give the reserve, less each origin's ultimate times its share that is still to come."""
    running = grid.unearned > 0
    ultimates = grid.latest + grid.filled(mean).sum(axis=1)
    return float(mean.sum() - grid.unearned[running] @ ultimates[running])


def first_running(grid: Grid) -> int:
    """Give the row of the first origin that isn't over."""
    return int(np.argmax(grid.unearned > 0))


def _state(grid: Grid) -> str:
    """Say how far the origins that aren't over have run."""
    running = grid.origins[grid.unearned > 0]
    if isinstance(grid, Stack):
        return f"Origin {listed(running, 3)} isn't over at {grid.valuation}."
    row = first_running(grid)
    if grid.unearned[row] == 1:
        return f"Origin {listed(running)} has not begun at {grid.valuation}."
    months = f"{grid.elapsed[row] * grid.origin_months:.3g} of its {grid.origin_months} months"
    return f"Origin {label(grid.origins[row])} has run {months} at {grid.valuation}."


def earning_notes(basis: Basis, mean: Array) -> list[str]:
    """Say what a reserve covers, where an origin isn't over."""
    grid = basis.grid
    if grid.is_over:
        return []
    state = _state(grid)
    if basis.is_earned:
        meaning = "Only that share of its ultimate counts here."
        return [changed(sentences(state, meaning, basis.exposure_remark), _topic=Topic.EARNING)]
    meaning = say(
        "The {} of {} covers the whole period, claims yet to occur included. For those that have "
        "occurred it is {}: use {}.",
        basis.noun,
        number(mean.sum()),
        number(earned_reserve(grid, mean)),
        Call("earned()"),
    )
    text = sentences(state, meaning, basis.exposure_remark)
    if grid.unearned[first_running(grid)] == 1:  # a future origin was plainly asked for
        return [changed(text, _topic=Topic.EARNING)]
    general = assumption_warning(
        state,
        f"The {basis.noun} covers the whole period, claims yet to occur included, and the earned "
        "one those that have occurred.",
        basis.exposure_remark,
    )
    return [changed(assumption_warning(text), _topic=Topic.EARNING, _general=general)]


def without_earning(notes: Iterable[str]) -> list[str]:
    """Leave out what another fit said of its own earned share."""
    return [note for note in notes if not is_on(Topic.EARNING, note)]
