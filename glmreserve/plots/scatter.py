"""The dots of a residual plot, and the smooth trend through them."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._lazy import smoothers
from glmreserve.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_SMOOTHED = 6  # distinct values, below which a trend would only join the dots
_SPAN = 0.75  # the share of the points in each local line, as in R's loess
_TREND_POINTS = 40  # enough to look smooth, and the work grows only linearly with the data


def dots(ax: "Axes", x: Any, y: Any) -> None:
    """Draw points, smaller and paler where they are many."""
    many = len(x) > style.MANY_POINTS
    size = 2.5 if many else 4
    alpha = 0.45 if many else 0.75
    ax.plot(x, y, "o", color=style.BLUE, ms=size, alpha=alpha, mew=0, rasterized=many)


def trend(ax: "Axes", x: pd.Series, y: pd.Series, name: str) -> None:
    """Draw the lowess of `y` on the rank of `x`, so that a few large amounts don't steer it."""
    if x.nunique() < _FEWEST_SMOOTHED:
        return
    shares = np.linspace(0, 1, _TREND_POINTS)
    ranks = 1 + shares * (len(x) - 1)
    # Without lowess's robust iterations the line follows the mean, which is what should be level.
    line = smoothers.lowess(y, x.rank(), frac=_SPAN, it=0, xvals=ranks)
    ax.plot(np.quantile(x, shares), line, color=style.RED, lw=1.6, label=name)
