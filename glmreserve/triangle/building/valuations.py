"""Valuation dates to ages: when the books closed, and how old each cell then was."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from glmreserve._text import label, listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.triangle.building.options import CLOSE_DAYS, Options
from glmreserve.triangle.time.axes import Axis, check_span
from glmreserve.triangle.time.fiscal import guessed_year_end, is_fiscal, placed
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


def closing_months(dates: Periods) -> Array:
    """The month that each date closes: its own, or the one before for a date early in a month."""
    if dates.day is None:
        return dates.last
    own, nearest = dates.month, dates.month - (dates.day < 15)

    def order(months: Array) -> tuple[int, int, bool]:
        return len(set(months)), spacing(months) or 12, bool(((months + 1) % 3 == 0).all())

    early = (dates.day <= CLOSE_DAYS).all()
    return max((nearest, own) if early else (own, nearest), key=order)


@dataclass(frozen=True, eq=False)
class Valued:
    """Cells set on a development axis by their valuations."""

    origins: Axis  #: now with its real dates
    devs: Axis  #: with a position for each cell that is `kept`
    kept: Array
    closes: dict[int, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    restate: int | None = None  #: the length of the labels' periods, where the last is cut short


def _steps_axis(steps: Array, names: Array, months: int | None, age: int | None) -> Axis:
    span = check_span(steps, names.tolist(), "valuation", dense=False)
    return Axis(steps, pd.Index(np.arange(1, span + 1)), months, first_age=age)


def _refuse_early(origins: Axis, rows: Array, names: Array, early: Array) -> None:
    if early.any():
        k = int(early.argmax())
        raise DataError(
            f"Origin {label(origins.labels[rows[k]])} has an amount at valuation "
            f"{label(names[k])}, before it began. Correct the date, give year_end= if the years "
            "are fiscal, or check that origins and valuations aren't swapped (transpose=True for "
            "a wide file)."
        )


def _usual_gap(months: Array, default: int) -> int:
    gaps = np.diff(np.unique(months))
    return int(np.sort(gaps)[len(gaps) // 2]) if len(gaps) else default


def _in_calendar(
    origins: Axis, dates: Periods, starts: Array, cols: Array, options: Options
) -> tuple[Axis, Array, tuple[str, ...]]:
    """The origins with their real dates, and the month of each valuation."""
    assert origins.start is not None and origins.months is not None
    months, year_end = closing_months(dates), options.last_month or origins.year_end
    notes: tuple[str, ...] = ()
    gap = _usual_gap(months, origins.months)
    earliest, real = int((months[cols] - starts).min()), dates.naming == "dated"
    if real and origins.naming == "split" and year_end is None and 0 < earliest + 1 - gap < 12:
        year_end = earliest + 1 - gap
        notes = (guessed_year_end(year_end, "each one's first valuation"),)
    elif real and year_end is None and is_fiscal(origins.labels[0]) and spacing(months) == 12:
        year_end = int(months[0]) % 12 + 1
        notes = (guessed_year_end(year_end, "the month of the valuations"),)
    elif real and year_end is None and origins.naming == "split":
        text = "don't say when a year ends, and the valuations don't settle it, so each origin is"
        cure = "taken as over when it is first valued. Give year_end=."
        notes = (reading_doubt(f"Origins such as {label(origins.labels[0])} {text} {cure}"),)
    elif real and year_end is None and origins.naming == "year" and earliest < 11 and gap == 12:
        notes = ("The origins are taken as calendar years. If they are fiscal, give year_end=.",)
    place = placed(
        origins.naming,
        origins.start,
        origins.months,
        year_end,
        origins.labels[0],
        earliest if real else None,
    )
    if not real:
        # Fiscal labels of valuations go with those of the origins, in either convention.
        months = months + (place.year_end or 12) % 12
        first = int((months[cols] - starts - place.shift).min())
        months = months - 12 * (first // 12 if (place.year_end != 12 and first < 24) else 0)
    elif place.year_end is None:  # nothing dates these years, so the first valuation ends one
        months = months + min(gap, 12) - 1 - earliest
    elif dates.day is not None and (months[cols] < starts + place.shift).any():
        # They can't close the months before, so they name their own, or the periods they begin.
        begin = (dates.day == 1).all() and (dates.month[cols] == starts + place.shift).any()
        months = dates.month + begin * ((spacing(dates.month) or origins.months) - 1)
    naming: Naming = "split" if place.year_end is None else "dated"
    start = origins.start + place.shift
    origins = replace(origins, start=start, year_end=place.year_end, naming=naming)
    return origins, months, notes + place.notes


def valued(
    origins: Axis,
    rows: Array,
    labels: Sequence[Hashable],
    cols: Array,
    real: Array,
    options: Options,
) -> Valued:
    """Set each cell, of origin position `rows` and valuation ``labels[cols]``, on an axis of ages.

    Cells that aren't `real`, as blanks and zeros aren't, may stand before their origin began.
    """
    if not real.any():
        real = np.ones(len(rows), dtype=bool)
    names = np.array(labels, dtype=object)[cols]
    dates = parse_periods(labels, options.dayfirst, likely=origins.months)
    numbers = whole_numbers(labels)
    if origins.start is None and numbers is not None and origins.labels.dtype.kind == "i":
        steps = numbers[cols] - origins.first - rows
        _refuse_early(origins, rows, names, real & (steps < 0))
        kept = steps >= 0
        return Valued(origins, _steps_axis(steps[kept], names[kept], origins.months, None), kept)
    if dates is None or origins.start is None or origins.months is None:
        odd = origins.labels if dates else [x for x in labels if not is_period(x)] or labels
        raise DataError(
            f"Valuations and origins must both be years, periods or dates of one kind, unlike "
            f"{listed(odd, 3)}. Correct the label, or give ages in dev=."
        )
    length, began = origins.months, rows * origins.months
    origins, months, notes = _in_calendar(
        origins, dates, origins.start + began[real], cols[real], options
    )
    ages = months[cols] - (origins.start or 0) - began + 1
    _refuse_early(origins, rows, names, real & (ages <= 0))
    restate = None
    if options.valuation is not None and origins.year_end is not None and dates.length:
        over = int(months.max()) - options.valuation.closing.month
        if 0 < over < dates.length:  # the last label's period isn't over
            last = months == months.max()
            months, ages, restate = months - over * last, ages - over * last[cols], dates.length
    kept = ages > 0
    used = months[cols[kept]]
    own = spacing(used) or (dates.length if dates.length != 1 else None) or length
    step = min(own, length, options.dev_months or 12)
    first = int((ages[kept].min() - 1) % step + 1)
    devs = _steps_axis((ages[kept] - first) // step, names[kept], step, first)
    if step != length:
        devs = replace(devs, labels=first + step * (devs.labels - 1))
    days = np.ones(len(months)) if dates.day is None else dates.day * (dates.month == months)
    closes = {int(m): int(d) for m, d in zip(months, days, strict=True) if 1 < d < days_in(m)}
    return Valued(origins, devs, kept, closes, notes, restate)
