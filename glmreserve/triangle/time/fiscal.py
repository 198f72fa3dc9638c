"""Where in the calendar a year's label falls, when years don't end in December."""

from typing import NamedTuple

from glmreserve._text import label
from glmreserve.errors import DataError
from glmreserve.notes import Note, say
from glmreserve.triangle.time.periods import Naming, month_name, period_label, plain
from glmreserve.warn import reading_doubt


class Placement(NamedTuple):
    """Where origins stand in the calendar, and what was assumed to put them there."""

    shift: int  #: months after January of its label's year at which an origin begins
    year_end: int | None
    notes: tuple[str, ...] = ()


def is_fiscal(origin: object) -> bool:
    """Tell whether a label calls itself fiscal, as FY2020 does."""
    return "fy" in plain(origin)


def place_origins(
    naming: Naming,
    start: int,
    months: int,
    year_end: int | None,
    first: object,
    earliest: int | None,
) -> Placement:
    """Place origins, the `first` of which starts in month `start` if years are calendar years.

    `earliest` is the fewest months from such a start to any amount, where that is known.
    """
    if naming == "dated":
        return _place_dated(start, months, year_end, first)
    if naming == "split":
        return Placement((year_end or 12) % 12, year_end)
    if year_end is None:
        return _place_as_calendar_years(first, meets_dates=earliest is not None)
    if year_end == 12:
        return Placement(0, 12)
    # A fiscal year is named after its end or after its start, and early amounts tell which.
    named_after_start = earliest is not None and earliest >= year_end
    shift = year_end if named_after_start else year_end - 12
    begins = period_label(start + shift, 1)
    ends = period_label(start + shift + months - 1, 1)
    note = f"Origin {label(first)} is taken to run from {begins} to {ends}."
    return Placement(shift, year_end, (note,))


def _place_dated(start: int, months: int, year_end: int | None, first: object) -> Placement:
    """Leave origins at the dates that their labels give, and refuse a `year_end` that differs."""
    if months != 12:
        return Placement(0, year_end or 12)
    labelled_end = (start - 1) % 12 + 1
    if year_end is not None and year_end != labelled_end:
        raise DataError(
            say(
                "Origin {} is a year that ends in {}, and {year_end} says {}. Leave that out, or "
                "correct the labels.",
                label(first),
                month_name(labelled_end),
                month_name(year_end),
            )
        )
    return Placement(0, labelled_end)


def _place_as_calendar_years(first: object, *, meets_dates: bool) -> Placement:
    """Take years to end in December, and say so if their labels call them fiscal."""
    if not is_fiscal(first):
        return Placement(0, 12)
    note = say(
        "Origin {} is taken as a calendar year, since nothing says when it ends. If it is a "
        "fiscal one, give {year_end}.",
        label(first),
    )
    if meets_dates:  # a wrong guess then puts amounts at the wrong ages
        note = reading_doubt(note)
    return Placement(0, 12, (note,))


def guessed_year_end(year_end: int, evidence: str) -> Note:
    """Say which month was taken to end years such as 2019/20."""
    return say(
        "The fiscal years are taken to end in {}, from {}. Give {year_end} to confirm or change "
        "that.",
        month_name(year_end),
        evidence,
    )
