"""A triangle's cells with their labels: as tables, in words, and cut or extended."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label, listed
from glmreserve._types import Array, When
from glmreserve.errors import DataError
from glmreserve.notes import Note, say
from glmreserve.triangle.cells import Cells
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.sharing import shared
from glmreserve.triangle.time.axes import MAX_PERIODS, parse_age
from glmreserve.triangle.uneven import uneven_note
from glmreserve.warn import data_warning

_MOST_WRITTEN_OUT = 4  # cells in an exclusion that still reads well within a message
#: The columns of the long table that hold the data. The others follow from the timeline.
DATA_COLUMNS = [
    "origin",
    "dev",
    "calendar",
    "incremental",
    "cumulative",
    "exposure",
    "observed",
    "future",
    "origin_label",
    "dev_label",
]
# The cached figures that don't depend on the amounts, and that nearly every fit asks for.
_INHERITED = (
    "likeness",
    "observed",
    "origin_names",
    "dev_names",
    "_labels",
    "step_names",
    "ages",
    "absent",
    "future",
    "open",
    "uneven",
    "is_plain",
    "is_over",
)


@dataclass(frozen=True, eq=False)
class Grid(Cells):
    """The cells of a triangle with their labels, on which every method computes."""

    def changed(self, change: "Callable[[Grid], Grid]") -> "Grid":
        """Apply a change to this grid. A book applies it to each of its segments."""
        return change(self)

    def noting(self, *remarks: str) -> "Grid":
        """Copy the grid with more remarks."""
        return replace(self, remarks=(*self.remarks, *remarks)) if remarks else self

    def holding(self, cumulative: Array, incremental: Array | None = None) -> "Grid":
        """Copy the grid with other amounts. `incremental` fills in what gaps leave unknown."""
        steps = np.diff(cumulative, axis=1, prepend=0.0)
        if incremental is not None:
            steps = np.where(np.isnan(steps), incremental, steps)
        return replace(self, cumulative=cumulative, incremental=steps)

    def with_amounts(self, cumulative: Array, incremental: Array, exposure: Array | None) -> "Grid":
        """Copy the grid quickly, with other amounts and without any check.

        The arrays must be read-only and known in the same cells, and leave the same origins new.
        """
        grid = object.__new__(Grid)
        vars(grid).update(self._inherited)
        vars(grid).update(cumulative=cumulative, incremental=incremental, exposure=exposure)
        return grid

    @cached_property
    def _inherited(self) -> dict[str, Any]:
        """The attributes that `with_amounts` hands on to a copy."""
        return self.__getstate__() | {name: getattr(self, name) for name in _INHERITED}

    @cached_property
    def origin_names(self) -> Array:
        """The labels of the origins as text."""
        return np.array([label(x) for x in self.origins], dtype=object)

    @cached_property
    def dev_names(self) -> Array:
        """The labels of the development periods as text."""
        return np.array([str(x) for x in self.devs.tolist()], dtype=object)

    @cached_property
    def _labels(self) -> tuple[Array, Array]:
        """The labels of the origins and of the periods, in arrays that are quick to index."""
        origins, devs = (np.fromiter(x.tolist(), object) for x in (self.origins, self.devs))
        return origins, devs

    @cached_property
    def step_names(self) -> list[str]:
        """The names, such as "12-24", of the steps between development periods."""
        return [f"{a}-{b}" for a, b in pairwise(self.dev_names)]

    @cached_property
    def origin_groups(self) -> tuple[Array, pd.Index]:
        """The row of a table by origin in which each origin counts, and that table's index."""
        return np.arange(self.shape[0]), self.origins.rename("origin")

    def summed(self, values: Array) -> Array:
        """Add values by origin into the rows of a table by origin."""
        rows, index = self.origin_groups
        sums = np.zeros((len(index), *values.shape[1:]))
        np.add.at(sums, rows, values)
        return sums

    def group_name(self, group: int) -> str:
        """Name one of the `groups` in words."""
        if group < self.shape[0]:
            return f"Origin {self.origin_names[group]}"
        return f"Development {self.dev_names[group - self.shape[0]]}"

    @cached_property
    def table(self) -> pd.DataFrame:
        """The long table. It is shared, so copy it before handing it out."""
        n, m = self.shape
        rows, cols = np.divmod(np.arange(n * m, dtype=np.int64), m)
        time = self.time.ravel().astype(np.int64)
        return pd.DataFrame(
            {
                "origin": self.timeline.first_origin + rows,
                "dev": cols + 1,
                "calendar": self.timeline.calendar(time),
                "incremental": self.incremental.ravel(),
                "cumulative": self.cumulative.ravel(),
                "exposure": np.nan if self.exposure is None else self.exposure[rows],
                "observed": self.observed.ravel(),
                "future": self.future.ravel(),
                "origin_label": self.origins[rows],
                "dev_label": self.devs[cols],
                **self.timeline.columns(rows, time),
            }
        )

    def wide(self, values: Array) -> pd.DataFrame:
        """Make a table of values by origin and development, in the user's labels."""
        columns = self.devs[: values.shape[1]].rename("dev")
        return pd.DataFrame(values, self.row_index, columns, copy=True)

    @property
    def row_index(self) -> pd.Index:
        """The index of a table that has a row for each row of the grid."""
        return self.origins.rename("origin")

    def by_origin(self, values: Array, name: str | None = None) -> pd.Series:
        """Make a Series of values by origin, in the user's labels."""
        return pd.Series(values, self.row_index, name=name, copy=True)

    def by_dev(self, values: Array, name: str | None = None) -> pd.Series:
        """Make a Series of values from the first development period on, in the user's labels."""
        return pd.Series(values, self.devs[: len(values)].rename("dev"), name=name, copy=True)

    def row_of(self, origin: Hashable) -> int:
        """Find the row of an origin by its label."""
        marked = by_label({origin: 1.0}, self.origins, say("{origin}"), "origin", partial=True)
        return int(np.nanargmax(marked))

    def name_cells(self, mask: Array, most: int = 4) -> Note:
        """Name the first cells of a mask in the user's labels, as a note that records them all."""
        rows, cols = mask.reshape(self.shape[0], -1).nonzero()
        if len(rows) == 0:
            return Note()
        origins = self.origin_names[rows[:most]].tolist()
        devs = self.dev_names[cols[:most]].tolist()
        names = [f"origin {i}, development {j}" for i, j in zip(origins, devs, strict=True)]
        if len(rows) > most:
            names.append(f"and {len(rows) - most:,} more")
        note = Note("; ".join(names))
        origin_labels, dev_labels = self._labels
        note.cells = tuple(zip(origin_labels[rows], dev_labels[cols], strict=True))
        return note

    def exclusion(self, mask: Array) -> Note:
        """Advise the option that leaves out the cells of a mask, in full where they are few."""
        rows, cols = (x.tolist() for x in np.nonzero(mask.reshape(self.shape[0], -1)))
        if len(rows) > _MOST_WRITTEN_OUT:
            return say("{exclude}")
        first = self.timeline.first_origin
        cells = [
            f"(origin == {first + i} & dev == {j + 1})" for i, j in zip(rows, cols, strict=True)
        ]
        return say("{exclude}", exclude=" | ".join(cells))

    def extended(self, periods: int, *, lump: bool = False) -> "Grid":
        """Add development periods, all future. A `lump` is one column for the whole tail."""
        if periods == 0:
            return self
        if periods > MAX_PERIODS:
            raise DataError(f"A tail of {periods:,} periods is past the limit of {MAX_PERIODS}.")
        names = ["tail"] if lump else self._next_devs(periods)
        blank = np.full((self.shape[0], periods), np.nan)
        return replace(
            self,
            devs=pd.Index([*self.devs, *names]),
            cumulative=np.hstack([self.cumulative, blank]),
            incremental=np.hstack([self.incremental, blank]),
            tail=self.tail + periods,
        )

    def _next_devs(self, count: int) -> list[Any]:
        """Label more development periods, by counting on if the labels are numbers."""
        are_numbers = self.devs.dtype.kind in "if" and all(map(parse_age, self.devs[-2:]))
        if not are_numbers:
            return [f"tail {k + 1}" for k in range(count)]
        last = self.devs[-1]
        step = last - self.devs[-2] if len(self.devs) > 1 else max(last, 1)
        return [last + step * (k + 1) for k in range(count)]

    def with_tail(self, timing: Array) -> "Grid":
        """Add one column for the whole tail, which is paid in these shares, period by period."""
        return replace(self.extended(1, lump=True), tail_timing=timing)

    def time_of(self, valuation: When) -> float:
        """Find the time of a valuation that is given as a calendar value, a period or a date."""
        if isinstance(self.origins, pd.PeriodIndex) and isinstance(valuation, str):
            names = self.origins.astype(str)
            if valuation in names:  # 2023Q4 may be a fiscal quarter
                valuation = self.origins[names.get_loc(valuation)]
        return self.timeline.time_of(valuation, int(self.time.max()))

    def months_after(self, other: "Grid") -> int:
        """Count the months by which the latest diagonal is later than that of another grid.

        It goes by their dates, or else by an origin that they share. Without either it is 0.
        """
        ours, theirs = self.timeline, other.timeline
        if ours.dated and theirs.dated:
            return ours.month(self.now) - theirs.month(other.now)
        for our_row, their_row in enumerate(other.origins.get_indexer(self.origins)):
            if their_row >= 0:
                our_age = self.now - self.time[our_row, 0] + ours.lag
                their_age = other.now - other.time[their_row, 0] + theirs.lag
                return int(our_age - their_age)
        return 0

    def until(self, time: float) -> "Grid":
        """Cut the grid to what was known at `time`."""
        kept = self.time <= time
        rows, cols = np.nonzero(kept & self.observed)
        if len(rows) == 0:
            raise DataError(
                f"Nothing is left of the triangle: its data start in "
                f"{self.timeline.period_name(self.valued[0])}. Cut it later."
            )
        n = self.shape[0] if time >= self.now else rows.max() + 1
        m = cols.max() + 1
        return replace(
            self,
            origins=self.origins[:n],
            devs=self.devs[:m],
            cumulative=np.where(kept, self.cumulative, np.nan)[:n, :m],
            incremental=np.where(kept, self.incremental, np.nan)[:n, :m],
            exposure=None if self.exposure is None else self.exposure[:n],
            covered=self.exposure_share[:n],
        )

    @shared
    def uneven(self) -> str | None:
        """The warning that the valuations are too far apart for the columns, if they are."""
        return uneven_note(self)

    @shared
    def _irregular(self) -> tuple[Array, Array]:
        """The masks of the gaps among past cells, and of origins behind the latest diagonal."""
        past = np.arange(self.shape[1]) < self.ages[:, None]
        behind = np.asarray((self.future & (self.time <= self.now)).any(axis=1))
        return past & ~self.observed, behind

    @property
    def data_notes(self) -> tuple[str, ...]:
        """The notes on how the triangle was built, and on valuations that are uneven."""
        return self.remarks if self.uneven is None else (*self.remarks, self.uneven)

    @shared
    def is_plain(self) -> bool:
        """Whether `notes` has nothing to say."""
        return not any(mask.any() for mask in (self.absent, *self._irregular))

    def notes(self) -> list[str]:
        """List what a reader of any fit should know about the shape of these data."""
        if self.is_plain:
            return []
        notes: list[str] = []
        if self.absent.any():
            notes.append(
                data_warning(
                    f"Origin {listed(self.origins[self.absent])} has no data and gets no reserve. "
                    "Add its amounts, as zeros if it had no claims."
                )
            )
        gaps, behind = self._irregular
        if gaps.any() and not self.uneven:
            notes.append(say("These cells are unknown and not used: {}.", self.name_cells(gaps)))
        if behind.any():
            notes.append(
                f"Origin {listed(self.origins[behind])} has future cells on or before the latest "
                "diagonal. They are in the reserve, and count as due in the next period."
            )
        return notes
