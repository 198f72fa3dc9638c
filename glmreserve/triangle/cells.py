"""The cells of a triangle as arrays, and when each was valued or falls due."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.triangle.sharing import Likeness, likeness_of, shared
from glmreserve.triangle.time.timeline import Timeline
from glmreserve.triangle.vocabulary import Kind

_MOST_SHARED = 5000  # cells: a larger grid shares nothing, so that its arrays go when it does


def ages_of(known: Array) -> Array:
    """Count for each row the columns up to its last known cell."""
    return (known * np.arange(1, known.shape[1] + 1)).max(axis=1)


@dataclass(frozen=True, eq=False)
class Cells:
    """Origins by development periods, with NaN in unknown and future cells.

    Flat arrays of cells, and of future cells, run by origin and then by development.
    """

    origins: pd.Index
    devs: pd.Index
    cumulative: Array
    incremental: Array
    exposure: Array | None
    timeline: Timeline
    kind: Kind | None = None
    remarks: tuple[str, ...] = ()  #: on how the data were read, or what was done to them
    #: The share of its period that each exposure covers, where a cut has parted it from `elapsed`.
    covered: Array | None = None
    tail: int = 0  #: columns added past the data
    #: The share of a tail column that falls in each period, where it stands for several.
    tail_timing: Array | None = None

    def __post_init__(self) -> None:
        for array in (self.cumulative, self.incremental, self.exposure):
            if array is not None:
                array.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of origins and of development periods."""
        return self.cumulative.shape

    @property
    def origin_months(self) -> int:
        """The length of an origin period in months."""
        return self.timeline.origin_months

    @property
    def dev_months(self) -> int:
        """The length of a development period in months."""
        return self.timeline.dev_months

    @cached_property
    def observed(self) -> Array:
        """The mask of the cells with a known cumulative or increment."""
        return ~(np.isnan(self.cumulative) & np.isnan(self.incremental))

    @cached_property
    def likeness(self) -> Likeness:
        """The figures that this grid shares with those that differ only in amounts and labels."""
        if self.cumulative.size > _MOST_SHARED:
            return Likeness()
        # An origin without data counts as new or as absent by whether it has an exposure.
        has_only_exposure = None
        if self.exposure is not None:
            has_only_exposure = (self.exposure > 0) & ~self.observed.any(axis=1)
        key = (
            self.shape,
            np.isnan(self.cumulative).tobytes(),
            self.observed.tobytes(),
            None if has_only_exposure is None else has_only_exposure.tobytes(),
            self.timeline.key,
            None if self.tail_timing is None else self.tail_timing.tobytes(),
        )
        return likeness_of(key)

    @shared
    def ages(self) -> Array:
        """The number of development periods that each origin has reached."""
        return ages_of(self.observed)

    @shared
    def real(self) -> Array:
        """The mask of the cells that exist. In a book, those past a segment's end don't."""
        return np.ones(self.shape, dtype=bool)

    @shared
    def absent(self) -> Array:
        """The mask of the origins without data. A new one with an exposure is future instead."""
        empty = self.ages == 0
        if self.exposure is None:
            return empty
        newer = np.arange(len(empty)) > np.flatnonzero(~empty).max()
        return empty & ~(newer & (self.exposure > 0))

    @shared
    def future(self) -> Array:
        """The mask of the cells past their origin's latest value."""
        return (np.arange(self.shape[1]) >= self.ages[:, None]) & ~self.absent[:, None]

    @shared
    def open(self) -> Array:
        """The mask of the origins that have a future cell."""
        return np.asarray(self.future.any(axis=1))

    @shared
    def projected(self) -> tuple[Array, Array]:
        """The masks of the latest cell of each open origin with data, and of the cells after it."""
        starts = (np.arange(self.shape[1]) == self.ages[:, None] - 1) & self.open[:, None]
        return starts, self.future & (self.ages > 0)[:, None]

    @shared
    def future_cells(self) -> tuple[Array, Array]:
        """The row and the column of each future cell."""
        rows, cols = np.nonzero(self.future)
        return rows, cols

    @shared
    def everything(self) -> Array:
        """The weights of the sum of all future cells, as one row."""
        return np.ones((1, len(self.due)))

    @property
    def latest_sum(self) -> float:
        """The sum of the latest cumulatives, which is NaN if a gap leaves one of them unknown."""
        cells, _ = self._latest_cells
        return float(self.cumulative.take(cells[self.ages > 0]).sum())

    @cached_property
    def latest(self) -> Array:
        """The latest cumulative of each origin, which is zero for a new one."""
        cells, is_new = self._latest_cells
        values = self.cumulative.take(cells)
        values[is_new] = 0.0
        return values

    @shared
    def unknown_latest(self) -> Array:
        """The mask of the open origins whose latest cumulative a gap leaves unknown."""
        return np.isnan(self.latest) & self.open

    @shared
    def _latest_cells(self) -> tuple[Array, Array]:
        """The flat place of each origin's latest cell, and the mask of the new origins."""
        n, m = self.shape
        cells = np.arange(n) * m + (self.ages - 1) % m
        is_new = (self.ages == 0) & ~self.absent
        return cells, is_new

    @shared
    def groups(self) -> Array:
        """The groups that each cell is in: its origin in one row, and its development in another.

        The origins are numbered from 0, and the development periods on from the last of them.
        """
        return np.indices(self.shape).reshape(2, -1) + np.array([[0], [self.shape[0]]])

    def members(self, groups: Array, cells: Array | slice = slice(None)) -> Array:
        """Tell whether each of some cells, in rows, is in each of some `groups`, in columns."""
        return np.logical_or.reduce([row[cells, None] == groups for row in self.groups])

    def group_sums(self, values: Array, cells: Array) -> Array:
        """Sum the `values` of some cells within each group."""
        count = int(self.groups.max()) + 1
        return np.sum([np.bincount(row[cells], values, count) for row in self.groups], axis=0)

    def filled(self, future_values: Array, past: Array | float = 0.0) -> Array:
        """Make a full array with `future_values` in the future cells and `past` elsewhere."""
        values = np.array(np.broadcast_to(past, self.shape), dtype=float)
        values[self.future] = future_values
        return values

    @shared
    def time(self) -> Array:
        """The months from the first cell's valuation to that of each cell."""
        n, m = self.shape
        return np.arange(n)[:, None] * self.origin_months + np.arange(m) * self.dev_months

    @shared
    def now(self) -> int:
        """The time of the latest diagonal."""
        return int(self.time[self.observed].max())

    @shared
    def valued(self) -> list[int]:
        """The times of the diagonals that hold any amount."""
        return np.unique(self.time[self.observed]).tolist()

    @shared
    def valuation(self) -> str:
        """The latest diagonal in words."""
        date = self.timeline.date(self.now)
        return label(date) if date else self.timeline.period_name(self.now)

    @shared
    def elapsed(self) -> Array:
        """The share of each origin's period that is over."""
        return self.timeline.elapsed(self.now, self.shape[0])

    @shared
    def unearned(self) -> Array:
        """The share of each origin's period that is still to come, where it has a reserve."""
        return np.where(self.open, 1 - self.elapsed, 0.0)

    def counted(self, earned: bool) -> Array:
        """Give the share of each origin's period that a figure is for: all, unless `earned`."""
        return 1 - self.unearned if earned else np.ones(len(self.unearned))

    @shared
    def is_over(self) -> bool:
        """Whether the period of every origin with a reserve is over."""
        return not self.unearned.any()

    @property
    def exposure_share(self) -> Array:
        """The share of its period that each exposure covers: all of one that hasn't begun."""
        if self.covered is not None:
            return self.covered
        return np.where(self.elapsed > 0, self.elapsed, 1.0)

    @shared
    def due(self) -> Array:
        """The periods until each future cell falls due. One that is overdue is due in the next."""
        return self._periods_until(self.time[self.future])

    def _periods_until(self, time: Array) -> Array:
        """Count the periods from the latest diagonal to each time, rounded up and at least 1."""
        return np.maximum(1, -((self.now - time) // self.dev_months))

    @shared
    def instalments(self) -> tuple[Array, Array, Array]:
        """The future cell, the time and the share of each payment. A tail column makes several."""
        cells = np.arange(len(self.due))
        time = self.time[self.future]
        timing = self.tail_timing
        if timing is None:
            return cells, time, np.ones(len(cells))
        in_tail = self.future_cells[1] == self.shape[1] - 1
        tail_times = time[in_tail, None] + self.dev_months * np.arange(len(timing))
        return (
            np.append(cells[~in_tail], np.repeat(cells[in_tail], len(timing))),
            np.append(time[~in_tail], tail_times),
            np.append(np.ones((~in_tail).sum()), np.tile(timing, in_tail.sum())),
        )

    @shared
    def instalments_due(self) -> Array:
        """The periods until each of the `instalments` falls due."""
        return self._periods_until(self.instalments[1])

    def years_until(self, before_end: float) -> Array:
        """Give the years until each instalment is paid, `before_end` of a period before its end."""
        return (self.instalments_due - before_end) * self.dev_months / 12

    def cell_weights(self, by_instalment: Array) -> Array:
        """Make a weight for each future cell from a weight for each of the `instalments`."""
        cells, _, shares = self.instalments
        return np.bincount(cells, by_instalment * shares, len(self.due))

    @shared
    def horizon(self) -> int:
        """The number of future calendar periods."""
        return int(self.instalments_due.max(initial=0))

    @property
    def future_times(self) -> Array:
        """The time of each future period."""
        return self.now + self.dev_months * np.arange(1, self.horizon + 1)

    @property
    def future_calendar(self) -> pd.Index:
        """The `calendar` value of each future period."""
        return pd.Index(self.timeline.calendar(self.future_times), name="calendar")
