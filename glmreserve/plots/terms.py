"""Pictures for working on a formula: its terms, and the data against the fit."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.plots import layout, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Z_95 = 1.96  # the standard errors on each side of a 95% band
_MOST_PANELS_ACROSS = 3
_MOST_LINES_NAMED = 3  # of an interaction: the first, the middle and the last

# The colours of a heatmap span most of its ratios, so that one outlier doesn't pale the rest. They
# span at least 2%, or the noise of a close fit would look grave, and stop at a ratio of zero.
_SHARE_WITHIN_COLOURS = 0.95
_LEAST_REACH = 0.02
_GREATEST_REACH = 1
_DARK_FROM = 0.65  # of that reach, past which a cell needs white figures
_MOST_PERIODS_WRITTEN = 24  # the figures of a larger triangle would be too small to read
_POINTS_FOR_ALL_PERIODS = 115  # the size of the figures, times the number of periods


def effects(panels: Sequence[Any], title: str) -> "Figure":
    """Draw one panel for each `Effect`, over one legend for them all."""
    count = max(len(panels), 1)
    columns = 2 if count == 4 else min(count, _MOST_PANELS_ACROSS)
    width = 7.0 if columns == 1 else 5.0
    figure, axes = layout.panels(math.ceil(count / columns), columns, (width, 3.9))
    for ax in axes[count:]:
        ax.remove()
    if not panels:
        style.blank(axes[0], "The formula has only an intercept")

    handles: dict[str, Any] = {}
    for ax, effect in zip(axes, panels, strict=False):
        _effect(ax, effect)
        drawn, names = ax.get_legend_handles_labels()
        handles.update(zip(names, drawn, strict=True))
    if handles:
        below: Any = "outside lower center"
        across = 3 if columns == 1 else 5
        figure.legend(handles.values(), handles, loc=below, ncols=across, frameon=False, fontsize=9)
    layout.heading(figure, title)
    return figure


def _effect(ax: "Axes", effect: Any) -> None:
    """Draw one `Effect` over its partial residuals."""
    x, y = effect.partial.to_numpy().T
    many = len(x) > style.MANY_POINTS
    ax.plot(
        x,
        y,
        "o",
        color=style.GREY,
        ms=2 if many else 3.5,
        mew=0,
        alpha=0.6,
        rasterized=many,
        label="Partial residuals",
    )
    if effect.curve["line"].nunique() > 1:
        _interaction(ax, effect.curve, effect.lines)
    elif effect.smooth:
        _curve(ax, effect.curve)
    else:
        _levels(ax, effect.curve)
    if effect.free is not None:
        ax.plot(effect.free, "D", color=style.ORANGE, ms=4.5, label="Free factor estimates")
    if effect.ticks is not None:
        style.labelled(ax.xaxis, effect.ticks, room=44)
    title = style.folded(effect.title, width=52)
    style.finish(ax, title, effect.axis, "Effect on the logarithm", size=10)


def _band(curve: pd.DataFrame) -> tuple[Array, Array]:
    """Compute the lower and the upper end of the 95% band round an effect."""
    effect = curve["effect"].to_numpy()
    half_width = _Z_95 * curve["se"].to_numpy()
    return effect - half_width, effect + half_width


def _levels(ax: "Axes", curve: pd.DataFrame) -> None:
    """Draw the effect of each level of a factor, within its band."""
    x = curve["x"].to_numpy()
    ax.vlines(x, *_band(curve), color=style.SKY, lw=4, label="95% band")
    ax.plot(x, curve["effect"].to_numpy(), "_", color=style.BLUE, ms=11, mew=2, label="Effect")


def _curve(ax: "Axes", curve: pd.DataFrame) -> None:
    """Draw a smooth effect within its band, dashed where it runs past the data."""
    x = curve["x"].to_numpy()
    y = curve["effect"].to_numpy()
    seen = x[curve["seen"].to_numpy()]
    inside = (x >= seen.min()) & (x <= seen.max())
    ax.fill_between(x, *_band(curve), color=style.PALE, lw=0, label="95% band")
    ax.plot(x[inside], y[inside], color=style.BLUE, lw=2, label="Effect")
    if inside.all():
        return
    # The dashes take in the neighbouring points, so that they join the solid line.
    dashed = ~inside
    dashed[1:] |= ~inside[:-1]
    dashed[:-1] |= ~inside[1:]
    ax.plot(x, np.where(dashed, y, np.nan), "--", color=style.RED, lw=2, label="Extrapolation")


def _interaction(ax: "Axes", curve: pd.DataFrame, names: Sequence[str]) -> None:
    """Draw one line for each level of an interaction's second variable, from dark to light."""
    levels = [rows for _, rows in curve.groupby("line")]
    alpha = 0.5 / max(len(levels), 3)  # the bands overlap, so each is paler where they are many
    lines = []
    for rows, colour in zip(levels, style.shades(len(levels)), strict=True):
        ax.fill_between(rows["x"], *_band(rows), color=colour, alpha=alpha, lw=0)
        ax.plot(rows["x"], rows["effect"], ":", color=colour, lw=1.2)
        lines += ax.plot(rows["x"], rows["effect"].where(rows["seen"]), color=colour, lw=1.6)
    named = style.spaced(len(lines), _MOST_LINES_NAMED)
    ax.legend([lines[k] for k in named], [names[k] for k in named], frameon=False, fontsize=8)


def heatmap(ratios: pd.DataFrame, title: str, ax: "Axes | None" = None) -> "Axes":
    """Colour a wide table of actual over fitted, and write in the ratios where they fit."""
    ax = layout.axes(ax, height=5.2)
    values = ratios.to_numpy()
    reach = _reach_of_colours(values)
    image = ax.imshow(
        values,
        style.blue_to_red(missing="white"),
        vmin=1 - reach,
        vmax=1 + reach,
        aspect="auto",
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax, extend="both", label="Actual over fitted")
    if max(values.shape) <= _MOST_PERIODS_WRITTEN:
        _write_ratios(ax, values, reach)
    style.labelled(ax.xaxis, ratios.columns)
    style.labelled(ax.yaxis, ratios.index, room=120)
    return style.finish(ax, style.folded(title, width=80), "Development", "Origin", size=10)


def _reach_of_colours(ratios: Array) -> float:
    """Choose how far from 1 a ratio has the deepest colour."""
    gaps = np.abs(ratios[np.isfinite(ratios)] - 1)
    if len(gaps) == 0:
        return _LEAST_REACH
    return float(np.clip(np.quantile(gaps, _SHARE_WITHIN_COLOURS), _LEAST_REACH, _GREATEST_REACH))


def _write_ratios(ax: "Axes", ratios: Array, reach: float) -> None:
    """Write each ratio in its cell of a heatmap."""
    size = min(9, _POINTS_FOR_ALL_PERIODS / max(ratios.shape))
    for row, column in np.argwhere(np.isfinite(ratios)):
        ratio = ratios[row, column]
        is_dark = abs(ratio - 1) > _DARK_FROM * reach
        ink = "white" if is_dark else style.INK
        ax.text(column, row, f"{ratio:.2f}", ha="center", va="center", color=ink, size=size)


def against_fitted(sums: Mapping[str, pd.DataFrame], title: str) -> "Figure":
    """Draw the sums of ``actual`` and ``fitted`` along each axis, and below them their ratio."""
    figure, axes = layout.panels(2, len(sums), (4.2, 2.7))
    upper_row = axes[: len(sums)]
    lower_row = axes[len(sums) :]
    for upper, lower, (name, table) in zip(upper_row, lower_row, sums.items(), strict=True):
        _sums(upper, table, name)
        _ratios_of_sums(lower, table, name)
    style.legend(upper_row[0])
    style.legend(lower_row[0])
    layout.heading(figure, title)
    return figure


def _sums(ax: "Axes", table: pd.DataFrame, name: str) -> None:
    """Draw the actual and the fitted sum of each period."""
    x = np.arange(len(table))
    ax.plot(x, table["fitted"], color=style.BLUE, label="Fitted")
    ax.plot(x, table["actual"], "o", color=style.ORANGE, ms=4.5, label="Actual")
    style.amounts(ax.yaxis)
    style.labelled(ax.xaxis, table.index, style.THIRD_WIDTH)
    style.finish(ax, f"By {name.lower()}", "", "Sum of the increments")


def _ratios_of_sums(ax: "Axes", table: pd.DataFrame, name: str) -> None:
    """Draw actual over fitted for each period, within the band that chance would explain."""
    x = np.arange(len(table))
    half_width = _Z_95 * table["se"] / table["fitted"]
    low = 1 - half_width
    high = 1 + half_width
    ax.fill_between(x, low, high, color=style.PALE, lw=0, label="95% by chance")
    ax.axhline(1, color=style.BLUE, lw=1)
    ax.plot(x, table["actual"] / table["fitted"], "o", color=style.ORANGE, ms=4.5)
    style.labelled(ax.xaxis, table.index, style.THIRD_WIDTH)
    style.finish(ax, "", name, "Actual over fitted")
