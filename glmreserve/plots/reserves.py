"""Reserves and their intervals."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def by_origin(table: pd.DataFrame, title: str, name: str, ax: "Axes | None" = None) -> "Axes":
    """Stacked bars of ``latest`` and ``reserve``, with the reserve's ``low`` and ``high``."""
    ax = style.axes(ax)
    x, latest = np.arange(len(table)), table["latest"].fillna(0)
    ax.bar(x, latest, color=style.BLUE, label="Latest")
    bars = ax.bar(x, table["reserve"], bottom=latest, color=style.ORANGE, label=name)
    for bar in bars:
        bar.sticky_edges.y.clear()  # or the tallest bar would touch the frame
    if table["low"].notna().any():
        ends = latest + table["low"], latest + table["high"]
        ax.vlines(x, *ends, color=style.INK, lw=1.2, label="95% interval")
    ax.margins(y=0.12)
    ax.legend(frameon=False, ncols=3, loc="upper left", fontsize=9)
    style.labelled(ax.xaxis, table.index, 75)
    style.amounts(ax.yaxis)
    return style.finish(ax, style.folded(title, 75), "Origin", "Ultimate")
