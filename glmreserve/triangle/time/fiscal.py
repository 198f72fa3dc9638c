"""Where in the calendar a year's label falls, when years don't end in December."""

from typing import NamedTuple

from glmreserve._text import label
from glmreserve.errors import DataError
from glmreserve.triangle.time.periods import Naming, month_name, period_label, plain
from glmreserve.warn import reading_doubt


class Placement(NamedTuple):
    """Origins set in the calendar."""

    shift: int  #: months after January of its label's year at which an origin begins
    year_end: int | None
    notes: tuple[str, ...] = ()


def is_fiscal(origin: object) -> bool:
    """Whether a label calls itself fiscal, as FY2020 does."""
    return "fy" in plain(origin)


def placed(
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
        own = (start - 1) % 12 + 1 if months == 12 else None
        if own and year_end not in (None, own):
            raise DataError(
                f"Origin {label(first)} is a year that ends in {month_name(own)}, and year_end= "
                f"says {month_name(year_end or 12)}. Leave that out, or correct the labels."
            )
        return Placement(0, own or year_end or 12)
    if year_end is None:
        text = (
            f"Origin {label(first)} is taken as a calendar year, since nothing says when it ends. "
            "If it is a fiscal one, give year_end=."
        )
        kind = (
            str if earliest is None else reading_doubt
        )  # dates have met the labels, and may be misplaced
        return (
            Placement(0, 12, (kind(text),) * is_fiscal(first))
            if naming == "year"
            else Placement(0, None)
        )
    if year_end == 12 or naming == "split":
        return Placement(year_end % 12, year_end)
    # A fiscal year is named after its end or after its start, and early amounts tell which.
    shift = year_end if earliest is not None and earliest >= year_end else year_end - 12
    begins, ends = (period_label(start + shift + k, 1) for k in (0, months - 1))
    note = f"Origin {label(first)} is taken to run from {begins} to {ends}."
    return Placement(shift, year_end, (note,))


def guessed_year_end(year_end: int, evidence: str) -> str:
    """Say which month was taken to end years such as 2019/20."""
    return (
        f"The fiscal years are taken to end in {month_name(year_end)}, from {evidence}. Give "
        "year_end= to confirm or change that."
    )
