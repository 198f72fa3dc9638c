"""Which link ratios count in an average, and the exhibit of the usual averages."""

import html
from typing import ClassVar

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.triangle.grid import Grid

_MARKS = {1: "background: #f9dcc8; color: #222", -1: "background: #d6eaf7; color: #222"}


def latest_pairs(used: Array, count: int) -> Array:
    """The last `count` of the pairs that are `used` in each column."""
    return used & (used[::-1].cumsum(axis=0)[::-1] <= count)


def extremes(x: Array, y: Array, used: Array, drop: int) -> Array:
    """1 at each column's `drop` highest ratios and -1 at its lowest, if that leaves any."""
    ranked = used & (x != 0)
    rank = np.where(ranked, y / x, np.inf).argsort(axis=0, kind="stable").argsort(axis=0)
    count = ranked.sum(axis=0)
    return (ranked & (count > 2 * drop)) * ((rank >= count - drop) * 1 - (rank < drop))


class Averages(pd.DataFrame):
    """A DataFrame of averages that shows the link ratios above itself. A part of it is plain."""

    _metadata: ClassVar[list[str]] = ["_ratios", "_marks"]
    _ratios: pd.DataFrame
    _marks: Array

    def _shown(self) -> pd.DataFrame:
        whole = pd.concat([self._ratios.rename(index=label), pd.DataFrame(self)])
        return whole.map(lambda x: "" if pd.isna(x) else f"{x:.3f}").rename_axis(columns="dev")

    def __repr__(self) -> str:
        lines = self._shown().to_string(max_cols=16).splitlines()
        return "\n".join([*lines[: -len(self)], "", *lines[-len(self) :]])

    def _repr_html_(self) -> str:
        shown, count = self._shown(), len(self._ratios)
        rows = ["".join(f"<th>{html.escape(label(x))}</th>" for x in ("dev", *shown))]
        for i, (name, *cells) in enumerate(shown.itertuples()):
            rule = "border-top: 2px solid #888" * (i == count)
            marks = self._marks[i].tolist() if i < count else []
            styles = [_MARKS.get(x, "") for x in marks] + [rule] * len(cells)
            body = "".join(f'<td style="{s}">{x}</td>' for x, s in zip(cells, styles, strict=False))
            rows.append(f'<th style="{rule}">{html.escape(str(name))}</th>{body}')
        key = " and ".join(
            f'<span style="{_MARKS[k]}">{x}</span>' for k, x in ((1, "highest"), (-1, "lowest"))
        )
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        return (
            f'<table class="dataframe">{table}</table><p>The {key} of each column are marked.</p>'
        )


def averages_of(grid: Grid, ratios: pd.DataFrame) -> Averages:
    """The exhibit. Each average is what the option of `ChainLadder` with its name gives."""
    x, y = grid.cumulative[:, :-1], grid.cumulative[:, 1:]
    known = ~np.isnan(x + y)

    def weighted(used: Array) -> Array:
        volume = x.sum(axis=0, where=used)
        return y.sum(axis=0, where=used) / np.where(volume == 0, np.nan, volume)

    with np.errstate(all="ignore"):
        marks = extremes(x, y, known, 1)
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
    table._ratios, table._marks = ratios, marks
    return table
