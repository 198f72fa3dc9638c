"""Development curves."""

from typing import TYPE_CHECKING

import pandas as pd

from glmreserve.plots import layout, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PERIODS_MARKED = 20  # on a larger triangle the dots would hide the lines


def curves(cumulative: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """Draw one line for each row of a wide table, from dark for the oldest origin to light."""
    ax = layout.axes(ax)
    colours = style.shades(len(cumulative))
    named = style.spaced(len(cumulative))
    is_small = max(cumulative.shape) <= _MOST_PERIODS_MARKED
    for k, (origin, row) in enumerate(cumulative.iterrows()):
        name = style.text(origin) if k in named else None
        has_no_line = row.count() == 1
        size = 3.5 if is_small or has_no_line else 0
        ax.plot(row.to_numpy(), color=colours[k], marker="o", ms=size, lw=1.3, label=name)
    style.side_legend(ax, "Origin")
    style.labelled(ax.xaxis, cumulative.columns)
    style.amounts(ax.yaxis)
    return style.finish(ax, "Development by origin", "Development", "Cumulative amount")
