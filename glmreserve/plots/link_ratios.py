"""The pictures of link ratios that stand below the residual plots of a chain ladder."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve.plots import layout, scatter, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More steps than this would make the page too long, and late ones have few points.
_MOST_STEPS = 20
_STEPS_PER_ROW = 5
_WIDEST_LINEAR_RATIO = 10  # sizes that span more than this go on a log scale


def row_count(pairs: pd.DataFrame) -> int:
    """Count the rows of panels that `regressions` needs."""
    return math.ceil(min(pairs["step"].nunique(), _MOST_STEPS) / _STEPS_PER_ROW)


def variance_powers(figure: "Figure", band: tuple[float, float], table: pd.DataFrame) -> None:
    """Draw the residuals under each variance power. The right one leaves no trend in their size."""
    title = "Variance power: the right δ has a level trend in the residuals' size"
    panels = layout.grid(figure, title, band, (1, 3))
    for ax in panels[1:]:
        ax.sharey(panels[0])
    for ax, (power, rows) in zip(panels, table.groupby("variance_power"), strict=False):
        sizes = rows["relative_size"]
        ax.axhline(0, color=style.GREY, lw=0.8)
        scatter.dots(ax, sizes, rows["residual"])
        scatter.trend(ax, sizes, rows["residual"].abs(), "Trend in absolute size")
        _scale_for_sizes(ax, sizes)
        y_title = "Weighted residual" if power == 0 else ""
        style.finish(ax, f"δ = {power:g}", "Cumulative, over its column's typical size", y_title)


def _scale_for_sizes(ax: "Axes", sizes: pd.Series) -> None:
    """Give the horizontal axis a scale and ticks that suit the spread of the sizes."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    if sizes.max() > _WIDEST_LINEAR_RATIO * sizes.min():
        ax.set_xscale("log")
        ax.xaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_locator=NullLocator())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6))
    style.amounts(ax.xaxis)


def regressions(figure: "Figure", band: tuple[float, float], pairs: pd.DataFrame) -> None:
    """Draw each step's ``later`` cumulatives against its ``earlier``, with its ``factor``."""
    steps = list(pairs.groupby("step", sort=False))
    count = min(len(steps), _MOST_STEPS)
    title = "Each column against the one before, with its factor"
    if count < len(steps):
        title += f" (the first {count} of {len(steps)})"
    shape = (row_count(pairs), _STEPS_PER_ROW)
    panels = layout.grid(figure, title, band, shape, count, bare=True)
    for ax, (name, rows) in zip(panels, steps, strict=False):
        factor = rows["factor"].iloc[0]
        ends = np.array([min(0, rows["earlier"].min()), max(0, rows["earlier"].max())])
        ax.plot(ends, ends * factor, color=style.RED, lw=1.2)
        scatter.dots(ax, rows["earlier"], rows["later"])
        style.amounts(ax.xaxis)
        style.amounts(ax.yaxis)
        ax.locator_params(nbins=3)
        ax.tick_params(labelsize=8)
        style.finish(ax, f"{name}: {factor:.4f}", size=9)
