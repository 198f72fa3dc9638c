"""An origin that isn't over: its whole period's reserve, and that of the claims so far."""

from collections.abc import Iterable

import numpy as np

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.notes import Topic, changed, is_on
from glmreserve.results.specification import Specification
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.warn import assumption_warning


def earned_reserve(grid: Grid, mean: Array) -> float:
    """The reserve, less each origin's ultimate times its share that is still to come."""
    share = grid.unearned
    ultimate = grid.latest + grid.filled(mean).sum(axis=1)
    return float(mean.sum() - share[share > 0] @ ultimate[share > 0])


def _exposure_text(model: Specification, grid: Grid, row: int) -> str:
    """What was made of the origin's exposure."""
    if model._has_prior_ultimates:
        return " Its prior is taken as the whole period's."
    own = model._grid
    if own.exposure is None or (whole := model._whole_exposure(own)[row]) == own.exposure[row]:
        return ""
    if not np.isfinite(whole):
        return ""
    given, before = own.exposure[row], own.exposure[max(row - 1, 0)]
    text = f" Its exposure of {number(given)} is taken as earned to date"
    if not model._uses_exposure:
        return f"{text} in the loss ratio."
    like = row > 0 and abs(given - before) < abs(whole - before)
    hint = (
        f"It looks like a whole period's, beside {number(before)}: if so"
        if like
        else "If it is the whole period's"
    )
    return f"{text}, or {number(whole)} for the whole period. {hint}, give full_exposure=True."


def earning_notes(
    model: Specification, grid: Grid, mean: Array, noun: str, *, earned: bool
) -> list[str]:
    """Say what a reserve covers, where an origin isn't over."""
    if grid.is_over:
        return []
    share = grid.unearned
    row = int(np.argmax(share > 0))
    months = f"{grid.elapsed[row] * grid.origin_months:.3g} of its {grid.origin_months} months"
    state = f"Origin {label(grid.origins[row])} has run {months} at {grid.valuation}."
    if share[row] == 1:
        state = f"Origin {listed(grid.origins[share > 0])} has not begun at {grid.valuation}."
    exposure = "" if isinstance(grid, Stack) else _exposure_text(model, grid, row)
    if isinstance(grid, Stack):
        state = f"Origin {listed(grid.origins[share > 0], 3)} isn't over at {grid.valuation}."
        if model._uses_exposure and not model._has_whole_exposure:
            exposure = (
                " Its exposure is taken as earned to date. If it isn't, give full_exposure=True."
            )
    if earned:
        return [
            changed(
                f"{state} Only that share of its ultimate counts here.{exposure}",
                _topic=Topic.EARNING,
            )
        ]
    text = (
        f"{state} The {noun} of {number(mean.sum())} covers the whole period, claims yet to occur "
        f"included. For those that have occurred it is {number(earned_reserve(grid, mean))}: use "
        f"earned().{exposure}"
    )
    note = changed(assumption_warning(text), _topic=Topic.EARNING)
    note._general = assumption_warning(
        f"{state} The {noun} covers the whole period, claims yet to occur included, and the "
        f"earned one those that have occurred.{exposure}"
    )
    return [note if share[row] < 1 else changed(text, _topic=Topic.EARNING)]


def without_earning(notes: Iterable[str]) -> list[str]:
    """Notes, without what another fit said of its own earned share."""
    return [note for note in notes if not is_on(Topic.EARNING, note)]
