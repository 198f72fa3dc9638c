"""The one record of when a triangle's origins ran and when its cells were valued."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import Array, When
from glmreserve.errors import DataError
from glmreserve.notes import Option, say
from glmreserve.triangle.time.periods import Periods, date_in, parse_periods, period_label, plain

#: The columns of the long table that follow from the timeline. All but the first need dates.
TIME_COLUMNS = ("age_months", "origin_year", "calendar_year", "origin_date", "calendar_date")
_EPOCH = 12 * 1970  # the month from which numpy counts
_TIME_SLACK = 0.01  # in months, so that rounding in a calendar value doesn't lose its diagonal


@dataclass(frozen=True)
class Timeline:
    """The lengths and the dates of a triangle's periods.

    A cell's time is the months from the first cell's valuation to its own.
    """

    origin_months: int
    dev_months: int
    first_age: float  #: months from the start of an origin to its first valuation
    first_origin: int = 1  #: the first origin's number in the long table
    start: int | None = None  #: month in which the first origin starts
    year_end: int | None = 12  #: None for 2019/20 and its like: `start` then takes it as January
    grain_known: bool = True  #: False where a year was assumed
    closes: Mapping[int, int] = field(default_factory=dict)  #: by month, a day before its last
    fiscal_names: bool = False  #: whether the user's 2024Q1 is a fiscal quarter

    @property
    def key(self) -> Hashable:
        """All the fields as one value that can be the key of a dict."""
        return tuple({**vars(self), "closes": tuple(self.closes.items())}.values())

    @property
    def lag(self) -> int:
        """The months from the one in which an origin starts to that of its first valuation."""
        return math.ceil(self.first_age) - 1

    @property
    def dated(self) -> bool:
        """Whether the real dates are known."""
        return self.start is not None and self.year_end is not None

    def month(self, time: Any) -> Any:
        """Find the month of the valuation at a time."""
        return (self.start or 0) + self.lag + time

    def date(self, time: int) -> pd.Timestamp | None:
        """Find the day of the valuation at a time, or None if there are no dates."""
        month = self.month(time)
        return date_in(month, self.closes.get(month)) if self.dated else None

    def calendar(self, time: Any) -> Any:
        """Convert a time to its value in the long table's `calendar` column."""
        if self.dev_months % self.origin_months == 0:
            return self.first_origin + time // self.origin_months
        return self.first_origin + time / self.origin_months

    def period_name(self, time: int) -> str:
        """Name the period that ends at a valuation, or its last month if it has no usual name."""
        length = min(self.dev_months, self.origin_months)
        if self.start is None or (not self.dated and length < 12):
            return f"{self.calendar(time):g}"
        if not self.dated:
            return str(period_label(self.start + time + 1, 12))
        month = self.month(time)
        first_month = month + 1 - length
        if length == 12:
            has_name = (first_month - self.start) % 12 == 0
        else:
            has_name = first_month % length == 0 and not self.fiscal_names
        return str(period_label(first_month, length) if has_name else period_label(month, 1))

    def ages(self, count: int) -> Array:
        """Give the age in months of each of the first `count` development periods."""
        first = self.first_age if self.first_age % 1 else int(self.first_age)
        return first + self.dev_months * np.arange(count)

    def elapsed(self, time: int, count: int) -> Array:
        """Give the share of each origin's period that is over at a valuation."""
        months = time + self.first_age - self.origin_months * np.arange(count)
        return np.clip(months / self.origin_months, 0.0, 1.0)

    def age_labels(self, count: int) -> pd.Index:
        """Label the ages 1, 2, ... where those count whole origin periods, or else in months."""
        if self.origin_months == self.dev_months == self.first_age:
            return pd.Index(np.arange(1, count + 1))
        return pd.Index(self.ages(count).round(1))

    def with_origin_labels(self, count: int) -> tuple["Timeline", pd.Index]:
        """Make plain labels for the origins, and a timeline that numbers them to match."""
        if self.start is None:
            return replace(self, first_origin=1), pd.Index(np.arange(1, count + 1))
        length = self.origin_months
        labels = [period_label(self.start + k * length, length) for k in range(count)]
        first = labels[0] if isinstance(labels[0], int) else 1
        return replace(self, first_origin=first), pd.Index(labels)

    def columns(self, rows: Array, time: Array) -> dict[str, Array]:
        """Make the long table's columns that say when each cell's claims began and are valued."""
        offsets = rows * self.origin_months
        columns = {"age_months": time - offsets + self.ages(1)[0]}
        if self.start is None or not self.dated:
            return columns
        origin_starts = self.start + offsets
        valuation_months = self.month(time)
        valuation_days = _first_days(valuation_months + 1) - np.timedelta64(1, "D")
        if self.first_age % 1:  # each diagonal ends on the same day of its month
            days_in = np.timedelta64(max(self.closes.values()) - 1, "D")
            valuation_days = np.minimum(valuation_days, _first_days(valuation_months) + days_in)
        return columns | {
            "origin_year": origin_starts // 12,
            "calendar_year": valuation_months // 12,
            "origin_date": _first_days(origin_starts).astype("datetime64[s]"),
            "calendar_date": valuation_days.astype("datetime64[s]"),
        }

    def time_of(self, valuation: Any, last: int) -> float:
        """Find the time of a calendar value, a period or a date. `last` is the last cell's."""
        is_number = isinstance(valuation, Real) and not isinstance(valuation, bool)
        periods = None if self.start is None else self._as_period(valuation)
        if is_number and (
            periods is None or self.first_origin > 1 or valuation <= self.calendar(last)
        ):
            time = (float(valuation) - self.first_origin) * self.origin_months
            if isinstance(valuation, Integral):  # a whole period counts to its end
                return time + (self.origin_months - 1)
            return time + _TIME_SLACK
        if periods is None or not (self.dated or periods.length == 12):
            raise self._cannot_place(valuation)
        return float(self._month_closed(valuation, periods) - self.month(0))

    def _as_period(self, valuation: When) -> Periods | None:
        """Read a valuation as a period or a date, if it is one."""
        if self.year_end != 12 and "/" in str(valuation):
            # Alone, 2011/12 would be December. In a column of two it is a fiscal year.
            return parse_periods([valuation, valuation])
        return parse_periods([valuation])

    def _month_closed(self, valuation: When, periods: Periods) -> int:
        """Find the last month whose books are closed at a valuation, which `periods` holds."""
        month = int(periods.month[0])
        closed = int(periods.closed[0])
        year_end = self.year_end or 12
        if periods.naming == "split":
            return closed + year_end % 12
        if (
            periods.day is not None
            and month in self.closes
            and periods.day[0] >= self.closes[month]
        ):
            return month
        if periods.naming == "year" and "fy" in plain(valuation):
            return closed + year_end - 12
        return closed

    def _cannot_place(self, valuation: When) -> DataError:
        """Make the refusal of a valuation that has no time on this timeline."""
        cause = f"The valuation {label(valuation)!r} can't be placed on this triangle."
        cure = f"Give a calendar value from {self.first_origin} on"
        if self.dated:
            return DataError(cause, f"{cure}.")
        option = Option("as_of" if self.start is None else "year_end")
        return DataError(cause, say("{}, or build it with {}, which dates it.", cure, option))


def _first_days(months: Array) -> Array:
    """Give the first day of each month as a numpy date."""
    return (months - _EPOCH).astype("datetime64[M]").astype("datetime64[D]")
