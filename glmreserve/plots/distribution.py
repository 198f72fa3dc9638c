"""Simulated distributions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.plots import layout, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The quantiles that a fan shows: the median, and the ends of three bands round it.
FAN = [0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995]
_BAND_COLOURS = (style.PALE, "#A3D0EE", style.SKY)  # from the widest band to the narrowest

# A histogram spans these quantiles, and a tenth more on each side.
_QUANTILES_SHOWN = [0.0005, 0.999]
_BIN_COUNT = 60
# Edges are laid out from the median, which may lie at one end, in bins that may have been narrowed.
_MOST_BINS_FROM_MEDIAN = 130
_ROUNDING = 1e-6  # of a bin's width: samples that are closer than this are one amount


def histogram(
    samples: Array, marks: Mapping[str, float], title: str, name: str, ax: "Axes | None" = None
) -> "Axes":
    """Draw a histogram with up to three marked values. A few wild samples don't set the scale."""
    ax = layout.axes(ax)
    low, high = _range_shown(samples)
    edges = _bin_edges(samples, low, high)
    ax.hist(samples, bins=edges, color=style.SKY, edgecolor="white", lw=0.3)
    for (mark, value), dashes in zip(marks.items(), ("-", "--", ":"), strict=False):
        ax.axvline(value, color=style.INK, ls=dashes, lw=1.2, label=f"{mark}: {number(value)}")
    ax.set_xlim(low, high)
    style.backed_legend(ax)
    style.amounts(ax.xaxis)
    outside = int(((samples < low) | (samples > high)).sum())
    if outside:
        name = f"{name} ({outside:,} of {len(samples):,} replicates lie off the scale)"
    return style.finish(ax, style.folded(title), name, "Replicates")


def _range_shown(samples: Array) -> tuple[float, float]:
    """Choose the ends of a histogram, which differ even if the samples don't."""
    low, high = np.quantile(samples, _QUANTILES_SHOWN)
    spread = high - low
    if spread == 0:
        spread = max(abs(high), 1.0)
    margin = spread / 10
    return low - margin, high + margin


def _bin_edges(samples: Array, low: float, high: float) -> list[float]:
    """Choose the edges of bins from `low` to `high` that each span as many possible amounts.

    Poisson amounts lie on a lattice, and bins that cut across it would draw a comb.
    """
    rough_width = (high - low) / _BIN_COUNT
    gaps = np.diff(np.sort(samples))
    lattice_step = gaps[gaps > _ROUNDING * rough_width].min(initial=rough_width)
    width = lattice_step * round(rough_width / lattice_step)
    middle_edge = np.median(samples) + lattice_step / 2
    edges = middle_edge + width * np.arange(-_MOST_BINS_FROM_MEDIAN, _MOST_BINS_FROM_MEDIAN)
    return edges[(edges > low) & (edges < high)].tolist()


def fan(bands: pd.DataFrame, title: str, ax: "Axes | None" = None) -> "Axes":
    """Draw bands round the median, from a table with one column for each quantile in `FAN`."""
    ax = layout.axes(ax)
    x = np.arange(len(bands))
    for colour, low, high in zip(_BAND_COLOURS, FAN, reversed(FAN), strict=False):
        ax.fill_between(x, bands[low], bands[high], color=colour, lw=0, label=f"{high - low:.0%}")
    ax.plot(x, bands[0.5], color=style.BLUE, label="Median")
    falls = -bands.min(axis=None) > bands.max(axis=None)
    style.legend(ax, loc="lower left" if falls else "upper left")
    style.labelled(ax.xaxis, bands.index, style.FULL_WIDTH)
    style.amounts(ax.yaxis)
    return style.finish(ax, title, str(bands.index.name), "Cumulative amount")
