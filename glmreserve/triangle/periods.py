"""Labels to points in time. A month is counted as ``12 * year + month - 1``."""

import calendar
import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import DataError, check_choice

Grain = Literal["Y", "H", "Q", "M"]
MONTHS = {"Y": 12, "H": 6, "Q": 3, "M": 1}

_YEAR = r"(?P<y>[12]\d{3})"
_PREFIX = r"(?:[^\W\d]{1,12}[ ._-]*){0,3}"
_NAMES = (
    "jan ene|feb fév fev|mar mär mrz már|apr avr abr ápr|may mai máj|jun juin jún|jul juil júl|"
    "aug aoû aou ago|sep sze|oct okt|nov|dec dez déc dic"
)
_MONTH_NAMES = {name: k + 1 for k, names in enumerate(_NAMES.split("|")) for name in names.split()}
_NAME = r"(?P<name>[^\W\d]{3,10})\.?"
_TIME = r"(?:[ t]+\d{1,2}:\d\d.*)?"
# Each spelling of a period, with its length in months.
_SPELLINGS = [
    (length, re.compile(pattern))
    for length, pattern in [
        (3, rf"{_PREFIX}{_YEAR}[ ./_年-]*[qt第] ?(?P<k>[1-4])(?:四半期|季度)?"),
        (3, rf"[qt](?P<k>[1-4])[ ./_-]*{_YEAR}"),
        (3, rf"(?P<k>[1-4])[qt][ ./_-]*{_YEAR}"),
        (6, rf"{_YEAR}[ ./_-]*[hs](?P<k>[12])"),
        (6, rf"[hs](?P<k>[12])[ ./_-]*{_YEAR}"),
        (1, rf"{_YEAR} ?[-/.m年] ?(?P<k>0?[1-9]|1[0-2])[月.]?"),
        (1, rf"(?P<k>0?[1-9]|1[0-2])[-/.]{_YEAR}"),
        (1, r"(?P<y>(?:19|20)\d\d)(?P<k>0[1-9]|1[0-2])"),
        (3, r"(?P<y>(?:19|20)\d\d)(?P<k>[1-4])"),
        (1, rf"{_NAME}[ /-]*(?P<y>\d{{4}}|\d\d)"),
        (12, rf"{_PREFIX}{_YEAR}(?: ?(?:年度?|\.|ay|uy))?"),
    ]
]
_SPLIT_YEAR = re.compile(rf"{_PREFIX}{_YEAR} ?[/–-] ?(?P<next>\d\d|\d{{4}})")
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
    split_years: bool = False  #: "2019/20", whose first month isn't known

    @property
    def last(self) -> Array:
        """The last month that each label touches."""
        return self.month + (self.length or 1) - 1

    @property
    def closed(self) -> Array:
        """The last month that is over by the end of each label."""
        if self.day is None:
            return self.last
        days = [calendar.monthrange(m // 12, m % 12 + 1)[1] for m in self.month]
        return self.month - (self.day < days)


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
    """The plain label of the period that starts in `month`: 2019, "2019Q3" or "2019-07"."""
    year, within = divmod(int(month), 12)
    if length == 1 or within % length:
        return f"{year}-{within + 1:02d}"
    return year if length == 12 else f"{year}{'Q' if length == 3 else 'H'}{within // length + 1}"


def plain(label: Any) -> str:
    """A label as lower-case text, with 2019.0 as "2019" and full-width digits as usual ones."""
    if isinstance(label, Real) and float(label).is_integer():
        return str(int(float(label)))
    return " ".join(unicodedata.normalize("NFKC", str(label)).lower().split())


def whole_numbers(labels: Sequence[Any]) -> Array | None:
    """The labels as integers, if they all are whole numbers."""
    texts = [plain(label) for label in labels]
    if all(re.fullmatch(r"-?\d{1,15}(\.0+)?", text) for text in texts):
        return np.array([int(float(text)) for text in texts], dtype=np.int64)
    return None


def parse_periods(
    labels: Sequence[Any], dayfirst: bool | None = None, *, one_a_month: bool = True
) -> Periods | None:
    """Place labels in time, or return None unless they all are periods of one kind, or dates.

    `one_a_month` says that the labels name periods, which can tell 01/04 from 04/01.
    """
    if all(isinstance(label, pd.Period) for label in labels):
        starts = np.array([12 * p.start_time.year + p.start_time.month - 1 for p in labels])
        first = labels[0]
        return Periods(starts, (first.end_time.month - first.start_time.month) % 12 + 1)
    texts = [plain(label) for label in labels]
    return _split_years(texts) or _named_periods(texts) or _dates(texts, dayfirst, one_a_month)


def is_period(label: Any) -> bool:
    """Whether a label could be a year, a shorter period or a date."""
    return any(parse_periods([label], dayfirst) for dayfirst in (True, False))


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
    return Periods(12 * np.array(years), 12, split_years=True)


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
    return Periods(np.array(months), lengths.pop()) if len(lengths) == 1 else None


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
