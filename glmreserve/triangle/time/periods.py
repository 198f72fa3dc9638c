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
from glmreserve.validation import check_choice

MONTHS = {"Y": 12, "H": 6, "Q": 3, "M": 1}
GRAINS = {months: grain for grain, months in MONTHS.items()}
#: A label gives its own dates, or a year that may be fiscal, or a fiscal year such as 2019/20.
Naming = Literal["dated", "year", "split"]

_YEAR = r"(?P<y>[12]\d{3})"
_ANY_YEAR = r"['’]?(?P<y>[12]\d{3}|\d\d)"
_SHORT_PREFIX = r"(?:(?:ay|uy|uw|uwy|fy|py|yoa)[ ._-]*)"
_PREFIX = r"(?:[^\W\d]{1,12}[ ._-]*){0,3}"
_NAMES = (
    "jan ene|feb fév fev|mar mär mrz már|apr avr abr ápr|may mai máj|jun juin jún|jul juil júl|"
    "aug aoû aou ago|sep sze|oct okt|nov|dec dez déc dic"
)
_MONTH_NAMES = {name: k + 1 for k, names in enumerate(_NAMES.split("|")) for name in names.split()}
_NAME = r"(?P<name>[^\W\d]{3,10})\.?"
_TIME = r"(?:[ t]+\d{1,2}:\d\d.*|/\d{4}-\d\d-\d\d)?"  # a time of day, or the end of a week
# Each spelling of a period, with its length in months.
_SPELLINGS = [
    (length, re.compile(pattern))
    for length, pattern in [
        (3, rf"{_PREFIX}{_YEAR}[ ./_年-]*[qt第] ?(?P<k>[1-4])(?:四半期|季度)?"),
        (3, rf"{_SHORT_PREFIX}?(?P<y>\d\d)[ ./_-]*q(?P<k>[1-4])"),
        (3, rf"[qt](?P<k>[1-4])[ ./_-]*(?:fy ?)?{_YEAR}"),
        (3, r"[qt](?P<k>[1-4])(?:[ ./_'’-]+|[ ./_-]*fy ?)(?P<y>\d\d)"),
        (3, rf"(?P<k>[1-4])[qt][ ./_-]*(?:fy ?)?{_ANY_YEAR}"),
        (6, rf"{_SHORT_PREFIX}?{_ANY_YEAR}[ ./_-]*[hs](?P<k>[12])"),
        (6, rf"[hs](?P<k>[12])[ ./_-]*{_YEAR}"),
        (6, r"[hs](?P<k>[12])[ ./_'’-]+(?P<y>\d\d)"),
        (6, rf"(?P<k>[12])[hs][ ./_-]*{_ANY_YEAR}"),
        (1, rf"{_YEAR} ?[-/.m年] ?(?P<k>0?[1-9]|1[0-2])[月.]?"),
        (1, rf"(?P<k>0?[1-9]|1[0-2])[-/.]{_YEAR}"),
        (1, r"(?P<y>(?:19|20)\d\d)(?P<k>0[1-9]|1[0-2])"),
        (3, r"(?P<y>(?:19|20)\d\d)(?P<k>[1-4])"),
        (1, rf"{_NAME}[ /-]*(?P<y>\d{{4}}|\d\d)"),
        (12, rf"{_PREFIX}{_YEAR}(?: ?(?:年度?|\.|ay|uy))?"),
    ]
]
_SPLIT_YEAR = re.compile(rf"{_PREFIX}{_YEAR} ?[/–-] ?(?P<next>\d\d|\d{{4}})")
# These are periods only as a whole column: on its own, AY12 may be a count.
_SHORT_YEAR = re.compile(rf"(?P<prefix>{_SHORT_PREFIX}|['’])?(?P<y>\d\d?)(?:[/–-](?P<next>\d\d))?")
_CODE = re.compile(rf"{_YEAR}(?:[-/. _]0?|0)?(?P<k>[1-4])")
_DATES = [
    re.compile(pattern + _TIME)
    for pattern in [
        rf"{_YEAR}[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)[日.]?",
        r"(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?(?P<y>\d{4}|\d\d)",
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)",
        rf"(?P<d>\d\d?)[ ./-]*{_NAME}[ ,/-]*(?P<y>\d{{4}}|\d\d)",
        rf"{_NAME} (?P<d>\d\d?),? {_YEAR}",
    ]
]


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
        return self.month - (self.day < [days_in(month) for month in self.month])


def days_in(month: int) -> int:
    """The length of a month."""
    return calendar.monthrange(month // 12, month % 12 + 1)[1]


def date_in(month: int, day: int | None = None) -> pd.Timestamp:
    """A day of a month, the last by default."""
    return pd.Timestamp(month // 12, month % 12 + 1, min(day or 31, days_in(month)))


def month_name(month: int) -> str:
    """The name of a month, from its number in the year."""
    return calendar.month_name[month]


def months_of(grain: str | None, name: str) -> int | None:
    """The length in months of a grain such as "Q"."""
    if grain is None:
        return None
    check_choice(name, grain, MONTHS, DataError)
    return MONTHS[grain]


def spacing(months: Array) -> int | None:
    """The longest usual period that all of `months` keep to; None for a single month."""
    gap = int(np.gcd.reduce(months - months.min()))
    return next(length for length in MONTHS.values() if gap % length == 0) if gap else None


def period_label(month: int, length: int) -> int | str:
    """The plain label of the period that starts in `month`: 2019, "2019/20" or "2019Q3"."""
    year, within = divmod(int(month), 12)
    if length == 12 and within:
        return f"{year}/{(year + 1) % 100:02d}"
    if length == 1 or within % length:
        return f"{year}-{within + 1:02d}"
    return year if length == 12 else f"{year}{'Q' if length == 3 else 'H'}{within // length + 1}"


def plain(label: Hashable) -> str:
    """A label as lower-case text, with 2019.0 as "2019" and full-width digits as usual ones."""
    if isinstance(label, Real) and float(label).is_integer():
        return str(int(float(label)))
    return " ".join(unicodedata.normalize("NFKC", str(label)).lower().split())


def whole_numbers(labels: Sequence[Hashable]) -> Array | None:
    """The labels as integers, if they all are whole numbers."""
    texts = [plain(label) for label in labels]
    if all(re.fullmatch(r"-?\d{1,15}(\.0+)?", text) for text in texts):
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


def _pandas_periods(labels: Sequence[pd.Period]) -> Periods | None:
    if len({label.freqstr for label in labels}) > 1:
        return None
    starts, end = [label.start_time for label in labels], labels[0].end_time
    month = np.array([12 * start.year + start.month - 1 for start in starts])
    if (end - starts[0]).days < 27:  # a week counts by its first day
        return Periods(month, None, np.array([start.day for start in starts]))
    length = (end.month - starts[0].month) % 12 + 1
    year_end = _month_named(labels[0].freqstr.rpartition("-")[2].lower())
    return Periods(month, length, year_end=year_end or None)


def is_period(label: Hashable) -> bool:
    """Whether a label could be a year, a shorter period or a date."""
    return any(parse_periods([label], dayfirst) for dayfirst in (True, False))


def part_endings(parts: Sequence[Hashable], months: int | None) -> list[str] | None:
    """What follows a year to name each of its parts, as Q3 does. `months` is their length."""
    endings = []
    for text in map(plain, parts):
        found = re.fullmatch(r"([qthsm]?)[^\W\d]* ?0?(\d\d?)([qthsm]?)", text)
        k = int(found[2]) if found else _month_named(text)
        letter = found[1] or found[3] if found else "m"
        length = {"q": 3, "t": 3, "h": 6, "s": 6, "m": 1}.get(letter, months)
        if length is None or not 1 <= k <= 12 // length:
            return None
        endings.append(f"-{k:02d}" if length == 1 else f"{GRAINS[length]}{k}")
    return endings


def _year(text: str) -> int:
    year = int(text)
    return year if year > 99 else year + (1900 if year > 68 else 2000)


def _month_named(name: str) -> int:
    return _MONTH_NAMES.get(name[:4]) or _MONTH_NAMES.get(name[:3], 0)


def _split_years(texts: list[str]) -> Periods | None:
    years = []
    for text in texts:
        found = _SPLIT_YEAR.fullmatch(text)
        if not found or (int(found["next"]) - int(found["y"])) % 100 != 1:
            return None
        years.append(int(found["y"]))
    if len(texts) == 1 and _named_periods(texts):  # a lone "2011-12" is December
        return None
    return Periods(12 * np.array(years), 12, naming="split")


def _short_years(texts: list[str]) -> Periods | None:
    """Two digits are a year after a prefix, in 19/20, and in a run that passes 99."""
    found = [match for text in texts if (match := _SHORT_YEAR.fullmatch(text))]
    if len(found) < max(len(texts), 2):
        return None
    short, years = np.array([[int(x["y"]), _year(x["y"])] for x in found]).T
    if all(x["next"] and (int(x["next"]) - int(x["y"])) % 100 == 1 for x in found):
        return Periods(12 * years, 12, naming="split")
    wraps = np.ptp(short) > 90 and np.ptp(years) < min(2 * len(set(texts)) + 2, 60)
    prefixed = all(x["prefix"] and len(x["y"]) == 2 for x in found)
    if any(x["next"] for x in found) or not (wraps or prefixed):
        return None
    return Periods(12 * years, 12, naming="year")


def _codes(texts: list[str], likely: int | None) -> Periods | None:
    """202304 before 202401 counts quarters, and 2022-2 before 2023-1 halves."""
    found = [match for text in texts if (match := _CODE.fullmatch(text))]
    if len(found) < max(len(texts), 2):
        return None
    years, parts = np.array([[int(x["y"]), int(x["k"])] for x in found]).T
    for length in (6, 3) if np.ptp(years) and likely not in (1, 3) else (likely,):
        if length in (3, 6) and np.ptp(parts) and parts.max() <= 12 // length:
            month = 12 * years + (parts - 1) * length
            # Months such as January and April, once a year, would leave half the quarters out.
            if np.ptp(month) // length + 1 <= 1.25 * len(set(month)):
                return Periods(month, length)
    return None


def _named_period(text: str) -> tuple[int, int] | None:
    for length, pattern in _SPELLINGS:
        if found := pattern.fullmatch(text):
            parts = found.groupdict()
            k = _month_named(parts["name"]) if "name" in parts else int(parts.get("k", 1))
            if k:
                return 12 * _year(parts["y"]) + (k - 1) * length, length
    return None


def _named_periods(texts: list[str]) -> Periods | None:
    months, lengths = [], set()
    for text in texts:
        if (found := _named_period(text)) is None:
            return None
        months.append(found[0])
        lengths.add(found[1])
    if len(lengths) != 1:
        return None
    by_year = lengths == {12} or (lengths != {1} and all("fy" in text for text in texts))
    return Periods(np.array(months), lengths.pop(), naming="year" if by_year else "dated")


def _read_dates(fields: list[dict[str, str]], dayfirst: bool) -> Periods | None:
    month_key, day_key = "ba" if dayfirst else "ab"
    months, days = [], []
    for parts in fields:
        month = parts.get("m") or parts.get(month_key) or _month_named(parts["name"])
        try:
            date = dt.date(_year(parts["y"]), int(month), int(parts.get("d") or parts[day_key]))
        except ValueError:
            return None
        months.append(12 * date.year + date.month - 1)
        days.append(date.day)
    return Periods(np.array(months), None, np.array(days))


def _dates(texts: list[str], dayfirst: bool | None, one_a_month: bool) -> Periods | None:
    fields = []
    for text in texts:
        found = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
        if found is None:
            return None
        fields.append(found.groupdict())
    unclear = [text for text, f in zip(texts, fields, strict=True) if _two_readings(f)]
    if dayfirst is not None or not unclear:
        return _read_dates(fields, bool(dayfirst))
    readings = [dates for first in (True, False) if (dates := _read_dates(fields, first))]
    if len(readings) == 2 and one_a_month:
        readings = [r for r in readings if len(set(r.month)) == len(set(texts))] or readings
    if len(readings) == 2:
        raise DataError(
            f"Dates such as {unclear[0]} could be day-first or month-first, and no date in the "
            "column settles it. Pass dayfirst=True or dayfirst=False."
        )
    return readings[0] if readings else None


def _two_readings(parts: dict[str, str]) -> bool:
    return "a" in parts and int(parts["a"]) != int(parts["b"])
