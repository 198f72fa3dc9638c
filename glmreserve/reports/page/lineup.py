"""Which fits the page shows, and in what order."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from glmreserve.errors import ReservingError
from glmreserve.notes import segment_name
from glmreserve.reports.fits import is_among, is_selection, selected_fits
from glmreserve.results.results import Results, public
from glmreserve.results.views.base import VIEWS, viewed

MOST_SEGMENTS = 12  # that are shown one by one, so that a large book's page can still be read


def selected_name(fits: Mapping[Any, Results]) -> Any:
    """Give the name of the first selection among some fits, or None if there is none."""
    return next((name for name, fit in fits.items() if is_selection(fit)), None)


def with_their_fits(fits: Mapping[Any, Results]) -> dict[Any, Results]:
    """Put the selections first, and add the fits that they were made from."""
    selections = {name: fit for name, fit in fits.items() if is_selection(fit)}
    shown = selections | dict(fits)
    for selection in selections.values():
        for name, fit in selected_fits(selection).items():
            if name not in shown and not is_among(fit, shown):
                shown[name] = _viewed_like(fit, selection)
    return shown


def _viewed_like(fit: Results, selection: Results) -> Results:
    """Take of a fit the views that were taken of its selection, so that the two compare.

    A view that would turn its figure into one of another kind, as IBNR into the unpaid, is left
    to the comparison. The fit's own section then shows what the method gave.
    """
    for step, options in selection._record.steps():
        if step in VIEWS:
            with suppress(ReservingError):
                view = public(viewed(fit, VIEWS[step](**options)))
                if view._basis.noun == fit._basis.noun:
                    fit = view
    return fit


def largest_segments(book: Results, notes: list[str]) -> dict[Any, Results]:
    """Give the segments that get a section of their own, and add to `notes` if some don't."""
    sizes = np.abs([estimate.mean for estimate in book._forecast.by_segment])
    if len(sizes) > MOST_SEGMENTS:
        notes.append(f"Only the {MOST_SEGMENTS} segments with the largest reserves have a section.")
    largest = np.argsort(-sizes)[:MOST_SEGMENTS]
    names = [book.segments[position] for position in np.sort(largest)]
    return {segment_name(name): book[name] for name in names}
