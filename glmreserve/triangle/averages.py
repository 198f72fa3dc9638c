"""Which link ratios count in an average, and the exhibit of the usual averages."""

import html
from typing import ClassVar

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.triangle.display import TEXT_COLUMNS
from glmreserve.triangle.grid import Grid

_HIGHEST = "background: #f9dcc8; color: #222"
_LOWEST = "background: #d6eaf7; color: #222"
_STYLE_OF_MARK = {1: _HIGHEST, 0: "", -1: _LOWEST}
_RULE = "border-top: 2px solid #888"


def latest_pairs(used: Array, count: int) -> Array:
    """Mark the last `count` of the pairs of cumulatives that are `used` in each column."""
    place_from_last = used[::-1].cumsum(axis=0)[::-1]
    return used & (place_from_last <= count)


def extremes(x: Array, y: Array, used: Array, drop: int) -> Array:
    """Mark each column's `drop` highest ratios ``y / x`` with 1, and its lowest with -1.

    A column that would have no ratio left has no marks.
    """
    ranked = used & (x != 0)
    rank = np.where(ranked, y / x, np.inf).argsort(axis=0, kind="stable").argsort(axis=0)
    count = ranked.sum(axis=0)
    can_drop = ranked & (count > 2 * drop)
    highest = can_drop & (rank >= count - drop)
    lowest = can_drop & (rank < drop)
    return highest.astype(int) - lowest


class Averages(pd.DataFrame):
    """A DataFrame of averages that shows the link ratios above itself. A part of it is plain."""

    _metadata: ClassVar[list[str]] = ["_ratios", "_marks"]
    _ratios: pd.DataFrame
    _marks: Array

    def _shown(self) -> pd.DataFrame:
        """Write the link ratios and then the averages as one table of text."""
        whole = pd.concat([self._ratios.rename(index=label), pd.DataFrame(self)])
        return whole.map(lambda x: "" if pd.isna(x) else f"{x:.3f}").rename_axis(columns="dev")

    def __repr__(self) -> str:
        lines = self._shown().to_string(max_cols=TEXT_COLUMNS).splitlines()
        return "\n".join([*lines[: -len(self)], "", *lines[-len(self) :]])

    def _repr_html_(self) -> str:
        shown = self._shown()
        first_average = len(self._ratios)
        rows = ["".join(f"<th>{html.escape(label(x))}</th>" for x in ("dev", *shown))]
        for i, (name, *cells) in enumerate(shown.itertuples()):
            rule = _RULE if i == first_average else ""
            styles = [rule] * len(cells)
            if i < first_average:
                styles = [_STYLE_OF_MARK[mark] for mark in self._marks[i].tolist()] + styles
            body = "".join(
                f'<td style="{style}">{cell}</td>'
                for cell, style in zip(cells, styles, strict=False)
            )
            rows.append(f'<th style="{rule}">{html.escape(str(name))}</th>{body}')
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        key = f'<span style="{_HIGHEST}">highest</span> and <span style="{_LOWEST}">lowest</span>'
        return (
            f'<table class="dataframe">{table}</table><p>The {key} of each column are marked.</p>'
        )


def averages_of(grid: Grid, ratios: pd.DataFrame) -> Averages:
    """Make the exhibit. Each average is what the option of `ChainLadder` with its name gives."""
    earlier = grid.cumulative[:, :-1]
    later = grid.cumulative[:, 1:]
    known = ~np.isnan(earlier + later)

    def weighted(used: Array) -> Array:
        volume = earlier.sum(axis=0, where=used)
        return later.sum(axis=0, where=used) / np.where(volume == 0, np.nan, volume)

    with np.errstate(all="ignore"):
        marks = extremes(earlier, later, known, 1)
    rows = {
        "volume-weighted": weighted(known),
        "simple": ratios.mean().to_numpy(),
        "last 3": weighted(latest_pairs(known, 3)),
        "last 5": weighted(latest_pairs(known, 5)),
        "without high and low": weighted(known & (marks == 0)),
        "median": [
            column.dropna().median() if column.count() else np.nan for _, column in ratios.items()
        ],
    }
    table = Averages(list(rows.values()), pd.Index(list(rows), name="average"), ratios.columns)
    table._ratios = ratios
    table._marks = marks
    return table
