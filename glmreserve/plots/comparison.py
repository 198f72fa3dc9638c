"""Pictures across fits."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._text import capital
from glmreserve._types import Array
from glmreserve.plots import layout, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^v<"  # one for each of the colours, so that a grey print tells them apart too
_MARKERS_PAST_THE_COLOURS = "osD^v"  # the next is taken each time that the colours run out
_GRID_GREY = "#E5E5E5"
# Two bars stand side by side at each valuation, with a thin gap between them.
_BAR_WIDTH = 0.36
_BAR_SHIFT = 0.19


def forest(table: pd.DataFrame, name: str, level: float, ax: "Axes | None" = None) -> "Axes":
    """Draw one line for each row, from its ``low`` through its ``mean`` to its ``high``."""
    ax = layout.axes(ax, height=1.3 + 0.34 * len(table))
    y = np.arange(len(table))
    ax.hlines(y, table["low"], table["high"], color=style.SKY, lw=3)
    ax.plot(table["mean"], y, "o", color=style.INK, ms=5)
    _name_rows(ax, table.index)
    ax.grid(axis="x", color=_GRID_GREY)
    ax.set_axisbelow(True)
    style.amounts(ax.xaxis)
    return style.finish(ax, f"{name}, with {100 * level:g}% intervals", name)


def _name_rows(ax: "Axes", names: pd.Index) -> None:
    """Name the rows at 0, 1, ... of a panel, from the top down."""
    ax.set_yticks(range(len(names)), [style.text(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)


def profile(
    table: pd.DataFrame, estimate: float, interval: tuple[float, float], ax: "Axes | None" = None
) -> "Axes":
    """Draw a ``loglike`` by variance power, with its peak and its interval."""
    ax = layout.axes(ax)
    low, high = interval
    left, right = np.clip(interval, table.index[0], table.index[-1])
    ax.axvspan(left, right, color=style.PALE, lw=0, label=f"95% interval: {low:.2f} to {high:.2f}")
    ax.plot(table["loglike"], color=style.BLUE)
    ax.axvline(estimate, color=style.INK, lw=1, label=f"Estimate: {estimate:.2f}")
    ax.axvline(1, color=style.RED, lw=1, ls="--", label="Volume-weighted")
    style.backed_legend(ax)
    return style.finish(
        ax, "Profile likelihood", "Variance power δ", "Log-likelihood below its peak"
    )


def stability(table: pd.DataFrame, title: str, noun: str) -> "Figure":
    """Draw forecasts against outcomes, and reserves against their run-off, by valuation."""
    height = 3.9
    figure = layout.figure((10.4, height), fixed=True)
    left, right = layout.grid(figure, f"Stability: {title}", (0, height), (1, 2))
    _outcomes(left, table)
    _run_off(right, table, noun)
    for ax, name in ((left, "The removed cells"), (right, f"Run-off of the {noun}")):
        ax.set_xlim(-0.6, len(table) - 0.4)
        ax.margins(y=0.18)  # room for the legend
        style.legend(ax, ncols=3, loc="upper center", columnspacing=1)
        style.labelled(ax.xaxis, table.index, style.HALF_WIDTH)
        ax.locator_params(axis="y", nbins=5)
        style.amounts(ax.yaxis)
        style.finish(ax, name, "Valuation")
    return figure


def _outcomes(ax: "Axes", table: pd.DataFrame) -> None:
    """Draw what each valuation expected of the cells after it, and what came."""
    x = np.arange(len(table))
    if table["low"].notna().any():
        ax.vlines(x, table["low"], table["high"], color=style.SKY, lw=5, label="95% interval")
    ax.plot(x, table["expected"], "_", color=style.INK, ms=14, mew=2, label="Expected")
    ax.plot(x, table["actual"], "D", color=style.RED, ms=6, label="Actual")


def _run_off(ax: "Axes", table: pd.DataFrame, noun: str) -> None:
    """Draw each valuation's reserve, beside what has come since and what is still reserved."""
    left = np.arange(len(table)) - _BAR_SHIFT
    right = np.arange(len(table)) + _BAR_SHIFT
    name = capital(noun)
    verb = "Incurred" if noun == "IBNR" else "Paid"
    since = table["paid_since"]
    ax.bar(left, table["reserve"], _BAR_WIDTH, color=style.GREY, label=f"{name} then")
    ax.bar(right, since, _BAR_WIDTH, color=style.BLUE, label=f"{verb} since")
    remaining = table["reserve_now"]
    on_top = ax.bar(right, remaining, _BAR_WIDTH, since, color=style.ORANGE, label=f"{name} now")
    style.keep_margin(on_top)


def percentiles(by_fit: Mapping[Any, pd.Series]) -> "Axes":
    """Draw where the outcome fell in each fit's forecasts, with a marker for each valuation."""
    table = pd.DataFrame({style.text(name): values for name, values in by_fit.items()})
    fit_count = table.shape[1]
    ax = layout.axes(None, height=1.6 + 0.3 * fit_count)
    ax.axvspan(0.025, 0.975, color=style.PALE, lw=0)
    y = np.arange(fit_count)
    for (valuation, row), colour, marker in zip(
        table.iterrows(), style.SERIES, _MARKERS, strict=False
    ):
        name = style.text(valuation)
        ax.plot(row, y, marker, color=colour, ms=6, alpha=0.85, label=name, clip_on=False)
    ax.set_yticks(y, table.columns)
    ax.set(xlim=(0, 1), ylim=(fit_count - 0.5, -0.5))
    ax.xaxis.set_major_formatter("{x:.0%}")
    style.legend(ax, title="Forecast at", loc="upper left", bbox_to_anchor=(1.01, 1))
    return style.finish(
        ax, "What came, within each earlier forecast", "Percentile (shaded: 95% interval)"
    )


def pp(percentiles: Array, band: float, title: str, ax: "Axes | None" = None) -> "Axes":
    """Draw sorted percentiles against uniform ones, with a `band` on each side of the diagonal."""
    ax = layout.axes(ax, height=4.8, width=4.8)
    ends = np.array([0.0, 1.0])
    ax.fill_between(ends, ends - band, ends + band, color=style.PALE, lw=0, label="95% band")
    ax.plot(ends, ends, color=style.GREY, lw=0.8)
    expected = (np.arange(len(percentiles)) + 0.5) / max(len(percentiles), 1)
    ax.plot(expected, percentiles, "o", color=style.BLUE, ms=3, mew=0, clip_on=False)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:.0%}")
    style.legend(ax, loc="upper left")
    return style.finish(ax, title, "Expected percentile", "Percentile of the outcome")


def cross_validation(scores: pd.DataFrame, errors: pd.DataFrame) -> "Figure":
    """Draw each model's ``crps`` and ``crps_se``, and the `errors` of its sums by period."""
    height = max(3.6, 1.4 + 0.36 * len(scores))
    figure, (left, right) = layout.panels(1, 2, (5.6, height))
    for k, (name, row) in enumerate(scores.iterrows()):
        lap, position = divmod(k, len(style.SERIES))
        colour = style.SERIES[position]
        marker = _MARKERS_PAST_THE_COLOURS[lap % len(_MARKERS_PAST_THE_COLOURS)]
        left.errorbar(row["crps"], k, xerr=row["crps_se"], color=colour, marker=marker, lw=1.6)
        right.plot(errors[name].to_numpy(), color=colour, marker=marker, ms=5, lw=1.2)

    _name_rows(left, scores.index)
    style.amounts(left.xaxis)
    style.finish(
        left, "Score: lower is better", "CRPS, ± the standard error of its gap to the best"
    )

    right.axhline(0, color=style.GREY, lw=0.8)
    right.yaxis.set_major_formatter("{x:+.0%}")
    style.labelled(right.xaxis, errors.index, style.HALF_WIDTH)
    style.finish(right, "Forecast over outcome, for each diagonal", "Held-out diagonal")
    layout.heading(figure, "Cross-validation")
    return figure
