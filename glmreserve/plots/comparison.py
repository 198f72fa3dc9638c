"""Pictures across fits."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._text import capital
from glmreserve._types import Array
from glmreserve.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def forest(table: pd.DataFrame, name: str, level: float, ax: "Axes | None" = None) -> "Axes":
    """One line per row, from ``low`` through ``mean`` to ``high``."""
    ax = style.axes(ax, 1.3 + 0.34 * len(table))
    y = np.arange(len(table))
    ax.hlines(y, table["low"], table["high"], color=style.SKY, lw=3)
    ax.plot(table["mean"], y, "o", color=style.INK, ms=5)
    ax.set_yticks(y, [style.text(x) for x in table.index])
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.grid(axis="x", color="#E5E5E5")
    ax.set_axisbelow(True)
    style.amounts(ax.xaxis)
    return style.finish(ax, f"{name}, with {100 * level:g}% intervals", name)


def profile(
    table: pd.DataFrame, estimate: float, interval: tuple[float, float], ax: "Axes | None" = None
) -> "Axes":
    """A ``loglike`` by variance power, with its peak and its interval."""
    ax = style.axes(ax)
    low, high = np.clip(interval, table.index[0], table.index[-1])
    name = "95% interval: {:.2f} to {:.2f}".format(*interval)
    ax.axvspan(low, high, color=style.PALE, lw=0, label=name)
    ax.plot(table["loglike"], color=style.BLUE)
    ax.axvline(estimate, color=style.INK, lw=1, label=f"Estimate: {estimate:.2f}")
    ax.axvline(1, color=style.RED, lw=1, ls="--", label="Volume-weighted")
    ax.legend(fontsize=9, framealpha=0.9, edgecolor="none")
    return style.finish(
        ax, "Profile likelihood", "Variance power δ", "Log-likelihood below its peak"
    )


def stability(table: pd.DataFrame, title: str, noun: str) -> "Figure":
    """Forecasts against outcomes, and reserves against their run-off, one valuation a row."""
    figure = style.figure((10.4, 3.9), fixed=True)
    left, right = style.grid(figure, f"Stability: {title}", (0, 3.9), (1, 2))
    x = np.arange(len(table))
    if table["low"].notna().any():
        left.vlines(x, table["low"], table["high"], color=style.SKY, lw=5, label="95% interval")
    left.plot(x, table["expected"], "_", color=style.INK, ms=14, mew=2, label="Expected")
    left.plot(x, table["actual"], "D", color=style.RED, ms=6, label="Actual")
    paid, name, came = table["paid_since"], capital(noun), "Incurred" if noun == "IBNR" else "Paid"
    right.bar(x - 0.19, table["reserve"], 0.36, color=style.GREY, label=f"{name} then")
    right.bar(x + 0.19, paid, 0.36, color=style.BLUE, label=f"{came} since")
    right.bar(
        x + 0.19, table["reserve_now"], 0.36, bottom=paid, color=style.ORANGE, label=f"{name} now"
    )
    for bar in right.containers[-1]:
        bar.sticky_edges.y.clear()  # or the legend would have no room above them
    for ax, name in ((left, "The removed cells"), (right, f"Run-off of the {noun}")):
        ax.set_xlim(-0.6, len(x) - 0.4)
        ax.margins(y=0.18)
        ax.legend(frameon=False, fontsize=9, ncols=3, loc="upper center", columnspacing=1)
        style.labelled(ax.xaxis, table.index, 50)
        ax.locator_params(axis="y", nbins=5)
        style.amounts(ax.yaxis)
        style.finish(ax, name, "Valuation")
    return figure


def percentiles(found: Mapping[Any, pd.Series]) -> "Axes":
    """Where the outcome fell in each fit's forecasts, with a marker for each valuation."""
    table = pd.DataFrame({style.text(name): x for name, x in found.items()})
    ax = style.axes(None, 1.6 + 0.3 * table.shape[1])
    ax.axvspan(0.025, 0.975, color=style.PALE, lw=0)
    for k, (name, row) in enumerate(table.iloc[: len(style.SERIES)].iterrows()):
        look: dict[str, Any] = {
            "color": style.SERIES[k],
            "label": style.text(name),
            "clip_on": False,
        }
        ax.plot(row, np.arange(len(row)), "osD^v<"[k], ms=6, alpha=0.85, **look)
    ax.set_yticks(range(table.shape[1]), table.columns)
    ax.set(xlim=(0, 1), ylim=(table.shape[1] - 0.5, -0.5))
    ax.xaxis.set_major_formatter("{x:.0%}")
    ax.legend(
        title="Forecast at", frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1.01, 1)
    )
    return style.finish(
        ax, "What came, within each earlier forecast", "Percentile (shaded: 95% interval)"
    )


def pp(percentiles: Array, band: float, title: str, ax: "Axes | None" = None) -> "Axes":
    """Sorted percentiles against those of a uniform law, within `band` of them."""
    ax = style.panels(1, 1, (4.8, 4.8))[1][0] if ax is None else ax
    ends = np.array([0.0, 1.0])
    ax.fill_between(ends, ends - band, ends + band, color=style.PALE, lw=0, label="95% band")
    ax.plot(ends, ends, color=style.GREY, lw=0.8)
    expected = (np.arange(len(percentiles)) + 0.5) / max(len(percentiles), 1)
    ax.plot(expected, percentiles, "o", color=style.BLUE, ms=3, mew=0, clip_on=False)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:.0%}")
    ax.legend(frameon=False, fontsize=9, loc="upper left")
    return style.finish(ax, title, "Expected percentile", "Percentile of the outcome")


def cross_validation(scores: pd.DataFrame, errors: pd.DataFrame) -> "Figure":
    """Each model's ``crps`` and ``crps_se``, and the `errors` of its sums by period."""
    figure, (left, right) = style.panels(1, 2, (5.6, max(3.6, 1.4 + 0.36 * len(scores))))
    for k, (name, row) in enumerate(scores.iterrows()):
        colour, marker = style.SERIES[k % len(style.SERIES)], "osD^v"[k // len(style.SERIES) % 5]
        left.errorbar(row["crps"], k, xerr=row["crps_se"], color=colour, marker=marker, lw=1.6)
        right.plot(errors[name].to_numpy(), color=colour, marker=marker, ms=5, lw=1.2)
    left.set_yticks(range(len(scores)), [style.text(x) for x in scores.index])
    left.set_ylim(len(scores) - 0.4, -0.6)
    style.amounts(left.xaxis)
    style.finish(
        left, "Score: lower is better", "CRPS, ± the standard error of its gap to the best"
    )
    right.axhline(0, color=style.GREY, lw=0.8)
    right.yaxis.set_major_formatter("{x:+.0%}")
    style.labelled(right.xaxis, errors.index, 50)
    style.finish(right, "Forecast over outcome, for each diagonal", "Held-out diagonal")
    style.heading(figure, "Cross-validation")
    return figure
