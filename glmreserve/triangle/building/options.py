"""What the user says of the data, checked once for every way of building a triangle."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from glmreserve._types import When
from glmreserve.errors import DataError
from glmreserve.triangle.time.periods import days_in, month_name, months_of, parse_periods, plain
from glmreserve.triangle.vocabulary import Grain, Kind
from glmreserve.validation import check_choice

#: Books that close within so many days of a month's end count as closing on it.
CLOSE_DAYS = 7


class Valuation(NamedTuple):
    """The day that the data run to."""

    month: int
    day: int | None = None  #: None for the last

    @property
    def short(self) -> float:
        """The part of the month that is still to come, and 0 for a close near its end."""
        left = days_in(self.month) - (self.day or 31)
        return left / days_in(self.month) if left > CLOSE_DAYS else 0.0

    @property
    def closing(self) -> "Valuation":
        """The same, or the end of the month before for a day that follows it closely."""
        return Valuation(self.month - 1) if (self.day or 31) <= CLOSE_DAYS else self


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
        _ = self.origin_months, self.dev_months, self.last_month, self.valuation

    @property
    def origin_months(self) -> int | None:
        """The length of `grain`."""
        return months_of(self.grain, "grain")

    @property
    def dev_months(self) -> int | None:
        """The length of `dev_grain`."""
        return months_of(self.dev_grain, "dev_grain")

    @cached_property
    def last_month(self) -> int | None:
        """`year_end` as a number from 1 to 12."""
        given = self.year_end
        if given is None:
            return None
        if isinstance(given, Integral | str) and not isinstance(given, bool):
            text = plain(given).lstrip("0")
            for k in range(1, 13):
                if text in (str(k), month_name(k).lower(), month_name(k)[:3].lower()):
                    return k
        raise DataError(
            f'year_end must be the month that ends a year, such as 6 or "June", not {given!r}.'
        )

    @cached_property
    def valuation(self) -> Valuation | None:
        """`as_of`, where a period stands for its end."""
        given = self.as_of
        if given is None:
            return None
        if isinstance(given, pd.Period | np.datetime64):
            given = given.end_time if isinstance(given, pd.Period) else pd.Timestamp(given)
        periods = parse_periods([given], self.dayfirst)
        if periods is None or (periods.naming == "split" and self.last_month is None):
            raise DataError(
                f'as_of must be a date such as "2024-09-30", or a period such as "2024Q3", not '
                f"{self.as_of!r}."
            )
        month, year_end = int(periods.last[0]), self.last_month or 12
        month += {"dated": 0, "year": year_end - 12, "split": year_end % 12}[periods.naming]
        early = periods.day is not None and periods.day[0] < days_in(month)
        return Valuation(month, int(periods.day[0]) if early and periods.day is not None else None)
