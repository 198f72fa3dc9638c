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
from glmreserve.triangle.time.periods import Periods, date_in, parse_periods, period_label, plain

#: The columns of the long table that follow from the timeline. All but the first need dates.
TIME_COLUMNS = ("age_months", "origin_year", "calendar_year", "origin_date", "calendar_date")


@dataclass(frozen=True)
class Timeline:
    """A cell's time is the months from the first cell's valuation to its own."""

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
        """All of it, for a dict."""
        return tuple({**vars(self), "closes": tuple(self.closes.items())}.values())

    @property
    def lag(self) -> int:
        """Months from the one in which an origin starts to that of its first valuation."""
        return math.ceil(self.first_age) - 1

    @property
    def dated(self) -> bool:
        """Whether the real dates are known."""
        return self.start is not None and self.year_end is not None

    def month(self, time: Any) -> Any:
        """The month of a valuation."""
        return (self.start or 0) + self.lag + time

    def date(self, time: int) -> pd.Timestamp | None:
        """The day of a valuation."""
        month = self.month(time)
        return date_in(month, self.closes.get(month)) if self.dated else None

    def calendar(self, time: Any) -> Any:
        """The `calendar` value of a time."""
        if self.dev_months % self.origin_months == 0:
            return self.first_origin + time // self.origin_months
        return self.first_origin + time / self.origin_months

    def period_name(self, time: int) -> str:
        """The period that ends at a valuation, or its last month where it has no usual name."""
        length, month = min(self.dev_months, self.origin_months), self.month(time)
        if self.start is None or (not self.dated and length < 12):
            return f"{self.calendar(time):g}"
        if not self.dated:
            return str(period_label(self.start + time + 1, 12))
        usual = (month + 1 - (self.start if length == 12 else 0)) % length == 0
        usual &= length == 12 or not self.fiscal_names
        return str(period_label(month + 1 - length, length) if usual else period_label(month, 1))

    def ages(self, count: int) -> Array:
        """The age in months of each development period."""
        first = self.first_age if self.first_age % 1 else int(self.first_age)
        return first + self.dev_months * np.arange(count)

    def elapsed(self, time: int, count: int) -> Array:
        """The share of each origin's period that is over at a valuation."""
        months = time + self.first_age - self.origin_months * np.arange(count)
        return np.clip(months / self.origin_months, 0.0, 1.0)

    def age_labels(self, count: int) -> pd.Index:
        """1, 2, ... where those count whole origin periods, and otherwise the ages in months."""
        if self.origin_months == self.dev_months == self.first_age:
            return pd.Index(np.arange(1, count + 1))
        return pd.Index(self.ages(count).round(1))

    def with_origin_labels(self, count: int) -> tuple["Timeline", pd.Index]:
        """Plain labels for the origins, and the timeline that numbers them to match."""
        if self.start is None:
            return replace(self, first_origin=1), pd.Index(np.arange(1, count + 1))
        length = self.origin_months
        labels = [period_label(self.start + k * length, length) for k in range(count)]
        first = labels[0] if isinstance(labels[0], int) else 1
        return replace(self, first_origin=first), pd.Index(labels)

    def columns(self, rows: Array, time: Array) -> dict[str, Array]:
        """The columns of the long table that say when each cell's claims began and are valued."""
        began = rows * self.origin_months
        columns = {"age_months": time - began + self.ages(1)[0]}
        if self.start is None or not self.dated:
            return columns
        began, valued = self.start + began, self.month(time)
        first, after = ((x - 12 * 1970).astype("datetime64[M]") for x in (began, valued + 1))
        ends = after.astype("datetime64[D]") - np.timedelta64(1, "D")
        if self.first_age % 1:  # each diagonal ends on the same day of its month
            start = (after - np.timedelta64(1, "M")).astype("datetime64[D]")
            ends = np.minimum(ends, start + np.timedelta64(max(self.closes.values()) - 1, "D"))
        return columns | {
            "origin_year": began // 12,
            "calendar_year": valued // 12,
            "origin_date": first.astype("datetime64[s]"),
            "calendar_date": ends.astype("datetime64[s]"),
        }

    def time_of(self, valuation: Any, last: int) -> float:
        """The time of a calendar value, a period or a date. `last` is that of the last cell."""
        is_number = isinstance(valuation, Real) and not isinstance(valuation, bool)
        periods = None if self.start is None else self._named(valuation)
        if is_number and (
            periods is None or self.first_origin > 1 or valuation <= self.calendar(last)
        ):
            time = (float(valuation) - self.first_origin) * self.origin_months
            # A whole period, such as a year, counts to its end.
            return time + (self.origin_months - 1 if isinstance(valuation, Integral) else 0.01)
        if periods is None or not (self.dated or periods.length == 12):
            cure = "as_of=" if self.start is None else "year_end="
            raise DataError(
                f"The valuation {label(valuation)!r} can't be placed on this triangle. Give a "
                f"calendar value from {self.first_origin} on"
                + ("." if self.dated else f", or build it with {cure}, which dates it.")
            )
        month, closed = int(periods.month[0]), int(periods.closed[0])
        if periods.naming == "split":
            closed += (self.year_end or 12) % 12
        elif periods.day is not None and periods.day[0] >= self.closes.get(month, 32):
            closed = month
        elif periods.naming == "year" and "fy" in plain(valuation):
            closed += (self.year_end or 12) - 12
        return float(closed - self.month(0))

    def _named(self, valuation: When) -> Periods | None:
        # Twice, so that among fiscal years 2011/12 is one of them, and not December.
        fiscal = self.year_end != 12 and "/" in str(valuation)
        return parse_periods([valuation] * (1 + fiscal))
