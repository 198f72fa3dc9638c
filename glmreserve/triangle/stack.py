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
from glmreserve.notes import about_segment, segment_name
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.sharing import Likeness
from glmreserve.triangle.time.periods import period_label
from glmreserve.warn import data_warning, reading_doubt


def segment_index(names: Sequence[Hashable], levels: Sequence[Hashable] = ()) -> pd.Index:
    """The index of a table by segment."""
    sizes = {len(name) if isinstance(name, tuple) else 1 for name in names}
    if len(sizes) == 1 and (size := sizes.pop()) > 1:
        return pd.MultiIndex.from_tuples(
            names, names=levels or [f"segment_{k + 1}" for k in range(size)]
        )
    return pd.Index(names, name=(levels or ["segment"])[0], tupleize_cols=False)


def _span(grid: Grid) -> int:
    """Months from the one in which the first origin starts to that of the valuation."""
    return grid.now + grid.timeline.lag


def valuation_notes(grids: Mapping[Any, Grid]) -> list[str]:
    """Refuse segments that stand at different dates, and warn where their labels can't tell."""
    dated = {name: x for name, x in grids.items() if x.timeline.dated}
    months = {x.timeline.month(x.now): name for name, x in dated.items()}
    if len(months) > 1:
        states = (f"{segment_name(x)} at {grids[x].valuation}" for x in months.values())
        raise DataError(
            f"The segments stand at different valuations: {listed(states, 3)}. Cut the later ones "
            f'with as_of("{grids[months[min(months)]].valuation}"), or add the missing amounts.'
        )
    undated = {name: x.valuation for name, x in grids.items() if name not in dated}
    if not undated or (not dated and len(set(undated.values())) == 1):
        return []
    return [
        data_warning(
            f"The labels of {listed(map(segment_name, undated), 3)} give no dates, so all the "
            "segments are taken as valued on one day. To have that checked, build them with as_of=."
        )
    ]


def _on_one_clock(grids: Mapping[Any, Grid]) -> dict[Any, Grid]:
    """Origins that count from 1 in each segment then count from the book's first."""
    leads = {
        x.origin_months: x
        for x in sorted(grids.values(), key=lambda x: (x.timeline.first_origin != 1, _span(x)))
    }

    def moved(grid: Grid) -> Grid:
        lead = leads[grid.origin_months]
        first = lead.timeline.first_origin + round((_span(lead) - _span(grid)) / grid.origin_months)
        if grid.timeline.first_origin != 1 or first == 1:
            return grid
        return replace(grid, timeline=replace(grid.timeline, first_origin=first))

    return {name: moved(grid) for name, grid in grids.items()}


def stacked(arrays: Sequence[Array], fill: object) -> Array:
    """Arrays by origin and development, with `fill` past each one's last column."""
    whole = np.full((sum(map(len, arrays)), max(x.shape[1] for x in arrays)), fill)
    for array, end in zip(arrays, np.cumsum([len(x) for x in arrays]), strict=True):
        whole[end - len(array) : end, : array.shape[1]] = array
    return whole


@dataclass(frozen=True, eq=False)
class Stack(Grid):
    """Its future cells are the segments' own, in order. Its periods are the longest of theirs."""

    parts: Mapping[Any, Grid] = field(default_factory=dict)
    levels: Sequence[Any] = ()  #: the names of the columns that name a segment

    @classmethod
    def of(
        cls, grids: Mapping[Any, Grid], levels: Sequence[object] = (), remarks: Iterable[str] = ()
    ) -> Self:
        """From grids that stand at one valuation."""
        parts = _on_one_clock(grids)
        each = list(parts.values())
        lead = max(each, key=lambda x: (x.dev_months, x.origin_months, x.timeline.dated, x.now))
        widest, kinds = max(each, key=lambda x: x.shape[1]), {x.kind for x in each}
        same = all(x.devs.equals(widest.devs[: x.shape[1]]) for x in each)
        volumes = [np.full(x.shape[0], np.nan) if x.exposure is None else x.exposure for x in each]
        return cls(
            origins=pd.Index(
                [
                    f"{y} of {segment_name(name)}"
                    for name, x in parts.items()
                    for y in x.origin_names
                ]
            ),
            devs=widest.devs if same else pd.RangeIndex(1, widest.shape[1] + 1),
            cumulative=stacked([x.cumulative for x in each], np.nan),
            incremental=stacked([x.incremental for x in each], np.nan),
            exposure=None if all(x.exposure is None for x in each) else np.concatenate(volumes),
            timeline=replace(lead.timeline, grain_known=all(x.timeline.grain_known for x in each)),
            kind=next((x for x in ("incurred", "count", "paid") if x in kinds), None),
            remarks=tuple(remarks),
            covered=np.concatenate([x.exposure_share for x in each]),
            tail=widest.shape[1] - max(x.shape[1] - x.tail for x in each),
            parts=parts,
            levels=levels,
        )

    def changed(self, change: Callable[[Grid], Grid]) -> Self:
        """With the same change to every segment."""
        return self.holding_parts(list(map(change, self.parts.values())))

    def holding_parts(self, grids: Sequence[Grid]) -> Self:
        """With other grids for the segments."""
        return self.of(dict(zip(self.parts, grids, strict=True)), self.levels, self.remarks)

    def _joined(self, name: str) -> Array:
        return np.concatenate([getattr(x, name) for x in self.parts.values()])

    def _notes_of(self, notes: Callable[[Grid], Iterable[str]]) -> list[str]:
        return [about_segment(k, x) for k, grid in self.parts.items() for x in notes(grid)]

    def _slices(self, size: Callable[[Grid], int]) -> dict[Any, slice]:
        ends = np.cumsum([0, *map(size, self.parts.values())]).tolist()
        return dict(zip(self.parts, map(slice, ends, ends[1:]), strict=True))

    @cached_property
    def rows(self) -> dict[Any, slice]:
        """Each segment's origins."""
        return self._slices(lambda x: x.shape[0])

    @cached_property
    def ahead(self) -> dict[Any, slice]:
        """Each segment's future cells."""
        return self._slices(lambda x: len(x.due))

    def part_of(self, name: Hashable, values: Array) -> Array:
        """A segment's own cells, from an array that is flat or by origin and development."""
        return values.reshape(self.shape)[self.rows[name], : self.parts[name].shape[1]]

    def places(self, name: Hashable) -> Array:
        """The rows of the long table that are a segment's own."""
        rows = np.arange(self.rows[name].start, self.rows[name].stop)[:, None]
        return (rows * self.shape[1] + np.arange(self.parts[name].shape[1])).ravel()

    @cached_property
    def owner(self) -> Array:
        """The place of each row's segment."""
        return np.repeat(np.arange(len(self.parts)), [x.shape[0] for x in self.parts.values()])

    @cached_property
    def real(self) -> Array:
        """The cells that aren't past their segment's last column."""
        return stacked([np.ones(x.shape, dtype=bool) for x in self.parts.values()], False)

    @property
    def index(self) -> pd.Index:
        """Of a table by segment."""
        return segment_index(list(self.parts), self.levels)

    @cached_property
    def has_one_grain(self) -> bool:
        """Whether a column means the same age in every segment."""
        lines = (x.timeline for x in self.parts.values())
        return len({(x.origin_months, x.dev_months, x.first_age) for x in lines}) == 1

    @property
    def has_one_shape(self) -> bool:
        """Whether their last columns do too."""
        return self.has_one_grain and bool(self.real.all())

    @cached_property
    def likeness(self) -> Likeness:
        """Shared with no other."""
        return Likeness()

    @cached_property
    def absent(self) -> Array:
        """As in each segment."""
        return self._joined("absent")

    @cached_property
    def future(self) -> Array:
        """As in each segment."""
        return stacked([x.future for x in self.parts.values()], False)

    @cached_property
    def now(self) -> int:
        """The time of the latest diagonal, in the segment whose timeline this has."""
        ours = self.timeline.dev_months, self.timeline.origin_months, self.timeline.dated
        lines = ((x.now, x.timeline) for x in self.parts.values())
        return max(now for now, x in lines if (x.dev_months, x.origin_months, x.dated) == ours)

    @cached_property
    def time(self) -> Array:
        """With every segment's latest diagonal at `now`."""
        cols = np.arange(self.shape[1])
        return np.vstack(
            [x.time[:, :1] + cols * x.dev_months + self.now - x.now for x in self.parts.values()]
        )

    @cached_property
    def elapsed(self) -> Array:
        """As in each segment."""
        return self._joined("elapsed")

    @cached_property
    def instalments(self) -> tuple[Array, Array, Array]:
        """As in each segment."""
        found = [
            (x.instalments[0] + self.ahead[k].start, x.instalments[1] + self.now - x.now)
            for k, x in self.parts.items()
        ]
        cells, time = (np.concatenate(x) for x in zip(*found, strict=True))
        return cells, time, np.concatenate([x.instalments[2] for x in self.parts.values()])

    def years_until(self, before_end: float) -> Array:
        """Each segment is paid within its own periods."""
        return np.concatenate([x.years_until(before_end) for x in self.parts.values()])

    @cached_property
    def origin_groups(self) -> tuple[Array, pd.Index]:
        """The origin periods of the longest grain, and the one in which each row starts."""
        each = list(self.parts.values())
        lead = max(each, key=lambda x: (x.origin_months, x.timeline.dated, _span(x)))
        length, line = lead.origin_months, lead.timeline
        starts = [_span(lead) - _span(x) + x.origin_months * np.arange(x.shape[0]) for x in each]
        periods, groups = np.unique(np.concatenate(starts) // length, return_inverse=True)
        labels: dict[int, Any] = {}
        for grid, own in sorted(zip(each, starts, strict=True), key=lambda x: x[0] is lead):
            if grid.origin_months == length and grid.timeline.dated == line.dated:
                labels |= zip((own // length).tolist(), grid.origins.tolist(), strict=True)
        for k in set(periods.tolist()) - labels.keys():
            month = (line.start or 0) + k * length
            labels[k] = period_label(month, length) if line.dated else line.first_origin + k
        return groups, pd.Index([labels[k] for k in periods.tolist()], name="origin")

    @cached_property
    def groups(self) -> Array:
        """Each cell's origin, its segment's development period, and the whole book's."""
        (n, m), (rows, cols) = self.shape, np.indices(self.shape).reshape(2, -1)
        return np.array([rows, n + cols + m * (1 + self.owner[rows]), n + cols])

    def group_name(self, group: int) -> str:
        """One of `groups`, in words."""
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
        names, owner = list(self.parts), np.repeat(self.owner, self.shape[1])
        plain = all(type(x) is type(names[0]) and not isinstance(x, tuple) for x in names)
        columns = {"segment": names if plain else list(map(segment_name, names))}
        if (index := self.index).nlevels > 1:
            columns |= {x: list(index.get_level_values(x)) for x in index.names if x not in table}
        elif self.levels and self.levels[0] not in table:
            columns[self.levels[0]] = columns["segment"]
        for name, values in columns.items():
            table[name] = pd.Categorical(values, ordered=True).take(owner)
        return table

    @cached_property
    def row_index(self) -> pd.Index:
        """Each row's segment and origin."""
        names = [segment_name(x) if isinstance(x, tuple) else x for x in self.parts]
        pairs = zip(names, self.parts.values(), strict=True)
        return pd.MultiIndex.from_tuples(
            [(name, y) for name, x in pairs for y in x.origins.tolist()],
            names=["segment", "origin"],
        )

    def extended(self, periods: int, *, lump: bool = False) -> Self:
        """Every segment with more development periods."""
        return self.changed(lambda x: x.extended(periods, lump=lump)) if periods else self

    def until(self, time: float) -> Self:
        """Only what was known at `time`."""
        return self.changed(lambda x: x.until(time - self.now + x.now))

    def months_after(self, other: Grid) -> int:
        """As between the first segments."""
        theirs = next(iter(other.parts.values())) if isinstance(other, Stack) else other
        return next(iter(self.parts.values())).months_after(theirs)

    @cached_property
    def data_notes(self) -> tuple[str, ...]:
        """Its own, and each segment's under its name."""
        return (*self.remarks, *self._notes_of(lambda x: x.data_notes))

    @cached_property
    def uneven(self) -> str | None:
        """That of the first segment that is so."""
        return next(iter(self._notes_of(lambda x: filter(None, [x.uneven]))), None)

    def notes(self) -> list[str]:
        """Each segment's, under its name."""
        length = self.origin_months
        mixed = len({_span(x) % length for x in self.parts.values() if x.origin_months == length})
        text = (
            "The segments' origin periods start in different months. In a table by origin, each "
            "counts in the period in which it starts."
        )
        return self._notes_of(lambda x: x.notes()) + [text] * (mixed > 1)


def parts_of(grid: Grid) -> Mapping[Any, Grid]:
    """The grids of the segments, or the one grid."""
    return grid.parts if isinstance(grid, Stack) else {None: grid}


def rows_within(earlier: Grid, later: Grid) -> Array:
    """The later row of each origin, where `earlier` was cut from `later`."""
    if not (isinstance(earlier, Stack) and isinstance(later, Stack)):
        return np.arange(earlier.shape[0])
    return np.concatenate(
        [later.rows[k].start + np.arange(x.shape[0]) for k, x in earlier.parts.items()]
    )


def book_grid(book: Mapping[Any, Any], user: str) -> Stack:
    """The segments of one model, which must hold the same kind of amount on one grain."""
    grids = {name: getattr(x, "_grid", None) for name, x in book.items()}
    if not grids or not all(type(x) is Grid and not x.tail for x in grids.values()):
        raise DataError(f'{user} needs a Portfolio, or triangles by name, as in {{"motor": tri}}.')
    known = {name: x for name, x in grids.items() if x is not None}
    notes = [*getattr(book, "_notes", ()), *valuation_notes(known)]
    if len(kinds := {x.kind for x in known.values()} - {None}) > 1:
        raise DataError(
            f"The segments hold {listed(sorted(map(str, kinds)))} amounts, whose sum means "
            "nothing. Give one kind."
        )
    if lost := getattr(book, "errors", {}):
        names = listed(map(segment_name, lost), 3)
        notes.append(reading_doubt(f"The total leaves out {names}, whose data give no triangle."))
    stack = Stack.of(known, getattr(book, "_levels", ()), notes)
    if not stack.has_one_grain:
        raise DataError(
            f"{user} needs the same grain and the same ages in every segment. Use to_grain, or fit "
            "each on its own and add them with gr.combine."
        )
    return stack
