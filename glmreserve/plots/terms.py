"""Pictures for working on a formula: its terms, and the data against the fit."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Z = 1.96


def _curve(ax: "Axes", curve: pd.DataFrame, smooth: bool) -> None:
    x, y, half = curve["x"].to_numpy(), curve["effect"].to_numpy(), _Z * curve["se"].to_numpy()
    if not smooth:
        ax.vlines(x, y - half, y + half, color=style.SKY, lw=4, label="95% band")
        ax.plot(x, y, "_", color=style.BLUE, ms=11, mew=2, label="Effect")
        return
    seen = curve["seen"].to_numpy()
    inside = (x >= x[seen].min()) & (x <= x[seen].max())
    ax.fill_between(x, y - half, y + half, color=style.PALE, lw=0, label="95% band")
    ax.plot(x[inside], y[inside], color=style.BLUE, lw=2, label="Effect")
    if not inside.all():
        beyond = np.convolve(~inside, np.ones(3))[1:-1] > 0
        ax.plot(x, np.where(beyond, y, np.nan), "--", color=style.RED, lw=2, label="Extrapolation")


def _lines(ax: "Axes", curve: pd.DataFrame, names: Sequence[str]) -> None:
    """An interaction: one line for each level of its second variable, from dark to light."""
    from matplotlib import colormaps

    groups = [rows for _, rows in curve.groupby("line")]
    drawn = []
    for rows, colour in zip(
        groups, colormaps["viridis"](np.linspace(0, 0.9, len(groups))), strict=True
    ):
        half = _Z * rows["se"]
        ends = rows["effect"] - half, rows["effect"] + half
        ax.fill_between(rows["x"], *ends, color=colour, alpha=0.5 / max(len(groups), 3), lw=0)
        ax.plot(rows["x"], rows["effect"], ":", color=colour, lw=1.2)
        drawn += ax.plot(rows["x"], rows["effect"].where(rows["seen"]), color=colour, lw=1.6)
    keyed = np.unique(np.linspace(0, len(drawn) - 1, 3).round().astype(int))
    ax.legend([drawn[k] for k in keyed], [names[k] for k in keyed], frameon=False, fontsize=8)


def effects(panels: Sequence[Any], title: str) -> "Figure":
    """One panel for each `Effect`."""
    cols = min(max(len(panels), 1), 3 if len(panels) != 4 else 2)
    figure, axes = style.panels(
        math.ceil(max(len(panels), 1) / cols), cols, (5.0 + 2 * (cols == 1), 3.9)
    )
    for ax in axes[max(len(panels), 1) :]:
        ax.remove()
    if not panels:
        style.blank(axes[0], "The formula has only an intercept")
    shown: dict[str, Any] = {}
    for ax, panel in zip(axes, panels, strict=False):
        many = len(panel.partial) > 200
        points: dict[str, Any] = {
            "ms": 2 if many else 3.5,
            "mew": 0,
            "alpha": 0.6,
            "rasterized": many,
        }
        ax.plot(
            *panel.partial.to_numpy().T, "o", color=style.GREY, label="Partial residuals", **points
        )
        if panel.curve["line"].nunique() > 1:
            _lines(ax, panel.curve, panel.lines)
        else:
            _curve(ax, panel.curve, panel.smooth)
        if panel.free is not None:
            ax.plot(panel.free, "D", color=style.ORANGE, ms=4.5, label="Free factor estimates")
        if panel.ticks is not None:
            style.labelled(ax.xaxis, panel.ticks, 44)
        style.finish(
            ax, style.folded(panel.title, 52), panel.axis, "Effect on the logarithm", size=10
        )
        shown |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    if shown:
        where: Any = "outside lower center"
        figure.legend(
            shown.values(), shown, loc=where, ncols=5 if cols > 1 else 3, frameon=False, fontsize=9
        )
    style.heading(figure, title)
    return figure


def heatmap(ratios: pd.DataFrame, title: str, ax: "Axes | None" = None) -> "Axes":
    """A wide table of actual over fitted, with the numbers where they fit."""
    from matplotlib import colormaps

    ax, values = style.axes(ax, 5.2), ratios.to_numpy()
    gaps = np.abs(values[np.isfinite(values)] - 1)
    reach = float(np.clip(np.quantile(gaps, 0.95) if len(gaps) else 0, 0.02, 1))
    colours = colormaps["RdBu_r"].with_extremes(bad="white")
    image = ax.imshow(
        values, colours, vmin=1 - reach, vmax=1 + reach, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, extend="both", label="Actual over fitted")
    if max(values.shape) <= 24:
        size = min(9, 115 / max(values.shape))
        for i, j in np.argwhere(np.isfinite(values)):
            ink = "white" if abs(values[i, j] - 1) > 0.65 * reach else style.INK
            ax.text(j, i, f"{values[i, j]:.2f}", ha="center", va="center", color=ink, size=size)
    style.labelled(ax.xaxis, ratios.columns)
    style.labelled(ax.yaxis, ratios.index, 120)
    return style.finish(ax, style.folded(title, 80), "Development", "Origin", size=10)


def against_fitted(sums: Mapping[str, pd.DataFrame], title: str) -> "Figure":
    """The sums of ``actual`` and ``fitted`` along each axis, over their ratio."""
    figure, axes = style.panels(2, len(sums), (4.2, 2.7))
    for top, bottom, (name, table) in zip(axes, axes[len(sums) :], sums.items(), strict=False):
        x = np.arange(len(table))
        top.plot(x, table["fitted"], color=style.BLUE, label="Fitted")
        top.plot(x, table["actual"], "o", color=style.ORANGE, ms=4.5, label="Actual")
        style.amounts(top.yaxis)
        half = _Z * table["se"] / table["fitted"]
        bottom.fill_between(x, 1 - half, 1 + half, color=style.PALE, lw=0, label="95% by chance")
        bottom.axhline(1, color=style.BLUE, lw=1)
        bottom.plot(x, table["actual"] / table["fitted"], "o", color=style.ORANGE, ms=4.5)
        for ax in (top, bottom):
            style.labelled(ax.xaxis, table.index, 36)
        style.finish(top, f"By {name.lower()}", "", "Sum of the increments")
        style.finish(bottom, "", name, "Actual over fitted")
    for ax in (axes[0], axes[len(sums)]):
        ax.legend(frameon=False, fontsize=9)
    style.heading(figure, title)
    return figure
