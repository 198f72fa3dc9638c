"""Residual plots, from a table whose origin, dev and calendar are categories in order."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve._lazy import special
from glmreserve.plots import layout, scatter, style
from glmreserve.plots.link_ratios import regressions, row_count, variance_powers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS = ("origin", "dev", "calendar", "fitted", "qq", "heatmap")
_STRIP_PANELS = ("calendar", "fitted", "heatmap")
_PERIOD_TITLES = {"origin": "Origin", "dev": "Development", "calendar": "Calendar period"}
_RESIDUAL_TITLE = "Studentised residual"
_ROUND_STEPS = [1, 2, 5, 10]  # between ticks, so that a residual of 2 falls on one
_DEEPEST_COLOUR = 3  # a residual past this is an outlier, whatever its size
_NO_RESIDUAL_GREY = "#D9D9D9"
_SHARE_BESIDE_COLOUR_BAR = 0.86  # of a panel's width, in a figure that makes no room by itself

# The parts of a page, in inches.
_WIDTH = 12.6
_STRIP_HEIGHT = 3.5
_PANELS_END = 6.6
_POWERS_END = 9.9
_STEPS_HEADING_HEIGHT = 0.4
_STEPS_ROW_HEIGHT = 1.8


def single(table: pd.DataFrame, panel: str, response: str, ax: "Axes | None" = None) -> "Axes":
    """Draw one of the `PANELS`. `response` names what was fitted."""
    ax = layout.axes(ax)
    table = table.dropna(subset="studentised")
    if table.empty:
        style.blank(ax, "The fit leaves no residuals")
    elif panel == "qq":
        _qq(ax, table)
    elif panel == "heatmap":
        _heatmap(ax, table)
    elif panel == "fitted":
        _by_fitted(ax, table, response)
    else:
        _by_period(ax, table, panel)
    return ax


def strip(table: pd.DataFrame, title: str, response: str) -> "Figure":
    """Draw the three of the `PANELS` that tell most, in one row."""
    figure = layout.figure((_WIDTH, _STRIP_HEIGHT), fixed=True)
    axes = layout.grid(figure, title, (0, _STRIP_HEIGHT), (1, 3))
    for ax, panel in zip(axes, _STRIP_PANELS, strict=True):
        single(table, panel, response, ax)
    return figure


def page(
    table: pd.DataFrame,
    title: str,
    response: str,
    link_ratios: tuple[pd.DataFrame, pd.DataFrame] | None,
) -> "Figure":
    """Draw all the `PANELS`, and below them the pictures of link ratios where there are any.

    `link_ratios` are the pairs of cumulatives in each step, and their residuals by variance power.
    """
    if link_ratios is None or link_ratios[0].empty:
        return _all_panels(table, title, response, _PANELS_END)
    pairs, residuals_by_power = link_ratios
    height = _POWERS_END + _STEPS_HEADING_HEIGHT + _STEPS_ROW_HEIGHT * row_count(pairs)
    figure = _all_panels(table, title, response, height)
    variance_powers(figure, (_PANELS_END, _POWERS_END), residuals_by_power)
    regressions(figure, (_POWERS_END, height), pairs)
    return figure


def _all_panels(table: pd.DataFrame, title: str, response: str, height: float) -> "Figure":
    """Start a page of some `height`, with all the `PANELS` at its top."""
    figure = layout.figure((_WIDTH, height), fixed=True)
    axes = layout.grid(figure, title, (0, _PANELS_END), (2, 3))
    for ax, panel in zip(axes, PANELS, strict=True):
        single(table, panel, response, ax)
    return figure


def _residual_axis(ax: "Axes") -> None:
    """Give the vertical axis round ticks and a line at zero."""
    ax.locator_params(axis="y", nbins=5, steps=_ROUND_STEPS)
    ax.axhline(0, color=style.GREY, lw=0.8)


def _by_fitted(ax: "Axes", table: pd.DataFrame, response: str) -> None:
    """Draw the residuals against the fitted values, with their trend."""
    _residual_axis(ax)
    scatter.dots(ax, table["fitted"], table["studentised"])
    scatter.trend(ax, table["fitted"], table["studentised"], "Trend")
    style.amounts(ax.xaxis)
    ax.locator_params(axis="x", nbins=5)
    style.finish(ax, "By fitted value, with trend", f"Fitted {response}", _RESIDUAL_TITLE)


def _by_period(ax: "Axes", table: pd.DataFrame, column: str) -> None:
    """Draw the residuals against origin, dev or calendar, with the mean of each period."""
    periods = table[column].cat
    residuals = table["studentised"]
    _residual_axis(ax)
    scatter.dots(ax, periods.codes, residuals)
    ax.plot(residuals.groupby(periods.codes).mean(), color=style.RED, lw=1.6)
    style.labelled(ax.xaxis, periods.categories, style.THIRD_WIDTH)
    name = _PERIOD_TITLES[column]
    style.finish(ax, f"By {name.lower()}, with means", name, _RESIDUAL_TITLE)


def _qq(ax: "Axes", table: pd.DataFrame) -> None:
    """Draw the sorted residuals against those expected of a normal sample, within their band."""
    count = len(table)
    ranks = np.arange(1, count + 1)
    expected = special.ndtri((ranks - 0.375) / (count + 0.25))  # Blom's plotting positions
    # The k-th smallest of n uniform values has the beta distribution with k and n + 1 - k.
    low = special.ndtri(special.betaincinv(ranks, count + 1 - ranks, 0.025))
    high = special.ndtri(special.betaincinv(ranks, count + 1 - ranks, 0.975))
    ax.fill_between(expected, low, high, color=style.PALE, lw=0)
    ax.plot(expected, expected, color=style.GREY, lw=0.8)
    ax.locator_params(nbins=5, steps=_ROUND_STEPS)
    scatter.dots(ax, expected, np.sort(table["studentised"]))
    style.finish(ax, "Normal Q-Q, with pointwise 95% band", "Normal quantile", _RESIDUAL_TITLE)


def _heatmap(ax: "Axes", table: pd.DataFrame) -> None:
    """Colour each cell of the triangle by its residual."""
    origins = table["origin"].cat
    devs = table["dev"].cat
    values = np.full((len(origins.categories), len(devs.categories)), np.nan)
    values[origins.codes, devs.codes] = table["studentised"]
    image = ax.imshow(
        values,
        style.blue_to_red(missing=_NO_RESIDUAL_GREY),
        vmin=-_DEEPEST_COLOUR,
        vmax=_DEEPEST_COLOUR,
        aspect="auto",
        interpolation="nearest",
    )
    if ax.figure.get_layout_engine() is None:
        box = ax.get_position()
        ax.set_position((box.x0, box.y0, _SHARE_BESIDE_COLOUR_BAR * box.width, box.height))
    to_the_right = ax.inset_axes((1.04, 0, 0.04, 1))
    ax.figure.colorbar(image, to_the_right, ticks=[-2, 0, 2], extend="both")
    style.labelled(ax.xaxis, devs.categories, room=34)
    style.labelled(ax.yaxis, origins.categories)
    style.finish(ax, "By cell (grey: no residual)", "Development", "Origin")
