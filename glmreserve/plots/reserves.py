"""Reserves and their intervals."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve.plots import layout, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def by_origin(table: pd.DataFrame, title: str, name: str, ax: "Axes | None" = None) -> "Axes":
    """Stack each ``reserve`` on its ``latest``, with a line from its ``low`` to its ``high``."""
    ax = layout.axes(ax)
    x = np.arange(len(table))
    latest = table["latest"].fillna(0)
    ax.bar(x, latest, color=style.BLUE, label="Latest")
    on_top = ax.bar(x, table["reserve"], bottom=latest, color=style.ORANGE, label=name)
    style.keep_margin(on_top)
    if table["low"].notna().any():
        low = latest + table["low"]
        high = latest + table["high"]
        ax.vlines(x, low, high, color=style.INK, lw=1.2, label="95% interval")
    ax.margins(y=0.12)  # room for the legend
    style.legend(ax, ncols=3, loc="upper left")
    style.labelled(ax.xaxis, table.index, style.FULL_WIDTH)
    style.amounts(ax.yaxis)
    return style.finish(ax, style.folded(title), "Origin", "Ultimate")
