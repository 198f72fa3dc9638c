"""Valuation dates to ages: when the books closed, and how old each cell then was."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from glmreserve._text import label, listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import say
from glmreserve.triangle.building.options import CLOSE_DAYS, Options
from glmreserve.triangle.time.axes import Axis, check_span
from glmreserve.triangle.time.fiscal import guessed_year_end, is_fiscal, place_origins
from glmreserve.triangle.time.periods import (
    Naming,
    Periods,
    days_in,
    is_period,
    parse_periods,
    spacing,
    whole_numbers,
)
from glmreserve.warn import reading_doubt

_MID_MONTH = 15  # a day before this one is nearer to the end of the month before


@dataclass(frozen=True, eq=False)
class PlacedCells:
    """The cells of a table, set on a development axis."""

    origins: Axis  #: with its real dates, where the valuations give them
    devs: Axis  #: with a position for each cell that is `kept`
    kept: Array  #: False for a blank or a zero that stands before its origin began
    closes: dict[int, int] = field(default_factory=dict)  #: as in `Timeline`
    notes: tuple[str, ...] = ()
    #: The months in a period of the valuation labels, where `as_of` cuts the last one short.
    full_period: int | None = None


def closing_months(dates: Periods) -> Array:
    """Find the month that each date closes: its own, or for an early date the one before."""
    if dates.day is None:
        return dates.last
    own = dates.month
    nearest = dates.month - (dates.day < _MID_MONTH)
    # Of two readings that are equally regular, the first is taken.
    if (dates.day <= CLOSE_DAYS).all():
        return max(nearest, own, key=_regularity)
    return max(own, nearest, key=_regularity)


def _regularity(months: Array) -> tuple[int, int, bool]:
    """Rank closing months: best if they are distinct, then evenly spaced, then quarter ends."""
    end_quarters = bool(((months + 1) % 3 == 0).all())
    return len(set(months)), spacing(months) or 12, end_quarters


def place_by_valuation(
    origins: Axis,
    rows: Array,
    labels: Sequence[Hashable],
    cols: Array,
    has_amount: Array,
    options: Options,
) -> PlacedCells:
    """Set each cell, of origin position `rows` and valuation ``labels[cols]``, on an axis of ages.

    A cell without an amount, as a blank or a zero is, may stand before its origin began.
    """
    if not has_amount.any():
        has_amount = np.ones(len(rows), dtype=bool)
    cell_labels = np.array(labels, dtype=object)[cols]
    dates = parse_periods(labels, options.dayfirst, likely=origins.months)
    numbers = whole_numbers(labels)
    if origins.start is None and numbers is not None and origins.labels.dtype.kind == "i":
        return _place_by_number(origins, rows, numbers[cols], cell_labels, has_amount)
    if dates is None or origins.start is None or origins.months is None:
        raise _mixed_labels(origins, labels, dates)

    origin_months = origins.months
    offsets = rows * origin_months
    starts = origins.start + offsets[has_amount]
    origins, months, notes = _set_in_calendar(origins, dates, starts, cols[has_amount], options)
    starts = (origins.start or 0) + offsets
    _refuse_early(origins, rows, cell_labels, has_amount & (months[cols] < starts))

    full_period = None
    months_to_come = _months_to_come(origins, dates, months, options)
    if months_to_come:
        months = np.where(months == months.max(), months - months_to_come, months)
        full_period = dates.length

    ages = months[cols] - starts + 1
    kept = ages > 0
    step = min(
        _valuation_period(months[cols[kept]], dates) or origin_months,
        origin_months,
        options.dev_months or 12,
    )
    devs = _axis_of_ages(ages[kept], cell_labels[kept], step, origin_months)
    return PlacedCells(origins, devs, kept, _closing_days(dates, months), notes, full_period)


def _place_by_number(
    origins: Axis, rows: Array, valuations: Array, cell_labels: Array, has_amount: Array
) -> PlacedCells:
    """Place cells whose origins and valuations are both counted, and have no dates."""
    steps = valuations - origins.first - rows
    _refuse_early(origins, rows, cell_labels, has_amount & (steps < 0))
    kept = steps >= 0
    devs = _axis_of_steps(steps[kept], cell_labels[kept], origins.months, None)
    return PlacedCells(origins, devs, kept)


def _mixed_labels(origins: Axis, labels: Sequence[Hashable], dates: Periods | None) -> DataError:
    """Make the refusal of origins and valuations that can't be set on one calendar."""
    odd = origins.labels
    if dates is None:
        odd = [x for x in labels if not is_period(x)] or labels
    return DataError(
        "Valuations and origins must both be years, periods or dates of one kind, unlike "
        f"{listed(odd, 3)}.",
        say("Correct the label, or give ages in {dev}."),
    )


def _refuse_early(origins: Axis, rows: Array, cell_labels: Array, early: Array) -> None:
    """Refuse the first of the cells that are valued before their origin began."""
    if not early.any():
        return
    k = int(early.argmax())
    raise DataError(
        f"Origin {label(origins.labels[rows[k]])} has an amount at valuation "
        f"{label(cell_labels[k])}, before it began.",
        say(
            "Correct the date, give {year_end} if the years are fiscal, or check that origins and "
            "valuations aren't swapped ({transpose} for a wide file).",
            transpose=True,
        ),
    )


def _set_in_calendar(
    origins: Axis, dates: Periods, starts: Array, cols: Array, options: Options
) -> tuple[Axis, Array, tuple[str, ...]]:
    """Give the origins their real dates, and find the month of each valuation label.

    For each cell with an amount, `starts` is the month in which its origin would start in a
    calendar year, and `cols` is the place of its label among the `dates`.
    """
    assert origins.start is not None and origins.months is not None
    months = closing_months(dates)
    gap = _usual_gap(months, origins.months)
    earliest = int((months[cols] - starts).min())
    has_real_dates = dates.naming == "dated"

    year_end = options.last_month or origins.year_end
    notes: tuple[str, ...] = ()
    if has_real_dates and year_end is None:
        year_end, notes = _infer_year_end(origins, months, earliest, gap)
    placement = place_origins(
        origins.naming,
        origins.start,
        origins.months,
        year_end,
        origins.labels[0],
        earliest if has_real_dates else None,
    )
    starts = starts + placement.shift

    if not has_real_dates:
        months = _fiscal_months(months, cols, starts, placement.year_end)
    elif placement.year_end is None:
        # Nothing dates these years, so the first valuation is taken to end one.
        months = months + min(gap, 12) - 1 - earliest
    elif dates.day is not None and (months[cols] < starts).any():
        months = _months_named(dates, cols, starts, origins.months)

    naming: Naming = "split" if placement.year_end is None else "dated"
    start = origins.start + placement.shift
    origins = replace(origins, start=start, year_end=placement.year_end, naming=naming)
    return origins, months, notes + placement.notes


def _usual_gap(months: Array, default: int) -> int:
    """Find the median number of months from one valuation to the next."""
    gaps = np.diff(np.unique(months))
    if len(gaps) == 0:
        return default
    return int(np.sort(gaps)[len(gaps) // 2])


def _infer_year_end(
    origins: Axis, months: Array, earliest: int, gap: int
) -> tuple[int | None, tuple[str, ...]]:
    """Tell from the valuations' `months` when the origins' years end, and say what was assumed.

    `earliest` is the fewest months from January of an origin's year to one of its amounts, and
    `gap` is the usual number of months between valuations.
    """
    first_origin = origins.labels[0]
    # An origin is first valued one gap after it begins.
    year_end = earliest + 1 - gap
    if origins.naming == "split" and 0 < year_end < 12:
        return year_end, (guessed_year_end(year_end, "each one's first valuation"),)
    if is_fiscal(first_origin) and spacing(months) == 12:
        year_end = int(months[0]) % 12 + 1
        return year_end, (guessed_year_end(year_end, "the month of the valuations"),)
    if origins.naming == "split":
        doubt = reading_doubt(
            f"Origins such as {label(first_origin)} don't say when a year ends, and the valuations "
            "don't settle it, so each origin is taken as over when it is first valued.",
            say("Give {year_end}."),
        )
        return None, (doubt,)
    valued_before_december = earliest < 11
    if origins.naming == "year" and valued_before_december and gap == 12:
        note = say("The origins are taken as calendar years. If they are fiscal, give {year_end}.")
        return None, (note,)
    return None, ()


def _fiscal_months(months: Array, cols: Array, starts: Array, year_end: int | None) -> Array:
    """Move valuations that are labelled by fiscal years into the calendar of the origins.

    A fiscal year may be named after its start or its end. The valuations are read in the way
    that puts the youngest amount in its origin's first year.
    """
    months = months + (year_end or 12) % 12
    years_late = int((months[cols] - starts).min()) // 12
    if year_end != 12 and years_late < 2:
        return months - 12 * years_late
    return months


def _months_named(dates: Periods, cols: Array, starts: Array, origin_months: int) -> Array:
    """Read dates that can't close the months before them, since some origin hadn't begun then.

    They name their own months or, if they are first days, the periods that they begin.
    """
    if np.all(dates.day == 1) and (dates.month[cols] == starts).any():
        return dates.month + (spacing(dates.month) or origin_months) - 1
    return dates.month


def _months_to_come(origins: Axis, dates: Periods, months: Array, options: Options) -> int:
    """Count the months that the period of the last label still has to run at `as_of`."""
    if options.valuation is None or origins.year_end is None or not dates.length:
        return 0
    to_come = int(months.max()) - options.valuation.closing.month
    return to_come if 0 < to_come < dates.length else 0


def _valuation_period(months: Array, dates: Periods) -> int | None:
    """Find the months between valuations, from their spacing or else from a lone label."""
    # A month's name may stand for any period that ends in it.
    named_length = None if dates.length == 1 else dates.length
    return spacing(months) or named_length


def _axis_of_steps(
    steps: Array, cell_labels: Array, months: int | None, first_age: int | None
) -> Axis:
    """Make a development axis that is labelled 1, 2, ..., from each cell's position on it."""
    span = check_span(steps, cell_labels.tolist(), "valuation", dense=False)
    return Axis(steps, pd.Index(np.arange(1, span + 1)), months, first_age=first_age)


def _axis_of_ages(ages: Array, cell_labels: Array, step: int, origin_months: int) -> Axis:
    """Make a development axis from ages in months, which label it if its periods are shorter."""
    first_age = int((ages.min() - 1) % step + 1)
    devs = _axis_of_steps((ages - first_age) // step, cell_labels, step, first_age)
    if step == origin_months:
        return devs
    return replace(devs, labels=first_age + step * (devs.labels - 1))


def _closing_days(dates: Periods, months: Array) -> dict[int, int]:
    """Find the day of each valuation that falls inside its month, and not at either end."""
    if dates.day is None:
        return {}
    return {
        int(month): int(day)
        for month, own_month, day in zip(months, dates.month, dates.day, strict=True)
        if month == own_month and 1 < day < days_in(month)
    }
