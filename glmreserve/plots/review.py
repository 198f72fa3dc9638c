"""Pictures of the movement between two reviews."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve._text import decimals_for
from glmreserve.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def against_expected(table: pd.DataFrame, period: str, ax: "Axes | None" = None) -> "Axes":
    """Each origin's ``actual`` against its ``expected``, from ``low`` to ``high``."""
    ax, x = style.axes(ax), np.arange(len(table))
    if table["low"].notna().any():
        ax.vlines(x, table["low"], table["high"], color=style.SKY, lw=5, label="95% interval")
    ax.plot(x, table["expected"], "_", color=style.INK, ms=12, mew=2, label="Expected")
    ax.plot(x, table["actual"], "D", color=style.RED, ms=5, label="Actual")
    ax.legend(frameon=False, fontsize=9, loc="upper left")
    style.labelled(ax.xaxis, table.index)
    style.amounts(ax.yaxis)
    return style.finish(ax, f"Actual against expected, {period}", "Origin")


def waterfall(steps: pd.Series, title: str, ax: "Axes | None" = None) -> "Axes":
    """The first and the last of `steps` are levels, and the others lead from one to the other."""
    ax, values, x = style.axes(ax), steps.to_numpy(), np.arange(len(steps))
    levels = values[:-1].cumsum()
    bottoms = np.array([0.0, *levels[:-1], 0.0])
    colours = [style.GREY, *(style.RED if v > 0 else style.BLUE for v in values[1:-1]), style.GREY]
    for bar in ax.bar(x, values, 0.7, bottom=bottoms, color=colours)[1:-1]:
        bar.sticky_edges.y.clear()
    ax.hlines(levels, x[:-1] + 0.35, x[1:] - 0.35, color=style.INK, lw=0.8)
    digits = decimals_for(np.abs(values).max())
    for k, (value, top) in enumerate(
        zip(values, np.maximum(bottoms, bottoms + values), strict=True)
    ):
        sign = "+" * (0 < k < len(x) - 1)
        words = format(round(value, digits) + 0.0, f"{sign},.{digits}f")
        ax.annotate(words, (k, top), (0, 3), textcoords="offset points", ha="center", fontsize=9)
    ax.set_xticks(x, [style.folded(name, 12) for name in steps.index], fontsize=9)
    ax.margins(y=0.1)
    style.amounts(ax.yaxis)
    return style.finish(ax, title)
