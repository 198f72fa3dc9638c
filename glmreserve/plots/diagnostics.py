"""Residual plots, from a table whose origin, dev and calendar are categories in order."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._lazy import special
from glmreserve.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS = ("origin", "dev", "calendar", "fitted", "qq", "heatmap")
_BRIEF = ("calendar", "fitted", "heatmap")
_AXES = {"origin": "Origin", "dev": "Development", "calendar": "Calendar period"}
_RESIDUAL = "Studentised residual"
_MOST_COLUMNS = 20


def _points(ax: "Axes", x: Any, y: Any) -> None:
    many = len(x) > 200
    size, alpha = (2.5, 0.45) if many else (4, 0.75)
    ax.plot(x, y, "o", color=style.BLUE, ms=size, alpha=alpha, mew=0, rasterized=many)


def _smooth(ax: "Axes", x: pd.Series, y: pd.Series, name: str) -> None:
    """A local straight line in the rank of `x`, with tricube weights.

    statsmodels' lowess would do, but importing it takes longer than drawing the page.
    """
    if x.nunique() > 5:
        ranks, at = x.rank().to_numpy() / len(x), np.linspace(1 / len(x), 1, 40)[:, None]
        gaps = np.abs(ranks - at)
        weights = np.maximum(1 - (gaps / np.quantile(gaps, 0.75, axis=1)[:, None]) ** 3, 0) ** 3
        weights /= weights.sum(axis=1, keepdims=True)
        offsets = ranks - (centre := (weights @ ranks)[:, None])
        slope = offsets / ((weights * offsets**2).sum(axis=1, keepdims=True) + 1e-300)
        line = weights * (1 + slope * (at - centre)) @ y.to_numpy()
        ax.plot(np.quantile(x, np.linspace(0, 1, 40)), line, color=style.RED, lw=1.6, label=name)


def _against(ax: "Axes", table: pd.DataFrame, column: str, response: str) -> None:
    y = table["studentised"]
    ax.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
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
    ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    _points(ax, x, np.sort(table["studentised"]))
    style.finish(ax, "Normal Q-Q, with pointwise 95% band", "Normal quantile", _RESIDUAL)


def _heatmap(ax: "Axes", table: pd.DataFrame) -> None:
    from matplotlib import colormaps

    origin, dev = table["origin"].cat, table["dev"].cat
    values = np.full((len(origin.categories), len(dev.categories)), np.nan)
    values[origin.codes, dev.codes] = table["studentised"]
    colours = colormaps["RdBu_r"].with_extremes(bad="#D9D9D9")
    image = ax.imshow(values, colours, vmin=-3, vmax=3, aspect="auto", interpolation="nearest")
    if ax.figure.get_layout_engine() is None:
        box = ax.get_position()
        ax.set_position((box.x0, box.y0, 0.86 * box.width, box.height))
    ax.figure.colorbar(image, ax.inset_axes((1.04, 0, 0.04, 1)), ticks=[-2, 0, 2], extend="both")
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


def _powers(figure: "Figure", band: tuple[float, float], table: pd.DataFrame) -> None:
    """The right variance power leaves no trend in the size of the residuals."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    groups = table.groupby("variance_power")
    title = "Variance power: the right δ has a level trend in the residuals' size"
    panels = style.grid(figure, title, band, (1, 3))
    for ax in panels[1:]:
        ax.sharey(panels[0])
    for ax, (power, rows) in zip(panels, groups, strict=False):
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


def _regressions(figure: "Figure", band: tuple[float, float], steps: list[Any]) -> None:
    count = min(len(steps), _MOST_COLUMNS)
    some = f" (the first {count} of {len(steps)})" if count < len(steps) else ""
    title = f"Each column against the one before, with its factor{some}"
    panels = style.grid(figure, title, band, (math.ceil(count / 5), 5), count, bare=True)
    for ax, (name, rows) in zip(panels, steps, strict=False):
        ends = np.array([min(0, rows["earlier"].min()), max(0, rows["earlier"].max())])
        ax.plot(ends, ends * rows["factor"].iloc[0], color=style.RED, lw=1.2)
        _points(ax, rows["earlier"], rows["later"])
        for axis in (ax.xaxis, ax.yaxis):
            style.amounts(axis)
        ax.locator_params(nbins=3)
        ax.tick_params(labelsize=8)
        style.finish(ax, f"{name}: {rows['factor'].iloc[0]:.4f}", size=9)


def strip(table: pd.DataFrame, title: str, response: str) -> "Figure":
    """The three of `PANELS` that tell most."""
    figure = style.figure((12.6, 3.5), fixed=True)
    for ax, panel in zip(style.grid(figure, title, (0, 3.5), (1, 3)), _BRIEF, strict=True):
        single(table, panel, response, ax)
    return figure


def page(
    table: pd.DataFrame,
    title: str,
    response: str,
    link_ratios: tuple[pd.DataFrame, pd.DataFrame] | None,
) -> "Figure":
    """All of `PANELS`, and below them the pictures of link ratios where there are any."""
    steps = [] if link_ratios is None else list(link_ratios[0].groupby("step", sort=False))
    height = 10.3 + 1.8 * math.ceil(min(len(steps), _MOST_COLUMNS) / 5) if steps else 6.6
    figure = style.figure((12.6, height), fixed=True)
    for ax, panel in zip(style.grid(figure, title, (0, 6.6), (2, 3)), PANELS, strict=True):
        single(table, panel, response, ax)
    if link_ratios is not None and steps:
        _powers(figure, (6.6, 9.9), link_ratios[1])
        _regressions(figure, (9.9, height), steps)
    return figure
