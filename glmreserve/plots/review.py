"""Pictures of the movement between two reviews."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve._text import decimals_for
from glmreserve._types import Array
from glmreserve.plots import layout, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAR_WIDTH = 0.7
_LETTERS_UNDER_BAR = 12


def against_expected(table: pd.DataFrame, period: str, ax: "Axes | None" = None) -> "Axes":
    """Draw each origin's ``actual`` against its ``expected``, and its ``low`` and ``high``."""
    ax = layout.axes(ax)
    x = np.arange(len(table))
    if table["low"].notna().any():
        ax.vlines(x, table["low"], table["high"], color=style.SKY, lw=5, label="95% interval")
    ax.plot(x, table["expected"], "_", color=style.INK, ms=12, mew=2, label="Expected")
    ax.plot(x, table["actual"], "D", color=style.RED, ms=5, label="Actual")
    style.legend(ax, loc="upper left")
    style.labelled(ax.xaxis, table.index)
    style.amounts(ax.yaxis)
    return style.finish(ax, f"Actual against expected, {period}", "Origin")


def waterfall(steps: pd.Series, title: str, ax: "Axes | None" = None) -> "Axes":
    """Draw the first and the last of `steps` as levels, and the others as moves between them."""
    ax = layout.axes(ax)
    values = steps.to_numpy()
    x = np.arange(len(steps))
    levels = values[:-1].cumsum()
    bottoms = np.array([0.0, *levels[:-1], 0.0])
    move_colours = [style.RED if move > 0 else style.BLUE for move in values[1:-1]]
    colours = [style.GREY, *move_colours, style.GREY]
    bars = ax.bar(x, values, _BAR_WIDTH, bottom=bottoms, color=colours)
    style.keep_margin(bars[1:-1])
    ax.hlines(levels, x[:-1] + _BAR_WIDTH / 2, x[1:] - _BAR_WIDTH / 2, color=style.INK, lw=0.8)
    _write_values(ax, values, tops=np.maximum(bottoms, bottoms + values))
    ax.set_xticks(x, [style.folded(name, _LETTERS_UNDER_BAR) for name in steps.index], fontsize=9)
    ax.margins(y=0.1)
    style.amounts(ax.yaxis)
    return style.finish(ax, title)


def _write_values(ax: "Axes", values: Array, tops: Array) -> None:
    """Write each value of a waterfall above its bar, and give the moves their signs."""
    decimals = decimals_for(np.abs(values).max())
    for k, (value, top) in enumerate(zip(values, tops, strict=True)):
        is_move = 0 < k < len(values) - 1
        sign = "+" if is_move else ""
        rounded = round(value, decimals) + 0.0  # adding zero turns -0.0 into 0.0
        words = f"{rounded:{sign},.{decimals}f}"
        ax.annotate(words, (k, top), (0, 3), textcoords="offset points", ha="center", fontsize=9)
