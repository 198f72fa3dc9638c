"""What the user says of the data, checked once for every way of building a triangle."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import When
from glmreserve.errors import DataError
from glmreserve.triangle.time.periods import (
    date_in,
    days_in,
    month_name,
    months_of,
    parse_periods,
    plain,
)
from glmreserve.triangle.vocabulary import Grain, Kind
from glmreserve.validation import check_choice

#: Books that close within so many days of a month's end count as closing on it. A week allows
#: for books that close on a fixed day of the week.
CLOSE_DAYS = 7


class Valuation(NamedTuple):
    """The day that the data run to."""

    month: int
    day: int | None = None  #: None for the last day of the month

    @property
    def text(self) -> str:
        """The date as a message writes it."""
        return label(date_in(self.month, self.day))

    @property
    def share_to_come(self) -> float:
        """The share of the month that is still to come, which is 0 for a close near its end."""
        if self.day is None:
            return 0.0
        days_left = days_in(self.month) - self.day
        return days_left / days_in(self.month) if days_left > CLOSE_DAYS else 0.0

    @property
    def closing(self) -> "Valuation":
        """The same day, or the end of the month before if it follows that closely."""
        if self.day is not None and self.day <= CLOSE_DAYS:
            return Valuation(self.month - 1)
        return self


@dataclass(frozen=True)
class Options:
    """The keywords that the constructors and the reader share."""

    cumulative: bool = True
    grain: Grain | None = None
    dev_grain: Grain | None = None
    dayfirst: bool | None = None
    as_of: When = None
    year_end: int | str | None = None
    kind: Kind | None = None
    duplicates: str = "error"

    def __post_init__(self) -> None:
        if not isinstance(self.cumulative, bool | np.bool_):
            raise DataError(f"cumulative must be True or False, not {self.cumulative!r}.")
        check_choice("kind", self.kind, (*get_args(Kind), None), DataError)
        check_choice("duplicates", self.duplicates, ("error", "sum"), DataError)
        # Each of these refuses a bad option when it is read.
        for name in ("origin_months", "dev_months", "last_month", "valuation"):
            getattr(self, name)

    @property
    def origin_months(self) -> int | None:
        """The length of `grain` in months."""
        return months_of(self.grain, "grain")

    @property
    def dev_months(self) -> int | None:
        """The length of `dev_grain` in months."""
        return months_of(self.dev_grain, "dev_grain")

    @cached_property
    def last_month(self) -> int | None:
        """The option `year_end` as a number from 1 to 12."""
        given = self.year_end
        if given is None:
            return None
        if isinstance(given, Integral | str) and not isinstance(given, bool):
            text = plain(given).lstrip("0")
            for month in range(1, 13):
                name = month_name(month).lower()
                if text in (str(month), name, name[:3]):
                    return month
        raise DataError(
            f'year_end must be the month that ends a year, such as 6 or "June", not {given!r}.'
        )

    @cached_property
    def valuation(self) -> Valuation | None:
        """The option `as_of` as a day. A period stands for its end."""
        given = self.as_of
        if given is None:
            return None
        if isinstance(given, pd.Period):
            given = given.end_time
        elif isinstance(given, np.datetime64):
            given = pd.Timestamp(given)
        periods = parse_periods([given], self.dayfirst)
        if periods is None or (periods.naming == "split" and self.last_month is None):
            raise DataError(
                'as_of must be a date such as "2024-09-30", or a period such as "2024Q3", not '
                f"{self.as_of!r}."
            )
        month = int(periods.last[0])
        year_end = self.last_month or 12
        if periods.naming == "year":  # a fiscal year is named after its end
            month += year_end - 12
        elif periods.naming == "split":
            month += year_end % 12
        if periods.day is not None and periods.day[0] < days_in(month):
            return Valuation(month, int(periods.day[0]))
        return Valuation(month)
