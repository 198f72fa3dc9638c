"""The cells of a triangle as arrays: what every method computes on."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label, listed
from glmreserve._types import Array
from glmreserve.errors import Caution, DataError
from glmreserve.triangle.axes import MAX_PERIODS, by_label, parse_age
from glmreserve.triangle.periods import parse_periods, period_label


def ages_of(known: Array) -> Array:
    """For each row, the number of columns up to its last known cell."""
    return (known * np.arange(1, known.shape[1] + 1)).max(axis=1)


@dataclass(frozen=True, eq=False)
class Grid:
    """Origins by development periods, with NaN in unknown and future cells.

    Flat arrays of cells, and of future cells, run by origin and then by development.
    """

    origins: pd.Index
    devs: pd.Index
    cumulative: Array
    incremental: Array
    exposure: Array | None
    first_origin: int
    origin_months: int
    dev_months: int
    grain_known: bool  #: False where a year was assumed
    start: int | None  #: month in which the first origin starts
    lag: int  #: months from the start of an origin to its first valuation
    tail: int = 0  #: columns added past the data

    def __post_init__(self) -> None:
        for array in (self.cumulative, self.incremental, self.exposure):
            if array is not None:
                array.flags.writeable = False

    @property
    def shape(self) -> tuple[int, int]:
        """Numbers of origins and of development periods."""
        return len(self.origins), len(self.devs)

    @cached_property
    def observed(self) -> Array:
        """Cells with a known cumulative or increment."""
        return ~(np.isnan(self.cumulative) & np.isnan(self.incremental))

    @cached_property
    def ages(self) -> Array:
        """Development periods that each origin has reached."""
        return ages_of(self.observed)

    @cached_property
    def absent(self) -> Array:
        """Origins without data. A new one with an exposure isn't absent: it is all future."""
        empty = self.ages == 0
        if self.exposure is None:
            return empty
        newer = np.arange(len(empty)) > np.flatnonzero(~empty).max()
        return empty & ~(newer & (self.exposure > 0))

    @cached_property
    def future(self) -> Array:
        """Cells past their origin's latest value."""
        return (np.arange(self.shape[1]) >= self.ages[:, None]) & ~self.absent[:, None]

    @cached_property
    def future_cells(self) -> tuple[Array, Array]:
        """Row and column of each future cell."""
        rows, cols = np.nonzero(self.future)
        return rows, cols

    @cached_property
    def latest(self) -> Array:
        """Latest cumulative of each origin."""
        values = self.cumulative[np.arange(len(self.ages)), self.ages - 1]
        return np.where((self.ages == 0) & ~self.absent, 0.0, values)

    @cached_property
    def time(self) -> Array:
        """Months from the first cell to each cell."""
        n, m = self.shape
        return np.arange(n)[:, None] * self.origin_months + np.arange(m) * self.dev_months

    @cached_property
    def now(self) -> int:
        """The time of the latest diagonal."""
        return int(self.time[self.observed].max())

    @cached_property
    def due(self) -> Array:
        """Periods until each future cell falls due. One behind the latest diagonal is due next."""
        return np.maximum(1, -((self.now - self.time[self.future]) // self.dev_months))

    @property
    def horizon(self) -> int:
        """Number of future calendar periods."""
        return int(self.due.max(initial=0))

    def calendar(self, time: Any) -> Any:
        """The `calendar` value of a time."""
        if self.dev_months % self.origin_months == 0:
            return self.first_origin + time // self.origin_months
        return self.first_origin + time / self.origin_months

    @property
    def future_calendar(self) -> pd.Index:
        """The `calendar` value of each future period."""
        times = self.now + self.dev_months * np.arange(1, self.horizon + 1)
        return pd.Index(self.calendar(times), name="calendar")

    def period_name(self, time: int) -> str:
        """A calendar period as the user would call it."""
        if self.start is None:
            return f"{self.calendar(time):g}"
        return str(period_label(self.start + time, min(self.dev_months, self.origin_months)))

    @cached_property
    def table(self) -> pd.DataFrame:
        """The long table. Shared, so copy it before handing it out."""
        n, m = self.shape
        rows, cols = np.divmod(np.arange(n * m, dtype=np.int64), m)
        return pd.DataFrame(
            {
                "origin": self.first_origin + rows,
                "dev": cols + 1,
                "calendar": self.calendar(self.time.ravel().astype(np.int64)),
                "incremental": self.incremental.ravel(),
                "cumulative": self.cumulative.ravel(),
                "exposure": np.nan if self.exposure is None else self.exposure[rows],
                "observed": self.observed.ravel(),
                "future": self.future.ravel(),
                "origin_label": self.origins[rows],
                "dev_label": self.devs[cols],
            }
        )

    def wide(self, values: Array) -> pd.DataFrame:
        """Values by origin and development, in the user's labels."""
        columns = self.devs[: values.shape[1]].rename("dev")
        return pd.DataFrame(values, self.origins.rename("origin"), columns, copy=True)

    def by_origin(self, values: Array, name: str | None = None) -> pd.Series:
        """Values by origin, in the user's labels."""
        return pd.Series(values, self.origins.rename("origin"), name=name, copy=True)

    def by_dev(self, values: Array, name: str | None = None) -> pd.Series:
        """Values by development period, from the first, in the user's labels."""
        return pd.Series(values, self.devs[: len(values)].rename("dev"), name=name, copy=True)

    def filled(self, future_values: Array, past: Array | float = 0.0) -> Array:
        """A full array with `future_values` in the future cells and `past` elsewhere."""
        values = np.array(np.broadcast_to(past, self.shape), dtype=float)
        values[self.future] = future_values
        return values

    def row_of(self, origin: Any) -> int:
        """The row of an origin, by its label."""
        found = by_label({origin: 1.0}, self.origins, "origin=", "origin", partial=True)
        return int(np.nanargmax(found))

    def name_cells(self, mask: Array, most: int = 4) -> str:
        """The cells of a mask, in the user's labels."""
        rows, cols = np.nonzero(mask.reshape(self.shape[0], -1))
        names = [
            f"origin {label(self.origins[i])}, development {self.devs[j]}"
            for i, j in zip(rows[:most], cols[:most], strict=True)
        ]
        return "; ".join(names) + (f"; and {len(rows) - most:,} more" if len(rows) > most else "")

    def extended(self, periods: int, *, lump: bool = False) -> "Grid":
        """With more development periods, all future. A `lump` is one column for the whole tail."""
        if periods == 0:
            return self
        if periods > MAX_PERIODS:
            raise DataError(f"A tail of {periods:,} periods is past the limit of {MAX_PERIODS}.")
        ages = [parse_age(x) for x in self.devs[-2:]]
        names: list[Any] = ["tail"] if lump else [f"tail {k + 1}" for k in range(periods)]
        if not lump and self.devs.dtype.kind in "if" and ages[0] and ages[-1]:
            step = self.devs[-1] - self.devs[-2] if len(ages) > 1 else max(self.devs[-1], 1)
            names = [self.devs[-1] + step * (k + 1) for k in range(periods)]
        blank = np.full((self.shape[0], periods), np.nan)
        return replace(
            self,
            devs=pd.Index([*self.devs, *names]),
            cumulative=np.hstack([self.cumulative, blank]),
            incremental=np.hstack([self.incremental, blank]),
            tail=self.tail + periods,
        )

    def time_of(self, valuation: Any) -> float:
        """The time of a valuation given as a calendar value, a period or a date."""
        last = self.calendar(int(self.time.max()))
        is_number = isinstance(valuation, Real) and not isinstance(valuation, bool)
        periods = parse_periods([valuation]) if self.start is not None else None
        if is_number and (periods is None or self.first_origin > 1 or valuation <= last):
            time = (float(valuation) - self.first_origin) * self.origin_months
            # A whole period, such as a year, counts to its end.
            return time + (self.origin_months - 1 if isinstance(valuation, Integral) else 0.01)
        if periods is None or self.start is None:
            raise DataError(
                f"The valuation {valuation!r} can't be placed on this triangle. Give a calendar "
                f"value from {self.first_origin} to {self.calendar(self.now):g}."
            )
        return float(periods.closed[0] - self.start - self.lag)

    def months_after(self, other: "Grid") -> int:
        """How much later the latest diagonal is, by dates or a shared origin, or else 0."""
        if self.start is not None and other.start is not None:
            return self.start + self.now - other.start - other.now
        for i, k in enumerate(other.origins.get_indexer(self.origins)):
            if k >= 0:
                return int(self.now - self.time[i, 0] - other.now + other.time[k, 0])
        return 0

    def until(self, time: float) -> "Grid":
        """Only what was known at `time`."""
        kept = self.time <= time
        rows, cols = np.nonzero(kept & self.observed)
        if len(rows) == 0:
            raise DataError(
                f"Nothing is left of the triangle: its data start in "
                f"{self.period_name(int(self.time[self.observed].min()))}. Cut it later."
            )
        n, m = (self.shape[0] if time >= self.now else rows.max() + 1), cols.max() + 1
        return replace(
            self,
            origins=self.origins[:n],
            devs=self.devs[:m],
            cumulative=np.where(kept, self.cumulative, np.nan)[:n, :m],
            incremental=np.where(kept, self.incremental, np.nan)[:n, :m],
            exposure=None if self.exposure is None else self.exposure[:n],
        )

    def notes(self) -> list[str]:
        """What a reader of any fit should know about the shape of these data."""
        notes: list[str] = []
        if self.absent.any():
            notes.append(
                Caution(
                    f"Origin {listed(self.origins[self.absent])} has no data and gets no reserve. "
                    "Add its amounts, as zeros if it had no claims."
                )
            )
        past = np.arange(self.shape[1]) < self.ages[:, None]
        if (gaps := past & ~self.observed).any():
            notes.append(f"These cells are unknown and not used: {self.name_cells(gaps)}.")
        if (behind := (self.future & (self.time <= self.now)).any(axis=1)).any():
            notes.append(
                f"Origin {listed(self.origins[behind])} has future cells on or before the latest "
                "diagonal. They are in the reserve, and count as due in the next period."
            )
        return notes
