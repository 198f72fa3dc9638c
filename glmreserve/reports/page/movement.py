"""The part of the page that shows the movement since the last review."""

import os
from collections.abc import Mapping
from typing import Any

from glmreserve.notes import Topic, is_on
from glmreserve.reports.page.lineup import selected_name
from glmreserve.reports.page.markup import picture
from glmreserve.results.results import Results, named_fits
from glmreserve.review.roll_forward import roll_forward
from glmreserve.storage.files import load


def _last_review(previous: Any) -> Mapping[Any, Results]:
    """Give the last review's fits by name, from any file. Results that come alone have no name."""
    if isinstance(previous, str | os.PathLike):
        previous = load(previous)
    if isinstance(previous, Results):
        return {None: previous}
    return named_fits(previous)


def _is_ibnr(fit: Results) -> bool:
    return fit._basis.noun == "IBNR"


def _of_one_sort(fits: Mapping[Any, Results], are_books: bool) -> Mapping[Any, Results]:
    """Keep only the books, or only the other results. If there are none of those, keep all."""
    return {name: fit for name, fit in fits.items() if bool(fit.segments) == are_books} or fits


def _booked(earlier: Mapping[Any, Results], fits: Mapping[Any, Results]) -> tuple[Results, Any]:
    """Choose the last review's booked results, and the name of the fit that follows them.

    A book is followed by a book, if both reviews have one. Else on each side it is the selection.
    Without one it is a fit whose name both reviews have, or else the first. IBNR is followed by
    IBNR where that can be done.
    """
    are_books = all(any(fit.segments for fit in each.values()) for each in (earlier, fits))
    earlier = _of_one_sort(earlier, are_books)
    fits = _of_one_sort(fits, are_books)
    in_both = [name for name in fits if name in earlier and name is not None]
    earlier_name = selected_name(earlier)
    if earlier_name is None:
        earlier_name = (in_both or list(earlier))[0]
    before = earlier[earlier_name]

    selection = selected_name(fits)
    if selection is not None:
        return before, selection
    same_kind = [name for name in (*in_both, *fits) if _is_ibnr(fits[name]) == _is_ibnr(before)]
    return before, (same_kind or list(fits))[0]


def movement_part(previous: Any, fits: Mapping[Any, Results], notes: list[str]) -> dict[str, Any]:
    """Show the bridge from the last review's booked figure to this one's, and add its `notes`."""
    before, name = _booked(_last_review(previous), fits)
    bridge = roll_forward(before, fits[name])
    experience = before.actual_vs_expected(fits[name].triangle)
    notes += bridge.notes
    notes += experience.notes
    notes += [note for note in before._notes if is_on(Topic.EDITING, note)]
    summary = bridge.summary()
    return {
        "name": name,
        "total": bridge.total,
        "table": summary.tables["By origin"],
        "title": summary.title,
        "plot": picture(bridge.plot),
        "experience": experience,
        "experience_table": experience.summary().tables["By origin"],
        "experience_plot": picture(experience.plot),
    }
