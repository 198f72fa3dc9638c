"""Pictures of a method's own working."""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def curves(table: pd.DataFrame, drift: str, volatility: str) -> "Figure":
    """Column means and variances of logarithms, under their fitted values."""
    figure, axes = style.panels(1, 2, (4.8, 3.6))
    titles = {"mean": f"Drift: {drift}", "variance": f"Volatility: {volatility}"}
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        ax.plot(table[f"fitted_{name}"].to_numpy(), color=style.ORANGE, label="Fitted")
        ax.plot(table[name].to_numpy(), "o", color=style.BLUE, ms=4, label="Observed")
        ax.legend(frameon=False, fontsize=9)
        style.labelled(ax.xaxis, table.index, 50)
        style.finish(ax, title, "Step", f"{name.capitalize()} of the logarithms")
    return figure


def convergence(paths: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """One path of epsilon per column, up to the step at which they have all settled."""
    ax = style.axes(ax)
    moving = (paths.pct_change(fill_method=None).abs() > 1e-3).any(axis=1)
    shown = paths.iloc[: max(10, moving.to_numpy().nonzero()[0].max(initial=0) + 4)]
    for start, colour, marker in zip(shown, cycle(style.SERIES), cycle("os^Dv")):
        ax.plot(shown[start], color=colour, marker=marker, ms=4, label=f"From {start:.1%}")
    ax.legend(frameon=False, fontsize=9)
    ax.yaxis.set_major_formatter(lambda value, _: f"{100 * value:.3g}%")
    ax.locator_params(axis="x", integer=True)
    return style.finish(ax, "Convergence of epsilon", "Step", "Epsilon")


def volumes(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """``given`` and ``revised`` volumes, each with its ``_low`` and ``_high`` column."""
    ax = style.axes(ax)
    for name, colour, marker, shift in (
        ("given", style.ORANGE, "s", -0.12),
        ("revised", style.BLUE, "o", 0.12),
    ):
        x = np.arange(len(table)) + shift
        ax.vlines(x, table[f"{name}_low"], table[f"{name}_high"], color=colour, lw=1.4)
        ax.plot(x, table[name], marker, color=colour, ms=5, label=name.capitalize())
    ax.legend(frameon=False, fontsize=9)
    style.labelled(ax.xaxis, table.index, 75)
    style.amounts(ax.yaxis)
    return style.finish(ax, "Volumes, with 90% ranges for the true ones", "Origin", "Volume")


def tail(
    ages: Array, growth: Array, fitted: Array, lines: Mapping[str, Array], ax: "Axes | None" = None
) -> "Axes":
    """Each factor less 1 on a log scale, with curves that run on past them."""
    ax, x = style.axes(ax), ages[: len(growth)]
    ax.axvspan(ages[len(growth)] - (ages[1] - ages[0]) / 2, ages[-1], color=style.PALE, lw=0)
    for (name, line), colour in zip(lines.items(), style.SERIES[1:], strict=False):
        shown = line[: len(ages)]
        ax.plot(
            ages[: len(shown)], shown, color=colour, lw=2.4 if "use" in name else 1.2, label=name
        )
    ax.plot(x[fitted], growth[fitted], "o", color=style.BLUE, ms=5, label="Factors")
    if (other := ~fitted & (growth > 0)).any():
        ax.plot(x[other], growth[other], "o", mec=style.GREY, mfc="none", ms=5, label="Not fitted")
    if (growth > 0).any():
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(lambda value, _: f"{1 + value:.10f}".rstrip("0").rstrip("."))
        ax.yaxis.set_minor_formatter("")
    if (flat := ~(growth > 0)).any():
        where = ax.get_xaxis_transform()
        ax.plot(
            x[flat], [0.02] * flat.sum(), "v", color=style.GREY, transform=where, label="1 or less"
        )
    ax.set_xlim(right=ages[-1])
    ax.legend(frameon=False, fontsize=9, loc="upper right")
    title = "Factors and tail curves, with the tail that each gives"
    return style.finish(ax, title, "Age at the start of the step, in years", "Factor")


def munich(sides: Mapping[str, tuple[Array, Array, float]]) -> "Figure":
    """For paid and for incurred, two sets of residuals and the slope between them."""
    figure, axes = style.panels(1, 2, (4.8, 4.2))
    for ax, (kind, (x, y, slope)), other in zip(
        axes, sides.items(), list(sides)[::-1], strict=True
    ):
        ends = np.array([-1.1, 1.1]) * np.nanmax(np.abs(x), initial=1.0)
        for rule in (ax.axhline, ax.axvline):
            rule(0, color=style.GREY, lw=0.8)
        ax.plot(x.ravel(), y.ravel(), "o", color=style.BLUE, ms=4.5)
        ax.plot(ends, slope * ends, color=style.RED)
        title = f"{kind.capitalize()}: λ = {slope:.3f}"
        style.finish(
            ax, title, f"Residual of {other} over {kind}", "Residual of the next link ratio"
        )
    style.heading(figure, "Munich chain ladder")
    return figure


def growth(curve: pd.Series, points: pd.Series, name: str, ax: "Axes | None" = None) -> "Axes":
    """The share developed by age in years, and the `points` that the data give."""
    ax = style.axes(ax)
    ax.plot(curve, color=style.BLUE, label=name)
    ax.plot(points, "o", color=style.ORANGE, ms=4.5, label="Data, scaled to the curve")
    ax.axvline(points.index[-1], color=style.GREY, lw=0.8, ls="--")
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.legend(frameon=False, fontsize=9, loc="lower right")
    return style.finish(ax, "Growth curve", "Age in years", "Share of the untruncated ultimate")


def by_origin(table: pd.DataFrame, title: str, y: str, ax: "Axes | None" = None) -> "Axes":
    """One line across the origins for each development period of a wide table."""
    from matplotlib import colormaps

    ax, count = style.axes(ax), table.shape[1]
    named = set(np.linspace(0, count - 1, min(count, 12)).round().astype(int))
    for k, colour in enumerate(colormaps["viridis"](np.linspace(0, 0.9, count))):
        name = style.text(table.columns[k]) if k in named else None
        ax.plot(table.iloc[:, k].to_numpy(), color=colour, marker="o", ms=3.5, lw=1.3, label=name)
    ax.legend(
        title="Development", frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5)
    )
    style.amounts(ax.yaxis)
    style.labelled(ax.xaxis, table.index)
    return style.finish(ax, title, "Origin", y)
