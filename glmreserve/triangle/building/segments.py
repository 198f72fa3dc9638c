"""A table of several segments that is read as one triangle: finding the column to blame."""

from collections.abc import Callable, Hashable, Iterable
from itertools import combinations

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve.errors import DataError
from glmreserve.notes import Call, Note, say
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.vocabulary import mentions, role, says_kind
from glmreserve.warn import reading_doubt

# These two bound the work of explaining a refusal, since each trial builds a triangle.
_SEGMENTS_TRIED = 5
_COLUMNS_TRIED = 6
_MOST_ABSENT = 0.3  # a share of origins without data, above which rows are too thin for a segment
_TOO_MANY_FOR_KINDS = 10  # a column with so many distinct values doesn't name kinds of amounts

Build = Callable[[pd.DataFrame], Grid]


def other_columns(frame: pd.DataFrame, options: Iterable[object]) -> pd.DataFrame:
    """Select the columns that none of the options names."""
    names: list[object] = []
    for option in options:
        names += option if isinstance(option, list) else [option]
    return frame.loc[:, ~frame.columns.isin([x for x in names if isinstance(x, Hashable)])]


def holds_labels(column: pd.Series) -> bool:
    """Tell whether a column holds something other than numbers, truth values or dates."""
    return column.dtype.kind not in "fiubM"


def one_segment(frame: pd.DataFrame, others: pd.DataFrame, build: Build, way: str) -> Grid:
    """Build the grid of all rows. If segments spoil it, name their column among `others`.

    `way` is the function that the advice names for reading segments.
    """
    others = others.loc[:, ~others.columns.duplicated()]
    named = [x for x in others if mentions(x, "segment") and role(x) != "summary"]
    _refuse_mixed_kinds(others, way)
    try:
        grid = build(frame)
    except DataError as error:
        names = _columns_to_blame(frame, others, named, build)
        if names is None:
            raise
        raise _several_segments(others, names, way, error) from None
    has_a_cell_per_row = bool(named) and len(frame) <= np.sum(grid.observed)
    for name in named:
        if has_a_cell_per_row and _splits_into_triangles(frame, others[[name]], build):
            doubt = reading_doubt(
                f"Column {name!r} names several segments, and their origins are read as one "
                "triangle.",
                say("To part them, use {}.", _reading_by(way, name)),
            )
            return grid.noting(doubt)
    return grid


def _reading_by(way: str, columns: object) -> Note:
    """Write the call that reads a table by the segments in a column, or in a list of them."""
    return say("{} {by!r}", Call(f"{way} and"), by=columns)


def _refuse_mixed_kinds(others: pd.DataFrame, way: str) -> None:
    """Refuse a column that calls some rows paid, say, and others incurred."""
    for name, column in others.items():
        kinds = _kinds_named(column)
        if len(kinds) > 1:
            raise DataError(
                f"Column {name!r} parts the rows into {listed(kinds)} amounts, which mustn't be "
                "added up.",
                say("Keep the rows of one, or read them with {}.", _reading_by(way, name)),
            )


def _kinds_named(column: pd.Series) -> list[str]:
    """List the kinds of amounts that the values of a column name."""
    if not holds_labels(column):
        return []
    values = column.astype(str).unique()
    if len(values) >= _TOO_MANY_FOR_KINDS:
        return []
    return sorted(filter(None, set(map(says_kind, values))))


def _columns_to_blame(
    frame: pd.DataFrame, others: pd.DataFrame, named: list[Hashable], build: Build
) -> list[Hashable] | None:
    """Find one column, or else two, that split the rows into triangles. The `named` go first."""
    rest = [x for x in others if x not in named and role(x) in (None, "key")]
    repeating = [x for x in named + rest if 2 * others[x].astype(str).nunique() <= len(frame)]
    for size in (1, 2):
        for names in combinations(repeating[:_COLUMNS_TRIED], size):
            if _splits_into_triangles(frame, others[list(names)], build):
                return list(names)
    return None


def _splits_into_triangles(frame: pd.DataFrame, keys: pd.DataFrame, build: Build) -> bool:
    """Tell whether the keys split the rows into groups, the largest of which are triangles."""
    groups = list(keys.astype(str).groupby(list(keys.columns)).indices.values())
    if not 1 < len(groups) <= len(frame) / 2:
        return False
    largest = sorted(groups, key=len)[-_SEGMENTS_TRIED:]
    try:
        grids = [build(frame.take(rows)) for rows in largest]
    except DataError:
        return False
    return all(map(_could_be_segment, grids))


def _could_be_segment(grid: Grid) -> bool:
    """Tell whether a grid has several origins, few of them empty, and some development."""
    develops = grid.observed.sum(axis=1).max() > 1
    return bool(grid.shape[0] > 1 and grid.absent.mean() <= _MOST_ABSENT and develops)


def _several_segments(
    others: pd.DataFrame, names: list[Hashable], way: str, error: DataError
) -> DataError:
    """Make the refusal that blames the columns `names`, in place of the first `error`."""
    reading = _reading_by(way, names[0] if len(names) == 1 else names)
    cure = say("Read them with {}.", reading)
    if "duplicates" in error._note.advice:
        cure = say(
            "Read them with {}, or pass {duplicates} to add them up.", reading, duplicates="sum"
        )
    return DataError(
        f"The rows hold several segments, which column {listed(map(repr, names))} names "
        f"({listed(others[names[0]].unique(), 3)}).",
        cure,
    )
