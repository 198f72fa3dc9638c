"""The grids of several segments as one, each below the one before."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import about_segment, say, segment_name
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.sharing import Likeness
from glmreserve.triangle.time.periods import period_label
from glmreserve.triangle.time.timeline import Timeline
from glmreserve.warn import data_warning, reading_doubt


def segment_index(names: Sequence[Hashable], levels: Sequence[Hashable] = ()) -> pd.Index:
    """Make the index of a table by segment."""
    sizes = {len(name) if isinstance(name, tuple) else 1 for name in names}
    depth = sizes.pop() if len(sizes) == 1 else 1
    if depth > 1:
        level_names = levels or [f"segment_{k + 1}" for k in range(depth)]
        return pd.MultiIndex.from_tuples(names, names=level_names)
    return pd.Index(names, name=levels[0] if levels else "segment", tupleize_cols=False)


def _span(grid: Grid) -> int:
    """Count the months from the one in which the first origin starts to that of the valuation."""
    return grid.now + grid.timeline.lag


def valuation_notes(grids: Mapping[Any, Grid]) -> list[str]:
    """Refuse segments that stand at different dates, and warn where their labels can't tell."""
    dated = {name: grid for name, grid in grids.items() if grid.timeline.dated}
    name_by_month = {grid.timeline.month(grid.now): name for name, grid in dated.items()}
    if len(name_by_month) > 1:
        states = [f"{segment_name(x)} at {grids[x].valuation}" for x in name_by_month.values()]
        earliest = grids[name_by_month[min(name_by_month)]].valuation
        raise DataError(
            f"The segments stand at different valuations: {listed(states, 3)}. Cut the later ones "
            f'with as_of("{earliest}"), or add the missing amounts.'
        )
    undated = {name: grid.valuation for name, grid in grids.items() if name not in dated}
    labels_agree = not dated and len(set(undated.values())) == 1
    if not undated or labels_agree:
        return []
    return [
        data_warning(
            f"The labels of {listed(map(segment_name, undated), 3)} give no dates, so all the "
            "segments are taken as valued on one day.",
            say("To have that checked, build them with {as_of}."),
        )
    ]


def _numbered_together(grids: Mapping[Any, Grid]) -> dict[Any, Grid]:
    """Renumber origins that count from 1 in each segment, to count from the book's first."""
    # For each length of origin, the last in this order leads: one with its own numbers, if any.
    ranked = sorted(grids.values(), key=lambda x: (x.timeline.first_origin != 1, _span(x)))
    leads = {grid.origin_months: grid for grid in ranked}

    def renumbered(grid: Grid) -> Grid:
        lead = leads[grid.origin_months]
        origins_later = round((_span(lead) - _span(grid)) / grid.origin_months)
        first = lead.timeline.first_origin + origins_later
        if grid.timeline.first_origin != 1 or first == 1:
            return grid
        return replace(grid, timeline=replace(grid.timeline, first_origin=first))

    return {name: renumbered(grid) for name, grid in grids.items()}


def _period_kind(timeline: Timeline) -> tuple[int, int, bool]:
    """Rank timelines for a book to follow: longer periods come first, and then real dates."""
    return timeline.dev_months, timeline.origin_months, timeline.dated


def _joined_exposure(grids: Sequence[Grid]) -> Array | None:
    """Join the segments' exposures, with NaN for a segment that has none."""
    if all(grid.exposure is None for grid in grids):
        return None
    return np.concatenate(
        [np.full(x.shape[0], np.nan) if x.exposure is None else x.exposure for x in grids]
    )


def stacked(arrays: Sequence[Array], fill: object) -> Array:
    """Put arrays by origin and development below each other, with `fill` past a last column."""
    height = sum(map(len, arrays))
    width = max(array.shape[1] for array in arrays)
    whole = np.full((height, width), fill)
    start = 0
    for array in arrays:
        whole[start : start + len(array), : array.shape[1]] = array
        start += len(array)
    return whole


@dataclass(frozen=True, eq=False)
class Stack(Grid):
    """The grid of a book, which holds the grids of its segments, each below the one before.

    Its future cells are the segments' own, in order. Its periods are the longest of theirs.
    """

    parts: Mapping[Any, Grid] = field(default_factory=dict)
    levels: Sequence[Any] = ()  #: the names of the columns that name a segment

    @classmethod
    def of(
        cls, grids: Mapping[Any, Grid], levels: Sequence[object] = (), remarks: Iterable[str] = ()
    ) -> Self:
        """Stack grids that stand at one valuation."""
        parts = _numbered_together(grids)
        each = list(parts.values())
        lead = max(each, key=lambda x: (_period_kind(x.timeline), x.now))
        widest = max(each, key=lambda x: x.shape[1])
        width = widest.shape[1]
        share_devs = all(x.devs.equals(widest.devs[: x.shape[1]]) for x in each)
        kinds = {x.kind for x in each}
        origins = [
            f"{origin} of {segment_name(name)}"
            for name, grid in parts.items()
            for origin in grid.origin_names
        ]
        return cls(
            origins=pd.Index(origins),
            devs=widest.devs if share_devs else pd.RangeIndex(1, width + 1),
            cumulative=stacked([x.cumulative for x in each], np.nan),
            incremental=stacked([x.incremental for x in each], np.nan),
            exposure=_joined_exposure(each),
            timeline=replace(lead.timeline, grain_known=all(x.timeline.grain_known for x in each)),
            kind=next((x for x in ("incurred", "count", "paid") if x in kinds), None),
            remarks=tuple(remarks),
            covered=np.concatenate([x.exposure_share for x in each]),
            tail=width - max(x.shape[1] - x.tail for x in each),
            parts=parts,
            levels=levels,
        )

    def changed(self, change: Callable[[Grid], Grid]) -> Self:
        """Apply the same change to every segment."""
        return self.holding_parts(list(map(change, self.parts.values())))

    def holding_parts(self, grids: Sequence[Grid]) -> Self:
        """Copy the stack with other grids for its segments."""
        return self.of(dict(zip(self.parts, grids, strict=True)), self.levels, self.remarks)

    def _notes_of(self, notes: Callable[[Grid], Iterable[str]]) -> list[str]:
        """Gather the `notes` of every segment, each under its segment's name."""
        return [
            about_segment(name, note) for name, grid in self.parts.items() for note in notes(grid)
        ]

    def _slices(self, size: Callable[[Grid], int]) -> dict[Any, slice]:
        """Give each segment its slice of an array in which it has `size` entries."""
        ends = np.cumsum([0, *map(size, self.parts.values())]).tolist()
        return dict(zip(self.parts, map(slice, ends, ends[1:]), strict=True))

    @cached_property
    def rows(self) -> dict[Any, slice]:
        """The slice of the rows that each segment has."""
        return self._slices(lambda x: x.shape[0])

    @cached_property
    def ahead(self) -> dict[Any, slice]:
        """The slice of the future cells that each segment has."""
        return self._slices(lambda x: len(x.due))

    def part_of(self, name: Hashable, values: Array) -> Array:
        """Take a segment's cells from an array that is flat, or by origin and development."""
        return values.reshape(self.shape)[self.rows[name], : self.parts[name].shape[1]]

    def places(self, name: Hashable) -> Array:
        """Find the rows of the long table that belong to a segment."""
        rows = np.arange(self.rows[name].start, self.rows[name].stop)[:, None]
        return (rows * self.shape[1] + np.arange(self.parts[name].shape[1])).ravel()

    @cached_property
    def owner(self) -> Array:
        """The number of the segment that each row belongs to, counted from 0."""
        return np.repeat(np.arange(len(self.parts)), [x.shape[0] for x in self.parts.values()])

    @cached_property
    def real(self) -> Array:
        """The mask of the cells that aren't past their segment's last column."""
        return stacked([np.ones(x.shape, dtype=bool) for x in self.parts.values()], False)

    @property
    def index(self) -> pd.Index:
        """The index of a table by segment."""
        return segment_index(list(self.parts), self.levels)

    @cached_property
    def has_one_grain(self) -> bool:
        """Whether a column means the same age in every segment."""
        timelines = (x.timeline for x in self.parts.values())
        return len({(x.origin_months, x.dev_months, x.first_age) for x in timelines}) == 1

    @property
    def has_one_shape(self) -> bool:
        """Whether all segments have the same ages, up to the same last column."""
        return self.has_one_grain and bool(self.real.all())

    @cached_property
    def likeness(self) -> Likeness:
        """A store of shared figures that no other grid uses."""
        return Likeness()

    @cached_property
    def absent(self) -> Array:
        """The mask of the origins that are absent in their own segment."""
        return np.concatenate([x.absent for x in self.parts.values()])

    @cached_property
    def future(self) -> Array:
        """The mask of the cells that are future in their own segment."""
        return stacked([x.future for x in self.parts.values()], False)

    @cached_property
    def now(self) -> int:
        """The time of the latest diagonal, in the segment whose timeline this has."""
        ours = _period_kind(self.timeline)
        return max(x.now for x in self.parts.values() if _period_kind(x.timeline) == ours)

    @cached_property
    def time(self) -> Array:
        """The time of each cell, shifted so that every segment's latest diagonal is at `now`."""
        cols = np.arange(self.shape[1])
        return np.vstack(
            [x.time[:, :1] + cols * x.dev_months + self.now - x.now for x in self.parts.values()]
        )

    @cached_property
    def elapsed(self) -> Array:
        """The share of each origin's period that is over, by its own segment's timeline."""
        return np.concatenate([x.elapsed for x in self.parts.values()])

    @cached_property
    def instalments(self) -> tuple[Array, Array, Array]:
        """The instalments of all segments, with the book's numbers of cells and its times."""
        cells = []
        times = []
        shares = []
        for name, grid in self.parts.items():
            its_cells, its_times, its_shares = grid.instalments
            cells.append(its_cells + self.ahead[name].start)
            times.append(its_times + self.now - grid.now)
            shares.append(its_shares)
        return np.concatenate(cells), np.concatenate(times), np.concatenate(shares)

    def years_until(self, before_end: float) -> Array:
        """Give the years until each instalment is paid, within its own segment's periods."""
        return np.concatenate([x.years_until(before_end) for x in self.parts.values()])

    @cached_property
    def origin_groups(self) -> tuple[Array, pd.Index]:
        """The origin period of the longest grain in which each row starts, and their labels."""
        each = list(self.parts.values())
        lead = max(each, key=lambda x: (x.origin_months, x.timeline.dated, _span(x)))
        length = lead.origin_months
        timeline = lead.timeline
        # For each segment, the period in which each origin starts, counted from the lead's first.
        periods = [
            (_span(lead) - _span(x) + x.origin_months * np.arange(x.shape[0])) // length
            for x in each
        ]
        distinct, groups = np.unique(np.concatenate(periods), return_inverse=True)
        labels: dict[int, Any] = {}
        lead_last = sorted(zip(each, periods, strict=True), key=lambda pair: pair[0] is lead)
        for grid, its_periods in lead_last:
            if grid.origin_months == length and grid.timeline.dated == timeline.dated:
                labels |= zip(its_periods.tolist(), grid.origins.tolist(), strict=True)
        for period in set(distinct.tolist()) - labels.keys():
            if timeline.dated:
                labels[period] = period_label((timeline.start or 0) + period * length, length)
            else:
                labels[period] = timeline.first_origin + period
        return groups, pd.Index([labels[period] for period in distinct.tolist()], name="origin")

    @cached_property
    def groups(self) -> Array:
        """The groups of each cell: its origin, and its development in its segment and the book."""
        n, m = self.shape
        rows, cols = np.indices(self.shape).reshape(2, -1)
        return np.array([rows, n + cols + m * (1 + self.owner[rows]), n + cols])

    def group_name(self, group: int) -> str:
        """Name one of the `groups` in words."""
        part, col = divmod(group - self.shape[0], self.shape[1])
        if part < 1:
            return super().group_name(group)
        return f"Development {self.dev_names[col]} of {segment_name(list(self.parts)[part - 1])}"

    @cached_property
    def table(self) -> pd.DataFrame:
        """The segments' long tables, each as wide as the widest, with ``segment`` and `levels`."""
        tables = [
            replace(x.extended(self.shape[1] - x.shape[1]), tail=0).table
            for x in self.parts.values()
        ]
        table = pd.concat(tables, ignore_index=True).assign(future=self.future.ravel())
        owner = np.repeat(self.owner, self.shape[1])
        for name, values in self._segment_columns(table.columns).items():
            table[name] = pd.Categorical(values, ordered=True).take(owner)
        return table

    def _segment_columns(self, taken: pd.Index) -> dict[Any, list[Any]]:
        """Give each segment's value of ``segment``, and of the `levels` that aren't `taken`."""
        names = list(self.parts)
        of_one_type = all(type(x) is type(names[0]) and not isinstance(x, tuple) for x in names)
        columns = {"segment": names if of_one_type else list(map(segment_name, names))}
        index = self.index
        if index.nlevels > 1:
            columns |= {x: list(index.get_level_values(x)) for x in index.names if x not in taken}
        elif self.levels and self.levels[0] not in taken:
            columns[self.levels[0]] = columns["segment"]
        return columns

    @cached_property
    def row_index(self) -> pd.Index:
        """The index that gives each row's segment and origin."""
        names = [segment_name(x) if isinstance(x, tuple) else x for x in self.parts]
        pairs = [
            (name, origin)
            for name, grid in zip(names, self.parts.values(), strict=True)
            for origin in grid.origins.tolist()
        ]
        return pd.MultiIndex.from_tuples(pairs, names=["segment", "origin"])

    def extended(self, periods: int, *, lump: bool = False) -> Self:
        """Add development periods to every segment."""
        return self.changed(lambda x: x.extended(periods, lump=lump)) if periods else self

    def until(self, time: float) -> Self:
        """Cut every segment to what was known at `time`."""
        return self.changed(lambda x: x.until(time - self.now + x.now))

    def months_after(self, other: Grid) -> int:
        """Count the months by which the first segment stands later than that of another grid."""
        theirs = next(iter(other.parts.values())) if isinstance(other, Stack) else other
        return next(iter(self.parts.values())).months_after(theirs)

    @cached_property
    def data_notes(self) -> tuple[str, ...]:
        """The book's own notes on its data, and then each segment's under its name."""
        return (*self.remarks, *self._notes_of(lambda x: x.data_notes))

    @cached_property
    def uneven(self) -> str | None:
        """The warning of the first segment whose valuations are uneven, if there is one."""
        for name, grid in self.parts.items():
            if grid.uneven:
                return about_segment(name, grid.uneven)
        return None

    def notes(self) -> list[str]:
        """List each segment's notes on the shape of its data, under its name."""
        notes = self._notes_of(lambda x: x.notes())
        length = self.origin_months
        offsets = {_span(x) % length for x in self.parts.values() if x.origin_months == length}
        if len(offsets) > 1:
            notes.append(
                "The segments' origin periods start in different months. In a table by origin, "
                "each counts in the period in which it starts."
            )
        return notes


def parts_of(grid: Grid) -> Mapping[Any, Grid]:
    """Give the grids of a book's segments by name, or a single grid under the name None."""
    return grid.parts if isinstance(grid, Stack) else {None: grid}


def segments_of(grid: Grid) -> tuple[Any, ...]:
    """Name the segments of a book. One triangle has none."""
    return tuple(grid.parts) if isinstance(grid, Stack) else ()


def rows_within(earlier: Grid, later: Grid) -> Array:
    """Find the row in `later` of each origin of `earlier`, which was cut from it."""
    if not (isinstance(earlier, Stack) and isinstance(later, Stack)):
        return np.arange(earlier.shape[0])
    return np.concatenate(
        [later.rows[k].start + np.arange(x.shape[0]) for k, x in earlier.parts.items()]
    )


def book_grid(book: Mapping[Any, Any], user: str) -> Stack:
    """Stack the segments for one model, which `user` names. They need one kind and one grain."""
    grids: dict[Any, Any] = {name: getattr(x, "_grid", None) for name, x in book.items()}
    if not grids or not all(type(x) is Grid and not x.tail for x in grids.values()):
        raise DataError(f'{user} needs a Portfolio, or triangles by name, as in {{"motor": tri}}.')
    notes = [*getattr(book, "_notes", ()), *valuation_notes(grids)]
    kinds = {grid.kind for grid in grids.values()} - {None}
    if len(kinds) > 1:
        raise DataError(
            f"The segments hold {listed(sorted(kinds))} amounts, whose sum means nothing. Give "
            "one kind."
        )
    refused = getattr(book, "errors", {})
    if refused:
        names = listed(map(segment_name, refused), 3)
        notes.append(reading_doubt(f"The total leaves out {names}, whose data give no triangle."))
    stack = Stack.of(grids, getattr(book, "_levels", ()), notes)
    if not stack.has_one_grain:
        raise DataError(
            f"{user} needs the same grain and the same ages in every segment. Use to_grain, or fit "
            "each on its own and add them with gr.combine."
        )
    return stack
