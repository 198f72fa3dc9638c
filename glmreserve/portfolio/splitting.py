"""One table into the rows of its segments, and the doubts on their names."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve.errors import DataError, ReservingError
from glmreserve.triangle.building.frames import column_of
from glmreserve.triangle.triangle import Triangle
from glmreserve.triangle.vocabulary import mentions, says_kind
from glmreserve.warn import data_warning


def levels_of(by: object) -> list[Any]:
    """A name, or a choice of columns, as a list."""
    return list(by) if isinstance(by, list | tuple) else [by]


def rows_by_name(keys: pd.DataFrame) -> dict[Any, Any]:
    """The rows of each segment, by its name."""
    if keys.empty:
        raise DataError("A portfolio needs some rows, and at least one column in by=.")
    if (blank := keys.isna().any(axis=1)).any():
        raise DataError(
            f"Row {listed(keys.index[blank])} is empty in "
            f"{listed(keys.columns[keys.isna().any()])}, so it belongs to no segment. Fill it in, "
            "or remove the row."
        )
    codes = keys.groupby(list(keys.columns), observed=True, sort=False).ngroup().to_numpy()
    order = codes.argsort(kind="stable")
    found = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    found.sort(key=lambda rows: rows[0])
    firsts = keys.take([rows[0] for rows in found])
    columns = [firsts[name].to_numpy(dtype=object) for name in keys]
    names = columns[0] if len(columns) == 1 else zip(*columns, strict=True)
    return dict(zip(names, found, strict=True))


def words_in(names: Collection[Hashable]) -> set[Any]:
    """The parts of the names that are text. Looking at each once is quick."""
    return {part for x in names for part in levels_of(x) if isinstance(part, str)}


def rows_by_columns(df: pd.DataFrame, by: object) -> dict[Any, Any]:
    """The rows of each segment, after checking that the columns are there."""
    for name in levels_of(by):
        column_of(df, name, "by")
    return rows_by_name(df[levels_of(by)])


def is_an_option(column: Hashable, options: Mapping[str, Any]) -> bool:
    """Whether any keyword names a column."""
    return any(
        isinstance(y, Hashable) and y == column for x in options.values() for y in levels_of(x)
    )


def exposure_by_segment(exposure: Any) -> Mapping[Any, Any]:
    """Each segment's figures by origin."""
    if isinstance(exposure, pd.Series) and (depth := exposure.index.nlevels - 1):
        parts = exposure.groupby(level=list(range(depth)) if depth > 1 else 0)
        return {name: x.droplevel(list(range(depth))) for name, x in parts}
    return {} if exposure is None else dict(exposure)


def likely_totals(names: Collection[Hashable]) -> list[Any]:
    """The segments that look like sums of the others."""
    words = {part for part in words_in(names) if mentions(part, "total")}
    found = [x for x in names if words and not words.isdisjoint(levels_of(x))]
    return found if len(found) < len(names) else []


def name_notes(names: Collection[Hashable]) -> list[str]:
    """Warn of a total among the segments, and of names that differ only in case."""
    notes: list[str] = []
    if totals := likely_totals(names):
        notes.append(
            data_warning(
                f"Segment {listed(totals, 3)} looks like a sum of others, and would count twice in "
                "the total. Remove it, or rename it."
            )
        )
    spellings = Counter(str(name).casefold() for name in names)
    if alike := [name for name in names if spellings[str(name).casefold()] > 1]:
        notes.append(
            data_warning(f"Segments {listed(alike)} differ only in case. Check the spelling.")
        )
    return notes


def with_kind(name: Hashable, segment: Triangle | str) -> Triangle | str:
    """A segment named "incurred" is so."""
    if isinstance(segment, str) or segment.kind or not (kind := says_kind(*levels_of(name))):
        return segment
    return Triangle(segment, kind=kind)


def attempt(build: Callable[[], Triangle]) -> Triangle | str:
    """The triangle, or the reason why there is none."""
    try:
        return build()
    except ReservingError as error:
        return str(error)
