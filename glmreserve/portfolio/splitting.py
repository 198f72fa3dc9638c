"""Splitting one table into the rows of its segments, and checking their names."""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve.errors import DataError
from glmreserve.notes import say
from glmreserve.triangle.building.frames import column_of
from glmreserve.triangle.vocabulary import mentions
from glmreserve.warn import data_warning


def levels_of(by: object) -> list[Any]:
    """List the levels of a segment's name, or the columns that were chosen."""
    return list(by) if isinstance(by, list | tuple) else [by]


def rows_by_name(keys: pd.DataFrame) -> dict[Any, Any]:
    """Give the positions of each segment's rows by its name, in the order of first appearance."""
    if keys.empty:
        raise DataError(say("A portfolio needs some rows, and at least one column in {by}."))
    is_blank = keys.isna()
    blank_rows = is_blank.any(axis=1)
    if blank_rows.any():
        raise DataError(
            f"Row {listed(keys.index[blank_rows])} is empty in "
            f"{listed(keys.columns[is_blank.any()])}, so it belongs to no segment. Fill it in, "
            "or remove the row."
        )
    codes = keys.groupby(list(keys.columns), observed=True, sort=False).ngroup().to_numpy()
    order = codes.argsort(kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    groups.sort(key=lambda rows: rows[0])
    first_rows = keys.take([rows[0] for rows in groups])
    columns = [first_rows[name].to_numpy(dtype=object) for name in keys]
    names = columns[0] if len(columns) == 1 else zip(*columns, strict=True)
    return dict(zip(names, groups, strict=True))


def rows_by_columns(df: pd.DataFrame, by: object) -> dict[Any, Any]:
    """Give the positions of each segment's rows, after checking that the columns are there."""
    for name in levels_of(by):
        column_of(df, name, "by")
    return rows_by_name(df[levels_of(by)])


def exposure_by_segment(exposure: Any) -> Mapping[Any, Any]:
    """Give each segment's exposure by origin, from a mapping or from a Series with more levels."""
    if exposure is None:
        return {}
    if not isinstance(exposure, pd.Series) or exposure.index.nlevels == 1:
        return dict(exposure)
    levels = list(range(exposure.index.nlevels - 1))
    parts = exposure.groupby(level=levels if len(levels) > 1 else 0)
    return {name: part.droplevel(levels) for name, part in parts}


def words_in(names: Collection[Hashable]) -> set[Any]:
    """Collect the levels of the names that are text, so that each is looked at only once."""
    return {level for name in names for level in levels_of(name) if isinstance(level, str)}


def likely_totals(names: Collection[Hashable]) -> list[Any]:
    """List the segments whose names suggest a sum of the others, unless all of them do."""
    words = {word for word in words_in(names) if mentions(word, "total")}
    if not words:
        return []
    totals = [name for name in names if not words.isdisjoint(levels_of(name))]
    return totals if len(totals) < len(names) else []


def name_notes(names: Collection[Hashable]) -> list[str]:
    """Warn of a total among the segments, and of names that differ only in case."""
    notes: list[str] = []
    totals = likely_totals(names)
    if totals:
        notes.append(
            data_warning(
                f"Segment {listed(totals, 3)} looks like a sum of others, and would count twice in "
                "the total. Remove it, or rename it."
            )
        )
    spellings = Counter(str(name).casefold() for name in names)
    repeated = [name for name in names if spellings[str(name).casefold()] > 1]
    if repeated:
        notes.append(
            data_warning(f"Segments {listed(repeated)} differ only in case. Check the spelling.")
        )
    return notes
