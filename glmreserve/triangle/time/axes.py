"""The two axes of a triangle: labels sorted, gaps filled, and period lengths worked out."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label, listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import say
from glmreserve.triangle.time.periods import (
    Naming,
    Periods,
    is_period,
    is_sparse,
    parse_periods,
    period_label,
    plain,
    spacing,
    whole_numbers,
)

#: The most periods on an axis. It keeps a mistyped label from making a huge grid.
MAX_PERIODS = 400
_AGE = re.compile(r"(?P<before>\D*?)(?P<number>\d+(?:[.,]\d+)?)(?P<after>\D*)")
_MONTH_UNIT = re.compile(r"(m|mo|mos|mths?|months?|monate?|mois|mes(es)?|hó(nap)?|.?月)\.?")
_AGE_ROUNDING = 0.1  # in months, which lets an age in years be written as 0.08 for one month
_DAY_SPREAD = 7  # dates that name periods keep to about one day of the month, within a week


@dataclass(frozen=True)
class Axis:
    """The full run of periods on one axis, and where each given label falls on it."""

    positions: Array
    labels: pd.Index
    months: int | None = None  #: length of a period, where the labels tell
    first: int = 1  #: number of the first period in the long table
    start: int | None = None  #: month in which the first period starts
    naming: Naming = "dated"  #: unless dated, `start` is as if the year began in January
    year_end: int | None = None  #: where the labels carry it
    first_age: int | None = None  #: in months, where the development labels tell


def check_span(
    positions: Array, labels: Sequence[Hashable], what: str, *, dense: bool = True
) -> int:
    """Count the periods that labels span. Refuse too many or, if `dense`, too many gaps."""
    span = int(positions.max()) + 1
    present = len(np.unique(positions))
    if span <= MAX_PERIODS and not (dense and is_sparse(span, present)):
        return span
    stray = label(labels[int(np.argmax(np.abs(positions - np.median(positions))))])
    first = label(labels[int(positions.argmin())])
    last = label(labels[int(positions.argmax())])
    run = f"The {what} labels run from {first} to {last}"
    if span > MAX_PERIODS:
        raise DataError(
            f"{run}, which is {span:,} periods, and the limit is {MAX_PERIODS}. Correct the label "
            f"{stray} if it is mistyped, or use longer periods."
        )
    raise DataError(
        f"{run}, but only {present} of those {span} periods are present. Labels must be evenly "
        f"spaced: look for a mistyped one, such as {stray}."
    )


def _with_given_labels(
    plain_labels: list[Any], labels: Sequence[Hashable], positions: Array
) -> pd.Index:
    """Label an axis with the user's `labels`, and with plain ones where those leave a gap."""
    for position, given in zip(positions, labels, strict=True):
        plain_labels[position] = given
    return pd.Index(plain_labels)


def _refuse_strays(labels: Sequence[Hashable], fits: list[bool], what: str) -> None:
    """Refuse labels that can't be read together, if at least half of them `fit` on their own."""
    if all(fits):
        kinds = listed(dict.fromkeys([labels[0], labels[len(labels) // 2], labels[-1]]))
        raise DataError(f"The {what} labels ({kinds}, among them) mix kinds of period. Use one.")
    if 2 * sum(fits) >= len(fits):
        strays = listed(repr(x) for x, ok in zip(labels, fits, strict=True) if not ok)
        raise DataError(
            f"The {what} labels include {strays}, unlike the others. Correct that, or remove it "
            "if it is a total or a note.",
            say("Exposure goes in {exposure}."),
        )


def origin_axis(
    labels: Sequence[Hashable],
    months: int | None,
    *,
    in_order: bool,
    dayfirst: bool | None = None,
    likely: int | None = None,
) -> Axis:
    """Make the origin axis. Labels that aren't numbers or periods keep their order if `in_order`.

    Periods that are shorter than `months` keep their own length, to be added up later.
    """
    periods = parse_periods(labels, dayfirst, likely=months or likely)
    numbers = whole_numbers(labels)
    if numbers is not None and (periods is None or periods.length == 12):
        return _numbered_axis(labels, numbers, periods, months)
    if periods is not None:
        return _dated_axis(labels, periods, months)
    _refuse_strays(labels, [is_period(x) or plain(x).isdigit() for x in labels], "origin")
    return _named_axis(labels, months, in_order)


def _numbered_axis(
    labels: Sequence[Hashable], numbers: Array, years: Periods | None, months: int | None
) -> Axis:
    """Make an origin axis of whole numbers, which has dates if they are `years`."""
    if years is not None and years.naming == "year":
        numbers = years.month // 12  # 98, 99 and 00 in full
    first = int(numbers.min())
    span = check_span(numbers - first, labels, "origin")
    axis = Axis(numbers - first, pd.Index(np.arange(first, first + span)), months, first)
    if years is None or months not in (None, 12):
        return axis
    return replace(axis, months=12, start=int(years.month.min()), naming=years.naming)


def _named_axis(labels: Sequence[Hashable], months: int | None, in_order: bool) -> Axis:
    """Make an origin axis of labels that are only names."""
    ordered = list(dict.fromkeys(labels)) if in_order else sorted(labels, key=_natural_order)
    index = pd.Index(ordered, tupleize_cols=False)
    position_of = {x: k for k, x in enumerate(ordered)}
    positions = np.array([position_of[x] for x in labels])
    check_span(positions, labels, "origin")
    return Axis(positions, index, months)


def _natural_order(text: object) -> list[Any]:
    """Make a key that sorts the numbers within text by their value, so "P2" before "P10"."""
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", str(text))]


def _dated_axis(labels: Sequence[Hashable], periods: Periods, months: int | None) -> Axis:
    """Make an origin axis of periods or dates."""
    length = _origin_length(periods, months)
    starts = periods.month
    if _name_period_ends(periods, length):
        starts = starts - length + 1
    start = int(starts.min())
    positions = (starts - start) // length
    _refuse_single_claims(labels, periods, positions)
    span = check_span(positions, labels, "origin")
    plain_labels = [period_label(start + k * length, length) for k in range(span)]
    return Axis(
        positions,
        _with_given_labels(plain_labels, labels, positions),
        months=length,
        start=start,
        naming=periods.naming,
        year_end=periods.year_end,
    )


def _origin_length(periods: Periods, months: int | None) -> int:
    """Find the months in an origin period: the stated `months`, unless the labels are closer."""
    gap = spacing(periods.month)
    if months and (gap or 12) >= months:
        return months
    if periods.length and periods.length > 1:
        return periods.length
    # A date or a month's name may stand for a longer period, which the spacing then shows.
    return gap or periods.length or 12


def _name_period_ends(periods: Periods, length: int) -> bool:
    """Tell whether labels name the periods that they end, as 31 December or "2019-12" can."""
    if not (periods.closed == periods.month).all():
        return False
    return periods.length is None or bool(((periods.month + 1) % length == 0).all())


def _refuse_single_claims(labels: Sequence[Hashable], periods: Periods, positions: Array) -> None:
    """Refuse origins that share a period, or that are scattered as the dates of losses are."""
    label_at: dict[int, Any] = {}
    for position, given in zip(positions, labels, strict=True):
        first = label_at.setdefault(position, given)
        if first != given:
            raise DataError(
                f"The origins {label(first)} and {label(given)} fall in the same period. For dated "
                "payments, use Triangle.from_transactions.",
                say("For amounts to date of single claims, name them with {claim}."),
                "For periods shorter than a month, number the origins 1, 2, ...",
            )
    on_any_day = periods.day is not None and np.ptp(periods.day) > _DAY_SPREAD
    if on_any_day and is_sparse(positions.max() + 1, len(label_at)):
        raise DataError(
            f"The origins {listed(labels, 3)} are dates of single claims. For dated payments, use "
            "Triangle.from_transactions.",
            say("For amounts to date, name the claims with {claim}."),
        )


def parse_age(text: object) -> tuple[float, str] | None:
    """Split a development label such as 12, "12m" or "Dev 1" into its number and its words."""
    match = _AGE.fullmatch(plain(text))
    if match is None or match["before"] in ("-", "−"):
        return None
    words = f"{match['before']} {match['after']}".strip()
    return float(match["number"].replace(",", ".")), words


def dev_axis(labels: Sequence[Hashable], *, in_order: bool) -> Axis:
    """Make the development axis from ages. If they are `in_order`, any names will do."""
    parsed = [parse_age(x) for x in labels]
    if None in parsed:
        return _named_dev_axis(labels, [age is not None for age in parsed], in_order)
    ages = np.array([age[0] for age in parsed if age])
    words = [age[1] for age in parsed if age]
    in_years = bool((ages % 1).any())  # only ages in years have fractions
    units = np.rint(ages * 12 if in_years else ages).astype(np.int64)
    if in_years and np.abs(units - ages * 12).max() > _AGE_ROUNDING:
        raise DataError(f"The ages {listed(labels)} are not whole periods or whole months.")
    if len({word.rstrip("s") for word in words}) > 1:
        usual = Counter(words).most_common(1)[0][0]
        _refuse_strays(labels, [word == usual for word in words], "development")

    first = int(units.min())
    step = int(np.gcd.reduce(units - first)) or max(first, 1)
    positions = (units - first) // step
    span = check_span(positions, labels, "development")
    all_units = first + step * np.arange(span)
    plain_labels = (all_units / 12 if in_years else all_units).tolist()
    if any(words):
        index = _with_given_labels(plain_labels, labels, positions)
    else:
        index = pd.Index(plain_labels)
    in_months = in_years or step > 1 or all(_MONTH_UNIT.fullmatch(word) for word in words)
    if not in_months or 12 % step:
        return Axis(positions, index)
    return Axis(positions, index, step, first_age=first or step)  # an age of 0 is the first period


def _named_dev_axis(labels: Sequence[Hashable], are_ages: list[bool], in_order: bool) -> Axis:
    """Make a development axis of labels that are only names, which must be in order."""
    _refuse_strays(labels, are_ages, "development")
    if not in_order:
        raise DataError(
            f"Development labels such as {label(labels[are_ages.index(False)])!r} are not ages.",
            say("Give numbers in {dev}, or dates in {valuation}."),
        )
    positions = np.arange(len(labels))
    check_span(positions, labels, "development")
    return Axis(positions, pd.Index(labels))


def _steps_per_origin(ages: Array, width: int) -> int | None:
    """Count the development periods in an origin period, as the triangle's staircase shows."""
    older, younger = ages[:-1], ages[1:]
    have_data = (older > 0) & (younger > 0)
    drops = (older - younger)[have_data & (older < width)].tolist()
    # The step down from the last complete origin may be cut short, so it only confirms.
    from_complete = (older - younger)[have_data & (older == width)].tolist()
    drops += [drop for drop in from_complete if drop in drops]
    if len(drops) < 2:
        return None
    drop, count = Counter(drops).most_common(1)[0]
    over_two_thirds_agree = 3 * count > 2 * len(drops)
    return drop if drop > 0 and over_two_thirds_agree else None


def period_lengths(origin: int | None, dev: int | None, ages: Array, width: int) -> tuple[int, int]:
    """Find the months in an origin period and in a development period, or else assume a year.

    `origin` and `dev` are those lengths where the labels tell them. `ages` is the number of
    columns that each origin has reached, out of `width`.
    """
    steps = _steps_per_origin(ages, width)
    if steps and origin is None and dev and 12 % (dev * steps) == 0:
        return dev * steps, dev
    origin = origin or 12
    if steps and origin % steps == 0:
        return origin, origin // steps
    return origin, dev or origin
