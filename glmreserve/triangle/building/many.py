"""Many triangles with the same cells, built and cut at once.

One of them goes the usual way, with all its checks. The others' amounts are put in its places.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import ReservingError
from glmreserve.triangle.building import frames, segments
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.vocabulary import mentions, names_claims

_FEWEST = 4  # triangles, for which finding the places pays


def _copies(model: Grid, cumulative: Array, steps: Array, exposure: Array | None) -> list[Grid]:
    """Grids like `model`, from arrays with a leading axis."""
    for array in (cumulative, steps, exposure):
        if array is not None:
            array.flags.writeable = False
    volumes = [model.exposure] * len(steps) if exposure is None else exposure
    return list(map(model.with_amounts, cumulative, steps, volumes))


def _sets(keys: Iterable[tuple[Any, Hashable]]) -> Iterator[list[Any]]:
    found: dict[Hashable, list[Any]] = {}
    for name, key in keys:
        found.setdefault(key, []).append(name)
    return (names for names in found.values() if len(names) >= _FEWEST)


def cut_alike(grids: Mapping[Any, Grid], cut: Callable[[Grid], Grid]) -> dict[Any, Grid]:
    """The `cut` of those grids that differ from some others only in their amounts."""
    found: dict[Any, Grid] = {}
    keys = (
        (
            name,
            (
                x.likeness,
                id(x.origins),
                id(x.devs),
                id(x.covered),
                x.kind,
                x.remarks,
                x.exposure is None,
            ),
        )
        for name, x in grids.items()
    )
    for names in _sets(keys):
        try:
            model = cut(grids[names[0]])
        except ReservingError:
            continue
        if not model.ages.all():  # whether an empty origin counts depends on its exposure
            continue
        (n, m), own = model.shape, [grids[name] for name in names]
        cumulative, steps = (
            np.where(
                np.isnan(getattr(model, x)),
                np.nan,
                np.array([getattr(g, x) for g in own])[:, :n, :m],
            )
            for x in ("cumulative", "incremental")
        )
        volumes = None if model.exposure is None else np.array([x.exposure for x in own])[:, :n]
        same = np.array([np.isnan(x.incremental) for x in own])
        copies = zip(
            names,
            _copies(model, cumulative, steps, volumes),
            (same == same[0]).all(axis=(1, 2)),
            strict=True,
        )
        found |= {name: grid for name, grid, sound in copies if sound}
    return found


def _places(marked: Array, marks: Array) -> Array | None:
    """Which of some rising `marks` each value is, and -1 for NaN. None if any is a sum of them."""
    places = np.minimum(np.searchsorted(marks, marked), len(marks) - 1)
    known = ~np.isnan(marked)
    return np.where(known, places, -1) if (marks[places] == marked)[known].all() else None


class LongTable:
    """The rows of all segments, as the keywords of `Triangle.from_long` name them."""

    def __init__(self, frame: pd.DataFrame, options: Mapping[str, Any]) -> None:
        self._frame, self._options = frame, options
        self._dated = options.get("dev") is None
        self._origins = frames.labels_in(frame, options["origin"], "origin")[0]
        self._ages = frames.labels_in(frame, options["valuation" if self._dated else "dev"], "dev")[
            0
        ]
        self._values = frames.numbers_in(frame, options["value"], "value")
        self._volumes = None
        if isinstance(name := options.get("exposure"), Hashable) and name is not None:
            self._volumes = frames.numbers_in(frame, name, "exposure")

    def _even(self, rows: Array) -> Array:
        """The segments in which no other column could part the rows further."""
        named = [self._options.get(x) for x in ("origin", "value", "dev", "valuation", "exposure")]
        even = np.ones(len(rows), dtype=bool)
        for name, column in segments.other_columns(self._frame, named).items():
            if column.dtype.kind not in "fiubM" or mentions(name, "segment"):
                codes = pd.factorize(column)[0][rows]
                even &= (codes == codes[:, :1]).all(axis=1)
        return even

    def _filled(self, rows: Array, build: Callable[[pd.DataFrame], Grid]) -> list[Grid | None]:
        """For segments whose `rows` hold the same cells, in the same order."""
        options, first, none = self._options, rows[0], [None] * len(rows)
        marks = np.sqrt(np.arange(len(first)) + 1e6 + np.pi)  # no sum or difference is another
        _, leads, origin = np.unique(self._origins[first], return_index=True, return_inverse=True)
        probe = self._frame.take(first).copy()
        probe[options["value"]] = np.where(np.isnan(self._values[first]), np.nan, marks)
        if self._volumes is not None:
            probe[options["exposure"]] = marks[leads][origin]
        model = build(probe)
        cumulative = options.get("cumulative", True)
        places = _places(model.cumulative if cumulative else model.incremental, marks)
        if places is None or not model.ages.all() or model.uneven:
            return list(none)
        given = np.where(places < 0, np.nan, self._values[rows[:, places]] + 0.0)
        sound = np.ones(len(rows), dtype=bool)
        if self._dated:  # the dates go by the earliest amount that isn't zero
            sound &= np.nan_to_num(given[..., 0]).any(axis=1)
            sound &= (places >= 0).sum() == np.isfinite(self._values[first]).sum()
        volumes = None
        if self._volumes is not None:
            own, at = self._volumes[rows], _places(np.asarray(model.exposure), marks)
            if at is None:
                return list(none)
            lead = own[:, leads[origin]]
            sound &= ((own == lead) | (np.isnan(own) & np.isnan(lead))).all(axis=1)
            volumes = np.where(at < 0, np.nan, own[:, at])
        amounts = (
            (given, np.diff(given, prepend=0.0)) if cumulative else (given.cumsum(axis=2), given)
        )
        if any(
            (np.isnan(x[0]) != np.isnan(y)).any()
            for x, y in zip(amounts, (model.cumulative, model.incremental), strict=True)
        ):
            return list(none)
        return [
            x if kept else None
            for x, kept in zip(_copies(model, *amounts, volumes), sound, strict=True)
        ]

    def grids(
        self, groups: Mapping[Any, Array], build: Callable[[pd.DataFrame], Grid]
    ) -> dict[Any, Grid]:
        """The grids of those `groups` of rows that can go by another's places."""
        if self._options.get("claim") is not None or any(map(names_claims, self._frame.columns)):
            return {}
        cells = 2 * (self._origins * (self._ages.max() + 1) + self._ages) + np.isnan(self._values)
        ordered = {name: rows[cells[rows].argsort(kind="stable")] for name, rows in groups.items()}
        found: dict[Any, Grid] = {}
        for names in _sets((name, cells[rows].tobytes()) for name, rows in ordered.items()):
            rows = np.array([ordered[name] for name in names])
            even = self._even(rows)
            if not even.any() or not np.diff(cells[rows[0]] // 2).all():
                continue
            try:
                grids = self._filled(rows[even], build)
            except ReservingError:
                continue
            pairs = zip(compress(names, even), grids, strict=True)
            found |= {name: x for name, x in pairs if x is not None}
        return found
