"""A table of several segments that is read as one triangle: finding the column to blame."""

from collections.abc import Callable, Hashable, Iterable
from itertools import combinations

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve.errors import DataError
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.vocabulary import mentions, role, says_kind
from glmreserve.warn import reading_doubt

_TRIED = 5  # segments that must each give a triangle


def other_columns(frame: pd.DataFrame, options: Iterable[object]) -> pd.DataFrame:
    """The columns that none of the options names."""
    names = [x for option in options for x in (option if isinstance(option, list) else [option])]
    return frame.loc[:, ~frame.columns.isin([x for x in names if isinstance(x, Hashable)])]


def _parts(frame: pd.DataFrame, keys: pd.DataFrame, build: Callable[[pd.DataFrame], Grid]) -> bool:
    """Whether the keys split the rows into triangles of more than one origin."""
    groups = list(keys.astype(str).groupby(list(keys.columns)).indices.values())
    if not 1 < len(groups) <= len(frame) / 2:
        return False
    try:
        grids = [build(frame.take(rows)) for rows in sorted(groups, key=len)[-_TRIED:]]
    except DataError:
        return False
    return all(
        grid.shape[0] > 1 and grid.absent.mean() <= 0.3 and grid.observed.sum(axis=1).max() > 1
        for grid in grids
    )


def _kinds(column: pd.Series) -> list[str]:
    """The kinds of amounts that a column names, as one of "paid" and "incurred" does."""
    values = column.astype(str).unique() if column.dtype.kind not in "fiubM" else []
    return sorted(filter(None, set(map(says_kind, values)))) if len(values) < 10 else []


def one_segment(
    frame: pd.DataFrame, others: pd.DataFrame, build: Callable[[pd.DataFrame], Grid], way: str
) -> Grid:
    """The grid of all rows. A refusal that is due to segments names their column among `others`."""
    others = others.loc[:, ~others.columns.duplicated()]
    named = [x for x in others if mentions(x, "segment") and role(x) != "summary"]
    for name, column in others.items():
        if len(kinds := _kinds(column)) > 1:
            raise DataError(
                f"Column {name!r} parts the rows into {listed(kinds)} amounts, which mustn't be "
                f"added up. Keep the rows of one, or read them with {way} and by={name!r}."
            )
    try:
        grid = build(frame)
    except DataError as error:
        rest = [x for x in others if x not in named and role(x) in (None, "key")]
        few = [x for x in named + rest if 2 * others[x].astype(str).nunique() <= len(frame)][:6]
        for names in (list(x) for size in (1, 2) for x in combinations(few, size)):
            if _parts(frame, others[names], build):
                by = repr(names[0] if len(names) == 1 else names)
                added = ', or pass duplicates="sum" to add them up' * ("duplicates=" in str(error))
                raise DataError(
                    f"The rows hold several segments, which column {listed(map(repr, names))} "
                    f"names ({listed(others[names[0]].unique(), 3)}). Read them with {way} and "
                    f"by={by}{added}."
                ) from None
        raise
    for name in named:
        if len(frame) <= np.sum(grid.observed) and _parts(frame, others[[name]], build):
            text = f"Column {name!r} names several segments, and their origins are read as one"
            return grid.noting(
                reading_doubt(f"{text} triangle. To part them, use {way} and by={name!r}.")
            )
    return grid
