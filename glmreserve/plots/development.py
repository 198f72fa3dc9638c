"""Development curves."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def curves(cumulative: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """One line per row of a wide table, from dark for the oldest origin to light for the newest."""
    from matplotlib import colormaps

    ax = style.axes(ax)
    count = len(cumulative)
    colours = colormaps["viridis"](np.linspace(0, 0.9, count))
    named = set(np.linspace(0, count - 1, min(count, 12)).round().astype(int))
    for k, (origin, row) in enumerate(cumulative.iterrows()):
        name = style.text(origin) if k in named else None
        size = 3.5 if max(cumulative.shape) <= 20 or row.count() == 1 else 0
        ax.plot(row.to_numpy(), color=colours[k], marker="o", ms=size, lw=1.3, label=name)
    ax.legend(title="Origin", frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    style.labelled(ax.xaxis, cumulative.columns)
    style.amounts(ax.yaxis)
    return style.finish(ax, "Development by origin", "Development", "Cumulative amount")
