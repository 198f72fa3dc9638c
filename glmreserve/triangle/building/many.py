"""Many triangles with the same cells, built and cut at once.

One of them, the template, goes the usual way with all its checks. The others' amounts are put in
its places. A triangle for which that might give another result is left to go the usual way too.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import ReservingError
from glmreserve.triangle.building import frames, segments
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.vocabulary import mentions, names_claims

_SMALLEST_BATCH = 4  # for fewer triangles, finding the template's places doesn't pay
# Square roots of numbers from here on are so close together that no sum or difference of them is
# another one. So a cell that holds one of them was copied from a single row.
_FIRST_MARK_SQUARED = 1e6 + np.pi


def _copies(
    template: Grid, cumulative: Array, incremental: Array, exposure: Array | None
) -> list[Grid]:
    """Make grids like `template`, from arrays whose first axis runs over the triangles."""
    for array in (cumulative, incremental, exposure):
        if array is not None:
            array.flags.writeable = False
    exposures = [template.exposure] * len(incremental) if exposure is None else exposure
    return list(map(template.with_amounts, cumulative, incremental, exposures))


def _batches(keys: Iterable[tuple[Any, Hashable]]) -> list[list[Any]]:
    """Gather the names that have the same key, and keep the batches that are large enough."""
    names_by_key: dict[Hashable, list[Any]] = {}
    for name, key in keys:
        names_by_key.setdefault(key, []).append(name)
    return [names for names in names_by_key.values() if len(names) >= _SMALLEST_BATCH]


def _all_but_amounts(grid: Grid) -> Hashable:
    """Make a key that is the same for grids that differ only in their amounts."""
    return (
        grid.likeness,
        id(grid.origins),
        id(grid.devs),
        id(grid.covered),
        grid.kind,
        grid.remarks,
        grid.exposure is None,
    )


def cut_alike(grids: Mapping[Any, Grid], cut: Callable[[Grid], Grid]) -> dict[Any, Grid]:
    """Apply `cut` to the grids that differ from some others only in their amounts.

    The other grids are left out of the result.
    """
    cut_grids: dict[Any, Grid] = {}
    for names in _batches((name, _all_but_amounts(grid)) for name, grid in grids.items()):
        try:
            template = cut(grids[names[0]])
        except ReservingError:
            continue
        if template.ages.all():  # whether an empty origin counts depends on its exposure
            cut_grids |= _cut_like(template, {name: grids[name] for name in names})
    return cut_grids


def _cut_like(template: Grid, grids: Mapping[Any, Grid]) -> dict[Any, Grid]:
    """Cut grids to the cells of `template`, which is the first of them after its cut."""
    n, m = template.shape
    cumulative = np.array([grid.cumulative for grid in grids.values()])
    incremental = np.array([grid.incremental for grid in grids.values()])
    exposure = None
    if template.exposure is not None:
        exposure = np.array([grid.exposure for grid in grids.values()])[:, :n]
    copies = _copies(
        template,
        np.where(np.isnan(template.cumulative), np.nan, cumulative[:, :n, :m]),
        np.where(np.isnan(template.incremental), np.nan, incremental[:, :n, :m]),
        exposure,
    )
    unknown = np.isnan(incremental)
    has_same_gaps = (unknown == unknown[0]).all(axis=(1, 2))
    return dict(compress(zip(grids, copies, strict=True), has_same_gaps))


def _places(marked: Array, marks: Array) -> Array | None:
    """Find which of the rising `marks` each value is, with -1 for NaN.

    The result is None if some value is none of them, as a sum of several is.
    """
    places = np.minimum(np.searchsorted(marks, marked), len(marks) - 1)
    known = ~np.isnan(marked)
    if not (marks[places] == marked)[known].all():
        return None
    return np.where(known, places, -1)


def _same_gaps(first: Array, second: Array) -> bool:
    """Tell whether two arrays are unknown in the same cells."""
    return bool((np.isnan(first) == np.isnan(second)).all())


class LongTable:
    """The rows of all segments, as the keywords of `Triangle.from_long` name them."""

    def __init__(self, frame: pd.DataFrame, options: Mapping[str, Any]) -> None:
        self._frame = frame
        self._options = options
        self._by_valuation = options.get("dev") is None
        self._origins, _ = frames.labels_in(frame, options["origin"], "origin")
        time_column = options["valuation" if self._by_valuation else "dev"]
        self._times, _ = frames.labels_in(frame, time_column, "dev")
        self._values = frames.numbers_in(frame, options["value"], "value")
        self._exposures = None
        exposure_column = options.get("exposure")
        if isinstance(exposure_column, Hashable) and exposure_column is not None:
            self._exposures = frames.numbers_in(frame, exposure_column, "exposure")

    def grids(
        self, groups: Mapping[Any, Array], build: Callable[[pd.DataFrame], Grid]
    ) -> dict[Any, Grid]:
        """Build the grids of those `groups` of rows that can follow a template."""
        if self._options.get("claim") is not None or any(map(names_claims, self._frame.columns)):
            return {}
        cells = self._origins * (self._times.max() + 1) + self._times
        keys = 2 * cells + np.isnan(self._values)  # a row's cell, and whether it is blank
        ordered = {name: rows[keys[rows].argsort(kind="stable")] for name, rows in groups.items()}
        grids: dict[Any, Grid] = {}
        for names in _batches((name, keys[rows].tobytes()) for name, rows in ordered.items()):
            rows = np.array([ordered[name] for name in names])
            undivided = self._are_undivided(rows)
            repeats_a_cell = not np.diff(cells[rows[0]]).all()
            if repeats_a_cell or not undivided.any():
                continue
            try:
                grids |= self._build_batch(list(compress(names, undivided)), rows[undivided], build)
            except ReservingError:
                continue
        return grids

    def _are_undivided(self, rows: Array) -> Array:
        """Mark the segments, each a row of `rows`, that no other column could part further."""
        named = [self._options.get(x) for x in ("origin", "value", "dev", "valuation", "exposure")]
        undivided = np.ones(len(rows), dtype=bool)
        for name, column in segments.other_columns(self._frame, named).items():
            if segments.holds_labels(column) or mentions(name, "segment"):
                codes = pd.factorize(column)[0][rows]
                undivided &= (codes == codes[:, :1]).all(axis=1)
        return undivided

    def _build_batch(
        self, names: list[Any], rows: Array, build: Callable[[pd.DataFrame], Grid]
    ) -> dict[Any, Grid]:
        """Build the segments whose `rows` hold the same cells, in the same order.

        The template is built from marks in place of amounts, which shows where each row goes.
        """
        first = rows[0]
        marks = np.sqrt(np.arange(len(first)) + _FIRST_MARK_SQUARED)
        _, heads, origin = np.unique(self._origins[first], return_index=True, return_inverse=True)
        head_rows = heads[origin]  # for each row, the first one of its origin
        template = build(self._marked(first, marks, head_rows))

        is_cumulative = self._options.get("cumulative", True)
        places = _places(template.cumulative if is_cumulative else template.incremental, marks)
        if places is None or not template.ages.all() or template.uneven:
            return {}
        # Adding zero turns -0.0 into 0.0, as the usual way does.
        amounts = np.where(places < 0, np.nan, self._values[rows[:, places]] + 0.0)
        cumulative = amounts if is_cumulative else amounts.cumsum(axis=2)
        incremental = np.diff(amounts, prepend=0.0) if is_cumulative else amounts
        if not _same_gaps(cumulative[0], template.cumulative):
            return {}
        if not _same_gaps(incremental[0], template.incremental):
            return {}

        follows = np.ones(len(rows), dtype=bool)
        if self._by_valuation:  # the dates go by the earliest amount that isn't zero
            follows &= np.nan_to_num(amounts[..., 0]).any(axis=1)
            follows &= (places >= 0).sum() == np.isfinite(self._values[first]).sum()
        exposure = None
        if self._exposures is not None:
            exposure_places = _places(np.asarray(template.exposure), marks)
            if exposure_places is None:
                return {}
            by_row = self._exposures[rows]
            at_head = by_row[:, head_rows]
            follows &= ((by_row == at_head) | (np.isnan(by_row) & np.isnan(at_head))).all(axis=1)
            exposure = np.where(exposure_places < 0, np.nan, by_row[:, exposure_places])
        copies = _copies(template, cumulative, incremental, exposure)
        return dict(compress(zip(names, copies, strict=True), follows))

    def _marked(self, rows: Array, marks: Array, head_rows: Array) -> pd.DataFrame:
        """Copy one segment's rows, with marks in place of its amounts and its exposures."""
        frame = self._frame.take(rows).copy()
        frame[self._options["value"]] = np.where(np.isnan(self._values[rows]), np.nan, marks)
        if self._exposures is not None:
            frame[self._options["exposure"]] = marks[head_rows]
        return frame
