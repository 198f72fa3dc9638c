"""Pictures of a method's own working."""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.plots import layout, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A path has settled once it changes by less than this share, which the eye can't see.
_SETTLED = 1e-3
_STEPS_AFTER_SETTLING = 3
_FEWEST_STEPS_SHOWN = 10
_SIDE_BY_SIDE = 0.12  # how far each of an origin's two volumes stands from its tick
_JUST_ABOVE_AXIS = 0.02  # of a panel's height, for factors that a log scale can't show


def curves(table: pd.DataFrame, drift: str, volatility: str) -> "Figure":
    """Draw the mean and the variance of each column of logarithms, with their fitted values."""
    figure, axes = layout.panels(1, 2, (4.8, 3.6))
    titles = {"mean": f"Drift: {drift}", "variance": f"Volatility: {volatility}"}
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        ax.plot(table[f"fitted_{name}"].to_numpy(), color=style.ORANGE, label="Fitted")
        ax.plot(table[name].to_numpy(), "o", color=style.BLUE, ms=4, label="Observed")
        style.legend(ax)
        style.labelled(ax.xaxis, table.index, style.HALF_WIDTH)
        style.finish(ax, title, "Step", f"{name.capitalize()} of the logarithms")
    return figure


def convergence(paths: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """Draw one path of epsilon for each column, up to the step at which they have all settled."""
    ax = layout.axes(ax)
    changes = paths.pct_change(fill_method=None).abs()
    last_move = np.flatnonzero((changes > _SETTLED).any(axis=1)).max(initial=0)
    shown = paths.iloc[: max(_FEWEST_STEPS_SHOWN, last_move + 1 + _STEPS_AFTER_SETTLING)]
    for start, colour, marker in zip(shown, cycle(style.SERIES), cycle("os^Dv")):
        ax.plot(shown[start], color=colour, marker=marker, ms=4, label=f"From {start:.1%}")
    style.legend(ax)
    ax.yaxis.set_major_formatter(lambda value, _: f"{100 * value:.3g}%")
    ax.locator_params(axis="x", integer=True)
    return style.finish(ax, "Convergence of epsilon", "Step", "Epsilon")


def volumes(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """Draw the ``given`` and ``revised`` volumes, each from its ``_low`` to its ``_high``."""
    ax = layout.axes(ax)
    for name, colour, marker, shift in (
        ("given", style.ORANGE, "s", -_SIDE_BY_SIDE),
        ("revised", style.BLUE, "o", _SIDE_BY_SIDE),
    ):
        x = np.arange(len(table)) + shift
        ax.vlines(x, table[f"{name}_low"], table[f"{name}_high"], color=colour, lw=1.4)
        ax.plot(x, table[name], marker, color=colour, ms=5, label=name.capitalize())
    style.legend(ax)
    style.labelled(ax.xaxis, table.index, style.FULL_WIDTH)
    style.amounts(ax.yaxis)
    return style.finish(ax, "Volumes, with 90% ranges for the true ones", "Origin", "Volume")


def tail(
    ages: Array, growth: Array, fitted: Array, lines: Mapping[str, Array], ax: "Axes | None" = None
) -> "Axes":
    """Draw each factor's `growth`, which is the factor less 1, and curves that run on past them.

    `fitted` marks the factors that the curves were fitted to.
    """
    ax = layout.axes(ax)
    half_step = (ages[1] - ages[0]) / 2
    ax.axvspan(ages[len(growth)] - half_step, ages[-1], color=style.PALE, lw=0)
    for (name, line), colour in zip(lines.items(), style.SERIES[1:], strict=False):
        shown = line[: len(ages)]
        is_in_use = "use" in name
        ax.plot(ages[: len(shown)], shown, color=colour, lw=2.4 if is_in_use else 1.2, label=name)
    _factors(ax, ages[: len(growth)], growth, fitted)
    ax.set_xlim(right=ages[-1])
    style.legend(ax, loc="upper right")
    title = "Factors and tail curves, with the tail that each gives"
    return style.finish(ax, title, "Age at the start of the step, in years", "Factor")


def _factors(ax: "Axes", ages: Array, growth: Array, fitted: Array) -> None:
    """Mark each factor on a log scale of its growth, and along the axis those that have none."""
    grows = growth > 0
    ax.plot(ages[fitted], growth[fitted], "o", color=style.BLUE, ms=5, label="Factors")
    unused = grows & ~fitted
    if unused.any():
        ax.plot(
            ages[unused], growth[unused], "o", mec=style.GREY, mfc="none", ms=5, label="Not fitted"
        )
    if grows.any():
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(_as_factor)
        ax.yaxis.set_minor_formatter("")
    if not grows.all():
        x = ages[~grows]
        y = np.full(len(x), _JUST_ABOVE_AXIS)
        ax.plot(x, y, "v", color=style.GREY, transform=ax.get_xaxis_transform(), label="1 or less")


def _as_factor(growth: float, _position: object) -> str:
    """Write the growth at a tick as its factor, so that 0.001 reads 1.001."""
    return f"{1 + growth:.10f}".rstrip("0").rstrip(".")


def munich(sides: Mapping[str, tuple[Array, Array, float]]) -> "Figure":
    """Draw two sets of residuals and the slope between them, for paid and for incurred."""
    figure, axes = layout.panels(1, 2, (4.8, 4.2))
    kinds = list(sides)
    for ax, kind, other in zip(axes, kinds, reversed(kinds), strict=True):
        x, y, slope = sides[kind]
        ends = np.array([-1.1, 1.1]) * np.nanmax(np.abs(x), initial=1.0)
        ax.axhline(0, color=style.GREY, lw=0.8)
        ax.axvline(0, color=style.GREY, lw=0.8)
        ax.plot(x.ravel(), y.ravel(), "o", color=style.BLUE, ms=4.5)
        ax.plot(ends, slope * ends, color=style.RED)
        title = f"{kind.capitalize()}: λ = {slope:.3f}"
        x_title = f"Residual of {other} over {kind}"
        style.finish(ax, title, x_title, "Residual of the next link ratio")
    layout.heading(figure, "Munich chain ladder")
    return figure


def growth(curve: pd.Series, points: pd.Series, name: str, ax: "Axes | None" = None) -> "Axes":
    """Draw the share developed by age in years, and the `points` that the data give."""
    ax = layout.axes(ax)
    ax.plot(curve, color=style.BLUE, label=name)
    ax.plot(points, "o", color=style.ORANGE, ms=4.5, label="Data, scaled to the curve")
    ax.axvline(points.index[-1], color=style.GREY, lw=0.8, ls="--")
    ax.yaxis.set_major_formatter("{x:.0%}")
    style.legend(ax, loc="lower right")
    return style.finish(ax, "Growth curve", "Age in years", "Share of the untruncated ultimate")


def by_origin(table: pd.DataFrame, title: str, y: str, ax: "Axes | None" = None) -> "Axes":
    """Draw one line across the origins for each development period of a wide table."""
    ax = layout.axes(ax)
    count = table.shape[1]
    named = style.spaced(count)
    for k, colour in enumerate(style.shades(count)):
        name = style.text(table.columns[k]) if k in named else None
        ax.plot(table.iloc[:, k].to_numpy(), color=colour, marker="o", ms=3.5, lw=1.3, label=name)
    style.side_legend(ax, "Development")
    style.amounts(ax.yaxis)
    style.labelled(ax.xaxis, table.index)
    return style.finish(ax, title, "Origin", y)
