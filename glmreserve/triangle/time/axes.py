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
from glmreserve.triangle.time.periods import (
    Naming,
    Periods,
    is_period,
    parse_periods,
    period_label,
    plain,
    spacing,
    whole_numbers,
)

MAX_PERIODS = 400
_AGE = re.compile(r"(\D*?)(\d+(?:[.,]\d+)?)(\D*)")
_MONTH_UNIT = re.compile(r"(m|mo|mos|mths?|months?|monate?|mois|mes(es)?|hó(nap)?|.?月)\.?")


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
    """The number of periods spanned, after refusing a stray label."""
    span = int(positions.max()) + 1
    present = len(np.unique(positions))
    if span <= MAX_PERIODS and (not dense or span <= 2 * present + 2):
        return span
    stray = label(labels[int(np.argmax(np.abs(positions - np.median(positions))))])
    ends = f"{label(labels[int(positions.argmin())])} to {label(labels[int(positions.argmax())])}"
    if span > MAX_PERIODS:
        raise DataError(
            f"The {what} labels run from {ends}, which is {span:,} periods, and the limit is "
            f"{MAX_PERIODS}. Correct the label {stray} if it is mistyped, or use longer periods."
        )
    raise DataError(
        f"The {what} labels run from {ends}, but only {present} of those {span} periods are "
        f"present. Labels must be evenly spaced: look for a mistyped one, such as {stray}."
    )


def _filled(labels: Sequence[Hashable], positions: Array, plain_labels: list[Any]) -> pd.Index:
    for position, given in zip(positions, labels, strict=True):
        plain_labels[position] = given
    return pd.Index(plain_labels)


def _refuse_strays(labels: Sequence[Hashable], fits: list[bool], what: str) -> None:
    if all(fits):
        kinds = listed(dict.fromkeys([labels[0], labels[len(labels) // 2], labels[-1]]))
        raise DataError(f"The {what} labels ({kinds}, among them) mix kinds of period. Use one.")
    if 2 * sum(fits) >= len(fits):
        strays = listed(repr(x) for x, ok in zip(labels, fits, strict=True) if not ok)
        raise DataError(
            f"The {what} labels include {strays}, unlike the others. Correct that, or remove it "
            "if it is a total or a note. Exposure goes in exposure=."
        )


def _natural(text: object) -> list[Any]:
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", str(text))]


def origin_axis(
    labels: Sequence[Hashable],
    months: int | None,
    *,
    in_order: bool,
    dayfirst: bool | None = None,
    likely: int | None = None,
) -> Axis:
    """The origin axis. Labels that aren't numbers or periods keep their order if `in_order`.

    Periods that are shorter than `months` keep their own length, to be added up later.
    """
    periods = parse_periods(labels, dayfirst, likely=months or likely)
    numbers = whole_numbers(labels)
    if numbers is not None and (periods is None or periods.length == 12):
        if periods is not None and periods.naming == "year":
            numbers = periods.month // 12  # 98, 99 and 00 in full
        first = int(numbers.min())
        span = check_span(numbers - first, labels, "origin")
        axis = Axis(numbers - first, pd.Index(np.arange(first, first + span)), months, first)
        if periods is None or months not in (None, 12):
            return axis
        return replace(axis, months=12, start=int(periods.month.min()), naming=periods.naming)
    if periods is not None:
        return _dated_axis(labels, periods, months)
    _refuse_strays(labels, [is_period(x) or plain(x).isdigit() for x in labels], "origin")
    ordered = list(dict.fromkeys(labels)) if in_order else sorted(labels, key=_natural)
    index = pd.Index(ordered, tupleize_cols=False)
    place = {x: k for k, x in enumerate(ordered)}
    positions = np.array([place[x] for x in labels])
    check_span(positions, labels, "origin")
    return Axis(positions, index, months)


def _dated_axis(labels: Sequence[Hashable], periods: Periods, months: int | None) -> Axis:
    named = periods.length if periods.length != 1 else None
    own = named or spacing(periods.month) or periods.length or 12
    length = months if months and (spacing(periods.month) or 12) >= months else own
    starts = periods.month
    # 31 December, or "2019-12" among yearly labels, names the period that it ends.
    at_ends = (periods.closed == periods.month) & (
        (periods.length is None) | ((periods.month + 1) % length == 0)
    )
    if at_ends.all():
        starts = starts - length + 1
    start = int(starts.min())
    positions = (starts - start) // length
    seen: dict[int, Any] = {}
    for position, given in zip(positions, labels, strict=True):
        if seen.setdefault(position, given) != given:
            raise DataError(
                f"The origins {label(seen[position])} and {label(given)} fall in the same period. "
                "For dated payments, use Triangle.from_transactions. For amounts to date of "
                "single claims, name them with claim=. For periods shorter than a month, number "
                "the origins 1, 2, ..."
            )
    sparse = positions.max() >= 2 * len(set(positions)) + 2
    if sparse and periods.day is not None and np.ptp(periods.day) > 7:
        raise DataError(
            f"The origins {listed(labels, 3)} are dates of single claims. For dated payments, use "
            "Triangle.from_transactions. For amounts to date, name the claims with claim=."
        )
    span = check_span(positions, labels, "origin")
    names = [period_label(start + k * length, length) for k in range(span)]
    index = _filled(labels, positions, names)
    return Axis(positions, index, length, 1, start, periods.naming, periods.year_end)


def parse_age(text: object) -> tuple[float, str] | None:
    """The number in a development label such as 12, "12m" or "Dev 1", and the words round it."""
    found = _AGE.fullmatch(plain(text))
    if found is None or found[1] in ("-", "−"):
        return None
    return float(found[2].replace(",", ".")), f"{found[1]} {found[3]}".strip()


def dev_axis(labels: Sequence[Hashable], *, in_order: bool) -> Axis:
    """The development axis, from ages."""
    parsed = [parse_age(x) for x in labels]
    if not all(parsed):
        _refuse_strays(labels, [age is not None for age in parsed], "development")
        if not in_order:
            raise DataError(
                f"Development labels such as {label(labels[parsed.index(None)])!r} are not ages. "
                "Give numbers in dev=, or dates in valuation=."
            )
        check_span(np.arange(len(labels)), labels, "development")
        return Axis(np.arange(len(labels)), pd.Index(labels))
    ages = np.array([age[0] for age in parsed if age])
    words = {age[1] for age in parsed if age}
    in_years = bool((ages % 1).any())
    units = np.rint(ages * 12 if in_years else ages).astype(np.int64)
    if in_years and np.abs(units - ages * 12).max() > 0.1:
        raise DataError(f"The ages {listed(labels)} are not whole periods or whole months.")
    if len({word.rstrip("s") for word in words}) > 1:
        usual = Counter(age[1] for age in parsed if age).most_common(1)[0][0]
        _refuse_strays(labels, [bool(age and age[1] == usual) for age in parsed], "development")
    step = int(np.gcd.reduce(units - units.min())) or max(int(units.min()), 1)
    positions = (units - units.min()) // step
    span = check_span(positions, labels, "development")
    full = units.min() + step * np.arange(span)
    names = (full / 12 if in_years else full).tolist()
    index = pd.Index(names) if words == {""} else _filled(labels, positions, names)
    in_months = in_years or step > 1 or all(_MONTH_UNIT.fullmatch(word) for word in words)
    if not in_months or 12 % step:
        return Axis(positions, index)
    return Axis(positions, index, step, first_age=int(units.min()) or step)  # 0 is the first


def _staircase(ages: Array, width: int) -> int | None:
    """Development periods per origin period, as the shape of the triangle shows it."""
    older, younger = ages[:-1], ages[1:]
    both = (older > 0) & (younger > 0)
    drops = (older - younger)[both & (older < width)].tolist()
    # The step down from the last complete origin may be cut short, so it only confirms.
    drops += [d for d in (older - younger)[both & (older == width)].tolist() if d in drops]
    if len(drops) < 2:
        return None
    drop, count = Counter(drops).most_common(1)[0]
    return drop if drop > 0 and 3 * count > 2 * len(drops) else None


def period_lengths(origin: int | None, dev: int | None, ages: Array, width: int) -> tuple[int, int]:
    """Months in an origin period and in a development period. A year, where nothing tells."""
    steps = _staircase(ages, width)
    if steps and origin is None and dev and 12 % (dev * steps) == 0:
        return dev * steps, dev
    origin = origin or 12
    if steps and origin % steps == 0:
        return origin, origin // steps
    return origin, dev or origin
