"""Residual plots, from a table whose origin, dev and calendar are categories in order."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from glmreserve.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS = ("origin", "dev", "calendar", "fitted", "qq", "heatmap")
_AXES = {"origin": "Origin", "dev": "Development", "calendar": "Calendar period"}
_RESIDUAL = "Studentised residual"
_MOST_COLUMNS = 40


def _points(ax: "Axes", x: Any, y: Any) -> None:
    many = len(x) > 200
    size, alpha = (2.5, 0.45) if many else (4, 0.75)
    ax.plot(x, y, "o", color=style.BLUE, ms=size, alpha=alpha, mew=0, rasterized=many)


def _smooth(ax: "Axes", x: pd.Series, y: pd.Series, name: str) -> None:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    if x.nunique() > 5:
        with np.errstate(all="ignore"):
            line = lowess(y, x.rank(), frac=0.75, it=0, delta=0.01 * len(x))[:, 1]
        ax.plot(np.sort(x), line, color=style.RED, lw=1.6, label=name)


def _against(ax: "Axes", table: pd.DataFrame, column: str, response: str) -> None:
    y = table["studentised"]
    ax.axhline(0, color=style.GREY, lw=0.8)
    if column == "fitted":
        _points(ax, table[column], y)
        _smooth(ax, table[column], y, "Trend")
        style.amounts(ax.xaxis)
        ax.locator_params(axis="x", nbins=5)
        style.finish(ax, "By fitted value, with trend", f"Fitted {response}", _RESIDUAL)
        return
    codes = table[column].cat.codes
    _points(ax, codes, y)
    ax.plot(y.groupby(codes).mean(), color=style.RED, lw=1.6)
    style.labelled(ax.xaxis, table[column].cat.categories, 36)
    style.finish(ax, f"By {_AXES[column].lower()}, with means", _AXES[column], _RESIDUAL)


def _qq(ax: "Axes", table: pd.DataFrame) -> None:
    ranks, n = np.arange(1, len(table) + 1), len(table)
    x = special.ndtri((ranks - 0.375) / (n + 0.25))
    low, high = (special.ndtri(special.betaincinv(ranks, n + 1 - ranks, p)) for p in (0.025, 0.975))
    ax.fill_between(x, low, high, color=style.PALE, lw=0)
    ax.plot(x, x, color=style.GREY, lw=0.8)
    _points(ax, x, np.sort(table["studentised"]))
    style.finish(ax, "Normal Q-Q, with pointwise 95% band", "Normal quantile", _RESIDUAL)


def _heatmap(ax: "Axes", table: pd.DataFrame) -> None:
    from matplotlib import colormaps

    origin, dev = table["origin"].cat, table["dev"].cat
    values = np.full((len(origin.categories), len(dev.categories)), np.nan)
    values[origin.codes, dev.codes] = table["studentised"]
    colours = colormaps["RdBu_r"].with_extremes(bad="#D9D9D9")
    image = ax.imshow(values, colours, vmin=-3, vmax=3, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, extend="both")
    style.labelled(ax.xaxis, dev.categories, 34)
    style.labelled(ax.yaxis, origin.categories)
    style.finish(ax, "By cell (grey: no residual)", "Development", "Origin")


def single(table: pd.DataFrame, panel: str, response: str, ax: "Axes | None" = None) -> "Axes":
    """One of `PANELS`."""
    ax, table = style.axes(ax), table.dropna(subset="studentised")
    if table.empty:
        style.blank(ax, "The fit leaves no residuals")
    elif panel == "qq":
        _qq(ax, table)
    elif panel == "heatmap":
        _heatmap(ax, table)
    else:
        _against(ax, table, panel, response)
    return ax


def _powers(figure: Any, table: pd.DataFrame) -> None:
    """The right variance power leaves no trend in the size of the residuals."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    groups = table.groupby("variance_power")
    for ax, (power, rows) in zip(figure.subplots(1, 3, sharey=True), groups, strict=False):
        ax.axhline(0, color=style.GREY, lw=0.8)
        _points(ax, rows["relative_size"], rows["residual"])
        _smooth(ax, rows["relative_size"], rows["residual"].abs(), "Trend in absolute size")
        if rows["relative_size"].max() > 10 * rows["relative_size"].min():
            ax.set_xscale("log")
            ax.xaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_locator=NullLocator())
        else:
            ax.xaxis.set_major_locator(MaxNLocator(6))
        style.amounts(ax.xaxis)
        x = "Cumulative, over its column's typical size"
        style.finish(ax, f"δ = {power:g}", x, "Weighted residual" if power == 0 else "")
    style.heading(figure, "Variance power: the right δ has a level trend in the residuals' size")


def _regressions(figure: Any, steps: list[Any], shape: tuple[int, int], count: int) -> None:
    for k, (name, rows) in enumerate(steps):
        ax = figure.add_subplot(*shape, k + 1)
        ends = np.array([min(0, rows["earlier"].min()), max(0, rows["earlier"].max())])
        ax.plot(ends, ends * rows["factor"].iloc[0], color=style.RED, lw=1.2)
        _points(ax, rows["earlier"], rows["later"])
        for axis in (ax.xaxis, ax.yaxis):
            style.amounts(axis)
        ax.locator_params(nbins=3)
        ax.tick_params(labelsize=8)
        style.finish(ax, f"{name}: {rows['factor'].iloc[0]:.4f}", size=9)
    some = f" (the first {len(steps)} of {count})" if count > len(steps) else ""
    style.heading(figure, f"Each column against the one before, with its factor{some}")


def page(
    table: pd.DataFrame,
    title: str,
    response: str,
    link_ratios: tuple[pd.DataFrame, pd.DataFrame] | None,
) -> "Figure":
    """All of `PANELS`, and below them the pictures of link ratios where there are any."""
    heights, steps = [6.6], []
    if link_ratios is not None:
        steps = list(link_ratios[0].groupby("step", sort=False))
        shape = math.ceil(min(len(steps), _MOST_COLUMNS) / 5), 5
        heights += [3.3, 0.4 + 1.8 * shape[0]]
    figure = style.figure((12.6, sum(heights)))
    parts = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).ravel()
    for ax, panel in zip(parts[0].subplots(2, 3).ravel(), PANELS, strict=True):
        single(table, panel, response, ax)
    style.heading(parts[0], title)
    if link_ratios is not None:
        _powers(parts[1], link_ratios[1])
        _regressions(parts[2], steps[:_MOST_COLUMNS], shape, len(steps))
    return figure
