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

_MOST_SHARED = 5000  # cells


def ages_of(known: Array) -> Array:
    """For each row, the number of columns up to its last known cell."""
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
        """Numbers of origins and of development periods."""
        return self.cumulative.shape

    @property
    def origin_months(self) -> int:
        """The length of an origin period."""
        return self.timeline.origin_months

    @property
    def dev_months(self) -> int:
        """The length of a development period."""
        return self.timeline.dev_months

    @cached_property
    def observed(self) -> Array:
        """Cells with a known cumulative or increment."""
        return ~(np.isnan(self.cumulative) & np.isnan(self.incremental))

    @cached_property
    def likeness(self) -> Likeness:
        """What it shares with the grids that differ only in their amounts and labels."""
        if self.cumulative.size > _MOST_SHARED:
            return Likeness()
        cells = np.isnan(self.cumulative).tobytes(), self.observed.tobytes(), self.shape
        priced = self.exposure is not None and ((self.exposure > 0) & ~self.observed.any(axis=1))
        timing = None if self.tail_timing is None else self.tail_timing.tobytes()
        return likeness_of((*cells, np.asarray(priced).tobytes(), self.timeline.key, timing))

    @shared
    def ages(self) -> Array:
        """Development periods that each origin has reached."""
        return ages_of(self.observed)

    @shared
    def real(self) -> Array:
        """All cells. In a book, those past a segment's last column aren't."""
        return np.ones(self.shape, dtype=bool)

    @shared
    def absent(self) -> Array:
        """Origins without data. A new one with an exposure isn't absent: it is all future."""
        empty = self.ages == 0
        if self.exposure is None:
            return empty
        newer = np.arange(len(empty)) > np.flatnonzero(~empty).max()
        return empty & ~(newer & (self.exposure > 0))

    @shared
    def future(self) -> Array:
        """Cells past their origin's latest value."""
        return (np.arange(self.shape[1]) >= self.ages[:, None]) & ~self.absent[:, None]

    @shared
    def open(self) -> Array:
        """Origins that have a future cell."""
        return np.asarray(self.future.any(axis=1))

    @shared
    def projected(self) -> tuple[Array, Array]:
        """The latest cell of each open origin that has one, and the cells after it."""
        starts = (np.arange(self.shape[1]) == self.ages[:, None] - 1) & self.open[:, None]
        return starts, self.future & (self.ages > 0)[:, None]

    @shared
    def future_cells(self) -> tuple[Array, Array]:
        """Row and column of each future cell."""
        rows, cols = np.nonzero(self.future)
        return rows, cols

    @shared
    def everything(self) -> Array:
        """The weights of the sum of all future cells, as one row."""
        return np.ones((1, len(self.due)))

    @property
    def latest_sum(self) -> float:
        """Of `latest`, and NaN if a gap leaves one of them unknown."""
        return float(self.cumulative.take(self._latest_cells[0][self.ages > 0]).sum())

    @cached_property
    def latest(self) -> Array:
        """Latest cumulative of each origin."""
        cells, new = self._latest_cells
        values = self.cumulative.take(cells)
        values[new] = 0.0
        return values

    @shared
    def unknown_latest(self) -> Array:
        """The open origins whose latest cumulative a gap leaves unknown."""
        return np.isnan(self.latest) & self.open

    @shared
    def _latest_cells(self) -> tuple[Array, Array]:
        n, m = self.shape
        return np.arange(n) * m + (self.ages - 1) % m, (self.ages == 0) & ~self.absent

    @shared
    def groups(self) -> Array:
        """The number of each cell's origin, and below that of its development period."""
        return np.indices(self.shape).reshape(2, -1) + np.array([[0], [self.shape[0]]])

    def members(self, groups: Array, cells: Array | slice = slice(None)) -> Array:
        """Cell by group: whether it belongs to each of some `groups`."""
        return np.logical_or.reduce([own[cells, None] == groups for own in self.groups])

    def group_sums(self, values: Array, cells: Array) -> Array:
        """The sum in each group, of the `values` of some cells."""
        count = int(self.groups.max()) + 1
        return np.sum([np.bincount(own[cells], values, count) for own in self.groups], axis=0)

    def filled(self, future_values: Array, past: Array | float = 0.0) -> Array:
        """A full array with `future_values` in the future cells and `past` elsewhere."""
        values = np.array(np.broadcast_to(past, self.shape), dtype=float)
        values[self.future] = future_values
        return values

    @shared
    def time(self) -> Array:
        """Months from the first cell to each cell."""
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
        """The share of each origin's period that a figure is for: all, unless it is `earned`."""
        return 1 - self.unearned * earned

    @shared
    def is_over(self) -> bool:
        """Whether every origin with a reserve is."""
        return not self.unearned.any()

    @property
    def exposure_share(self) -> Array:
        """The share of its period that each exposure covers: all of one that hasn't begun."""
        return (
            np.where(self.elapsed > 0, self.elapsed, 1.0) if self.covered is None else self.covered
        )

    @shared
    def due(self) -> Array:
        """Periods until each future cell falls due. One behind the latest diagonal is due next."""
        return self._periods_until(self.time[self.future])

    def _periods_until(self, time: Array) -> Array:
        return np.maximum(1, -((self.now - time) // self.dev_months))

    @shared
    def instalments(self) -> tuple[Array, Array, Array]:
        """The future cell, the time and the share of each payment. A tail column makes several."""
        cells, time = np.arange(len(self.due)), self.time[self.future]
        if self.tail_timing is None:
            return cells, time, np.ones(len(cells))
        lump, timing = self.future_cells[1] == self.shape[1] - 1, self.tail_timing
        later = time[lump, None] + self.dev_months * np.arange(len(timing))
        return (
            np.append(cells[~lump], np.repeat(cells[lump], len(timing))),
            np.append(time[~lump], later),
            np.append(np.ones((~lump).sum()), np.tile(timing, lump.sum())),
        )

    @shared
    def instalments_due(self) -> Array:
        """Periods until each of `instalments` falls due."""
        return self._periods_until(self.instalments[1])

    def years_until(self, before_end: float) -> Array:
        """Until each of `instalments` is paid, at this share of its period before the end."""
        return (self.instalments_due - before_end) * self.dev_months / 12

    def cell_weights(self, by_instalment: Array) -> Array:
        """A weight for each future cell, from one for each of `instalments`."""
        cells, _, shares = self.instalments
        return np.bincount(cells, by_instalment * shares, len(self.due))

    @shared
    def horizon(self) -> int:
        """Number of future calendar periods."""
        return int(self.instalments_due.max(initial=0))

    @property
    def future_times(self) -> Array:
        """The time of each future period."""
        return self.now + self.dev_months * np.arange(1, self.horizon + 1)

    @property
    def future_calendar(self) -> pd.Index:
        """The `calendar` value of each future period."""
        return pd.Index(self.timeline.calendar(self.future_times), name="calendar")
