"""The columns that say where a cell is, and words for the values that they hold."""

import pandas as pd

from glmreserve._text import label, listed
from glmreserve.triangle.time.timeline import TIME_COLUMNS

#: The columns that say where a cell is.
PLACES = ("origin", "dev", "calendar", "origin_label", "dev_label", "segment", *TIME_COLUMNS)
#: The columns that count periods, each with those that a user may have meant in its place.
COUNTERS = {
    "origin": ("origin_year", "origin_label"),
    "dev": ("dev_label", "age_months"),
    "calendar": ("calendar_year", "calendar_date"),
}


def ranges(names: set[str], table: pd.DataFrame, where: str = "Here") -> str:
    """Say what those of `names` that place a cell hold, and which others may have been meant.

    The sentence begins with `where`. It is empty if none of the names places a cell.
    """
    extents = [_extent(name, table[name]) for name in PLACES if name in names and name in table]
    if not extents:
        return ""
    text = f"{where} {listed(extents)}."
    others = _perhaps_meant(names, table)
    if others:
        text += f" For your own labels or for dates, use {listed(others, last='or')}."
    return text


def _extent(name: str, column: pd.Series) -> str:
    """Say which values a column holds, as in "dev runs from 1 to 10"."""
    if name == "segment":
        segments = map(repr, column.unique().tolist())
        return f"segment is {listed(segments, last='or')}"
    if "label" in name:  # labels needn't sort in the order of their periods
        first = column.iloc[0]
        last = column.iloc[-1]
    else:
        first = column.min()
        last = column.max()
    return f"{name} runs from {_written(first)} to {_written(last)}"


def _written(value: object) -> str:
    """Write a value of a column as the user would type it."""
    return f"{value:g}" if isinstance(value, float) else label(value)


def _perhaps_meant(names: set[str], table: pd.DataFrame) -> list[str]:
    """List the columns that hold the same periods as some of `names`, but under other values."""
    others = []
    for name in COUNTERS.keys() & names:
        for other in COUNTERS[name]:
            if other in table and other not in names and not table[other].equals(table[name]):
                others.append(other)
    return sorted(others)
