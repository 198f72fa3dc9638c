"""Labels to points in time. A month is counted as ``12 * year + month - 1``."""

import calendar
import datetime as dt
import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import Option, say
from glmreserve.triangle.time import spellings
from glmreserve.triangle.time.spellings import full_year, month_named
from glmreserve.validation import check_choice

MONTHS = {"Y": 12, "H": 6, "Q": 3, "M": 1}
GRAINS = {months: grain for grain, months in MONTHS.items()}
#: A label gives its own dates, or a year that may be fiscal, or a fiscal year such as 2019/20.
Naming = Literal["dated", "year", "split"]

_SHORTEST_MONTH = 27  # whole days from the start of February to its last moment
# Plain two-digit numbers are years if they lie further apart than `_CENTURY_JUMP`, as 99 and 00
# do, and yet as years span fewer than `_LONGEST_RUN`. A count from 1 to 99 then stays a count.
_CENTURY_JUMP = 90
_LONGEST_RUN = 60
# Codes are quarters or halves only if they span at most so many periods for each one present.
# Months such as January and April, once a year, would leave half the quarters out.
_MOST_SPAN_PER_CODE = 1.25


@dataclass(frozen=True)
class Periods:
    """A column of labels, placed in time."""

    month: Array  #: the month in which each label starts
    length: int | None  #: months in a period; None for dates
    day: Array | None = None
    naming: Naming = "dated"  #: unless dated, `month` is as if the year began in January
    year_end: int | None = None  #: where the labels carry it

    @property
    def last(self) -> Array:
        """The last month that each label touches."""
        return self.month + (self.length or 1) - 1

    @property
    def closed(self) -> Array:
        """The last month that is over by the end of each label."""
        if self.day is None:
            return self.last
        is_inside_month = self.day < [days_in(month) for month in self.month]
        return self.month - is_inside_month


def days_in(month: int) -> int:
    """Count the days in a month."""
    return calendar.monthrange(month // 12, month % 12 + 1)[1]


def date_in(month: int, day: int | None = None) -> pd.Timestamp:
    """Make the date of a day in a month, which is its last by default."""
    last_day = days_in(month)
    return pd.Timestamp(month // 12, month % 12 + 1, min(day or last_day, last_day))


def month_name(month: int) -> str:
    """Name a month, from its number in the year."""
    return calendar.month_name[month]


def months_of(grain: str | None, name: str) -> int | None:
    """Give the length in months of a grain such as "Q", which the option `name` holds."""
    if grain is None:
        return None
    check_choice(name, grain, MONTHS, DataError)
    return MONTHS[grain]


def spacing(months: Array) -> int | None:
    """Find the longest usual period that all of `months` keep to. A single month gives None."""
    gap = int(np.gcd.reduce(months - months.min()))
    if gap == 0:
        return None
    return next(length for length in MONTHS.values() if gap % length == 0)


def is_sparse(span: int, present: int) -> bool:
    """Tell whether well over half of `span` periods lack a label, where `present` have one."""
    return span > 2 * present + 2


def period_label(month: int, length: int) -> int | str:
    """Write the plain label of the period that starts in `month`: 2019, "2019/20" or "2019Q3"."""
    year, within = divmod(int(month), 12)
    if length == 12:
        return f"{year}/{(year + 1) % 100:02d}" if within else year
    if length == 1 or within % length:
        return f"{year}-{within + 1:02d}"
    letter = "Q" if length == 3 else "H"
    return f"{year}{letter}{within // length + 1}"


def plain(label: Hashable) -> str:
    """Write a label in lower case, with 2019.0 as "2019" and full-width digits as usual ones."""
    if isinstance(label, Real) and float(label).is_integer():
        return str(int(float(label)))
    return " ".join(unicodedata.normalize("NFKC", str(label)).lower().split())


def whole_numbers(labels: Sequence[Hashable]) -> Array | None:
    """Read the labels as integers, or return None unless they all are whole numbers."""
    texts = [plain(label) for label in labels]
    if all(re.fullmatch(r"-?\d{1,15}(\.0+)?", text) for text in texts):  # a float holds 15 digits
        return np.array([int(float(text)) for text in texts], dtype=np.int64)
    return None


def parse_periods(
    labels: Sequence[Hashable],
    dayfirst: bool | None = None,
    *,
    one_a_month: bool = True,
    likely: int | None = None,
) -> Periods | None:
    """Place labels in time, or return None unless they all are periods of one kind, or dates.

    `one_a_month` says that the labels name periods, which can tell 01/04 from 04/01. `likely` is
    the length that other things suggest, which can tell whether 202303 is a quarter.
    """
    if len(labels) == 0:
        return None
    if all(isinstance(label, pd.Period) for label in labels):
        return _pandas_periods(labels)
    texts = [plain(label) for label in labels]
    return (
        _split_years(texts)
        or _short_years(texts)
        or _codes(texts, likely)
        or _named_periods(texts)
        or _dates(texts, dayfirst, one_a_month)
    )


def is_period(label: Hashable) -> bool:
    """Tell whether a label could be a year, a shorter period or a date."""
    return any(parse_periods([label], dayfirst) for dayfirst in (True, False))


def part_endings(parts: Sequence[Hashable], months: int | None) -> list[str] | None:
    """Write what follows a year to name each of its parts, as Q3 does.

    `months` is the length of a part that is only a number. The result is None unless all are parts.
    """
    endings = []
    for text in map(plain, parts):
        match = spellings.PART.fullmatch(text)
        if match:
            number = int(match["k"])
            length = spellings.LETTER_MONTHS.get(match["before"] or match["after"], months)
        else:
            number = month_named(text)
            length = 1
        if length is None or not 1 <= number <= 12 // length:
            return None
        endings.append(f"-{number:02d}" if length == 1 else f"{GRAINS[length]}{number}")
    return endings


def _pandas_periods(labels: Sequence[pd.Period]) -> Periods | None:
    """Read pandas' own periods, which must have one frequency."""
    if len({label.freqstr for label in labels}) > 1:
        return None
    starts = [label.start_time for label in labels]
    first_end = labels[0].end_time
    month = np.array([12 * start.year + start.month - 1 for start in starts])
    if (first_end - starts[0]).days < _SHORTEST_MONTH:  # a week counts by its first day
        return Periods(month, None, np.array([start.day for start in starts]))
    length = (first_end.month - starts[0].month) % 12 + 1
    year_end = month_named(labels[0].freqstr.rpartition("-")[2].lower())  # as in "Q-JUN"
    return Periods(month, length, year_end=year_end or None)


def _match_all(pattern: re.Pattern[str], texts: list[str]) -> list[re.Match[str]]:
    """Match every text to a pattern. The list is empty if any of them doesn't match."""
    matches = []
    for text in texts:
        match = pattern.fullmatch(text)
        if match is None:
            return []
        matches.append(match)
    return matches


def _names_next_year(match: re.Match[str]) -> bool:
    """Tell whether a label names a year and then the one after it, as 2019/20 does."""
    return bool(match["next"]) and (int(match["next"]) - int(match["y"])) % 100 == 1


def _split_years(texts: list[str]) -> Periods | None:
    """Read years such as 2019/20."""
    matches = _match_all(spellings.SPLIT_YEAR, texts)
    if not matches or not all(map(_names_next_year, matches)):
        return None
    if len(texts) == 1 and _named_periods(texts):  # a lone "2011-12" is December
        return None
    years = np.array([int(match["y"]) for match in matches])
    return Periods(12 * years, 12, naming="split")


def _short_years(texts: list[str]) -> Periods | None:
    """Read two digits as a year: after a prefix, in 19/20, and in a run that passes 99."""
    matches = _match_all(spellings.SHORT_YEAR, texts)
    if len(matches) < 2:
        return None
    years = np.array([full_year(match["y"]) for match in matches])
    if all(map(_names_next_year, matches)):
        return Periods(12 * years, 12, naming="split")
    if any(match["next"] for match in matches):
        return None
    span = int(np.ptp(years)) + 1
    is_a_run = span <= _LONGEST_RUN and not is_sparse(span, len(set(texts)))
    passes_century = np.ptp(years % 100) > _CENTURY_JUMP and is_a_run
    is_prefixed = all(match["prefix"] and len(match["y"]) == 2 for match in matches)
    if passes_century or is_prefixed:
        return Periods(12 * years, 12, naming="year")
    return None


def _codes(texts: list[str], likely: int | None) -> Periods | None:
    """Read codes by their run: 202304 before 202401 counts quarters, and 2022-2 halves."""
    matches = _match_all(spellings.CODE, texts)
    if len(matches) < 2:
        return None
    years = np.array([int(match["y"]) for match in matches])
    parts = np.array([int(match["k"]) for match in matches])
    if np.ptp(parts) == 0:
        return None
    lengths = []
    if np.ptp(years) > 0 and likely not in (1, 3):
        lengths = [6, 3]
    elif likely in (3, 6):
        lengths = [likely]
    for length in lengths:
        month = 12 * years + (parts - 1) * length
        span = np.ptp(month) // length + 1
        if parts.max() <= 12 // length and span <= _MOST_SPAN_PER_CODE * len(set(month)):
            return Periods(month, length)
    return None


def _named_period(text: str) -> tuple[int, int] | None:
    """Read one label such as 2019Q3 or "Jul 2019" as its first month and its length."""
    for length, pattern in spellings.PERIODS:
        match = pattern.fullmatch(text)
        if match is None:
            continue
        parts = match.groupdict()
        number = month_named(parts["name"]) if "name" in parts else int(parts.get("k", 1))
        if number:
            return 12 * full_year(parts["y"]) + (number - 1) * length, length
    return None


def _named_periods(texts: list[str]) -> Periods | None:
    """Read labels that each name a period, and all of one length."""
    months = []
    lengths = set()
    for text in texts:
        period = _named_period(text)
        if period is None:
            return None
        months.append(period[0])
        lengths.add(period[1])
    if len(lengths) != 1:
        return None
    length = lengths.pop()
    may_be_fiscal = length == 12 or (length != 1 and all("fy" in text for text in texts))
    return Periods(np.array(months), length, naming="year" if may_be_fiscal else "dated")


def _dates(texts: list[str], dayfirst: bool | None, one_a_month: bool) -> Periods | None:
    """Read dates, and refuse them if nothing settles the order of the day and the month."""
    fields = []
    for text in texts:
        match = next(filter(None, (pattern.fullmatch(text) for pattern in spellings.DATES)), None)
        if match is None:
            return None
        fields.append(match.groupdict())
    unclear = [text for text, parts in zip(texts, fields, strict=True) if _has_two_readings(parts)]
    if dayfirst is not None or not unclear:
        return _read_dates(fields, bool(dayfirst))
    day_first = _read_dates(fields, dayfirst=True)
    month_first = _read_dates(fields, dayfirst=False)
    if day_first is None or month_first is None:
        return day_first or month_first
    if one_a_month:
        fitting = [x for x in (day_first, month_first) if len(set(x.month)) == len(set(texts))]
        if len(fitting) == 1:
            return fitting[0]
    raise DataError(
        f"Dates such as {unclear[0]} could be day-first or month-first, and no date in the "
        "column settles it.",
        say("Pass {} or {}.", Option("dayfirst", True), Option("dayfirst", False)),
    )


def _has_two_readings(parts: dict[str, str]) -> bool:
    """Tell whether a date changes with the order of its day and its month."""
    return "a" in parts and int(parts["a"]) != int(parts["b"])


def _read_dates(fields: list[dict[str, str]], dayfirst: bool) -> Periods | None:
    """Read the fields of dates in one order, or return None if some date then doesn't exist."""
    month_key = "b" if dayfirst else "a"
    day_key = "a" if dayfirst else "b"
    months = []
    days = []
    for parts in fields:
        month = parts.get("m") or parts.get(month_key) or month_named(parts["name"])
        day = parts.get("d") or parts[day_key]
        try:
            date = dt.date(full_year(parts["y"]), int(month), int(day))
        except ValueError:
            return None
        months.append(12 * date.year + date.month - 1)
        days.append(date.day)
    return Periods(np.array(months), None, np.array(days))
