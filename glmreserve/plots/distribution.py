"""Simulated distributions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FAN = [0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995]


def histogram(
    samples: Array, marks: Mapping[str, float], title: str, name: str, ax: "Axes | None" = None
) -> "Axes":
    """A histogram with marked values. A few wild samples don't set the scale."""
    ax = style.axes(ax)
    low, high = np.quantile(samples, [0.0005, 0.999])
    margin = (high - low) / 10 or max(abs(high), 1.0) / 10
    low, high = low - margin, high + margin
    # Poisson amounts lie on a lattice, and bins that cut across it would draw a comb.
    width, gaps = (high - low) / 60, np.diff(np.sort(samples))
    step = gaps[gaps > 1e-6 * width].min(initial=width)
    width = step * round(width / step)
    bins = np.median(samples) + step / 2 + width * np.arange(-130, 130)
    ax.hist(
        samples,
        bins=bins[(bins > low) & (bins < high)].tolist(),
        color=style.SKY,
        edgecolor="white",
        lw=0.3,
    )
    for (mark, value), dashes in zip(marks.items(), ("-", "--", ":"), strict=False):
        ax.axvline(value, color=style.INK, ls=dashes, lw=1.2, label=f"{mark}: {number(value)}")
    ax.set_xlim(low, high)
    ax.legend(fontsize=9, framealpha=0.9, edgecolor="none")
    style.amounts(ax.xaxis)
    outside = int(((samples < low) | (samples > high)).sum())
    x = (
        f"{name} ({outside:,} of {len(samples):,} replicates lie off the scale)"
        if outside
        else name
    )
    return style.finish(ax, style.folded(title, 75), x, "Replicates")


def fan(bands: pd.DataFrame, title: str, ax: "Axes | None" = None) -> "Axes":
    """Bands round the median, from a table with one column for each quantile in `FAN`."""
    ax = style.axes(ax)
    x = np.arange(len(bands))
    for k, colour in enumerate((style.PALE, "#A3D0EE", style.SKY)):
        low, high = FAN[k], FAN[-1 - k]
        ax.fill_between(x, bands[low], bands[high], color=colour, lw=0, label=f"{high - low:.0%}")
    ax.plot(x, bands[0.5], color=style.BLUE, label="Median")
    falls = -bands.min(axis=None) > bands.max(axis=None)
    ax.legend(frameon=False, fontsize=9, loc="lower left" if falls else "upper left")
    style.labelled(ax.xaxis, bands.index, 75)
    style.amounts(ax.yaxis)
    return style.finish(ax, title, str(bands.index.name), "Cumulative amount")
