"""The colours, titles, legends and axis formats that all figures share."""

import math
import textwrap
from collections.abc import Hashable, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np

from glmreserve._text import label
from glmreserve._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
SKY = "#56B4E9"
PINK = "#CC79A7"
SERIES = (BLUE, ORANGE, GREEN, RED, SKY, PINK)

INK = "#222222"
GREY = "#9A9A9A"
PALE = "#D6EAF7"

#: Past this many points, dots are drawn small and as an image, which keeps a file small.
MANY_POINTS = 200
#: The letters that fit across a figure with one panel, in a title or in the labels of the ticks.
FULL_WIDTH = 75
#: The letters that fit in the labels of the ticks of one of two panels, and of one of three.
HALF_WIDTH = 50
THIRD_WIDTH = 36

_LIGHTEST_SHADE = 0.9  # viridis ends in a yellow that is hard to see on white
_MOST_LINES_NAMED = 12  # what a legend beside the axes has room for
_MOST_TITLE_LINES = 3
_LETTERS_PER_ROW = 5  # the room that a label on a vertical axis takes, counted as letters
_LETTERS_BETWEEN_LABELS = 2
_SMALLEST_SHORTENED = 10_000  # 1,500 reads better than 1.5k
_SUFFIXES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))

#: Cleared for figures that go to a file, which pyplot should neither show nor keep.
ON_SCREEN = ContextVar("on_screen", default=True)


def shades(count: int) -> Array:
    """Choose colours for lines that have an order, from dark to light."""
    from matplotlib import colormaps

    return colormaps["viridis"](np.linspace(0, _LIGHTEST_SHADE, count))


def blue_to_red(missing: str) -> Any:
    """Make the colour map of values on both sides of a centre, with a colour for `missing` ones."""
    from matplotlib import colormaps

    return colormaps["RdBu_r"].with_extremes(bad=missing)


def spaced(count: int, most: int = _MOST_LINES_NAMED) -> list[int]:
    """Choose at `most` so many of `count` positions, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def text(value: object) -> str:
    """Write a label so that matplotlib won't take it for mathematics."""
    return label(value).replace("$", r"\$")


def folded(title: str, width: int = FULL_WIDTH) -> str:
    """Fold a long title, such as a formula, onto a few lines, and cut off what doesn't fit."""
    return textwrap.fill(
        title, width, max_lines=_MOST_TITLE_LINES, placeholder=" ...", break_on_hyphens=False
    )


def blank(ax: "Axes", why: str) -> None:
    """Leave a panel empty, but for the words that say why."""
    ax.text(0.5, 0.5, why, ha="center", transform=ax.transAxes)
    ax.set_axis_off()


def finish(ax: "Axes", title: str, x: str = "", y: str = "", size: int = 11) -> "Axes":
    """Give a panel its title and those of its axes, and take the top and right off its frame."""
    ax.set_title(text(title), loc="left", fontsize=size, y=1.0)  # a given y spares a search
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: "Axes", **placing: Any) -> None:
    """Add a legend without a frame."""
    ax.legend(frameon=False, fontsize=9, **placing)


def backed_legend(ax: "Axes") -> None:
    """Add a legend on a white ground, which can be read where lines run behind it."""
    ax.legend(fontsize=9, framealpha=0.9, edgecolor="none")


def side_legend(ax: "Axes", title: str) -> None:
    """Add a long legend to the right of the axes."""
    ax.legend(title=title, frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))


def keep_margin(bars: Sequence[Any]) -> None:
    """Keep the margin of the axes round bars that stand on others, which matplotlib would drop."""
    for bar in bars:
        bar.sticky_edges.y.clear()


def _amount(value: float, _position: object = None) -> str:
    """Write the amount at a tick, with a suffix if it is large."""
    if abs(value) >= _SMALLEST_SHORTENED:
        for unit, suffix in _SUFFIXES:
            if abs(value) >= unit:
                return f"{value / unit:,.6g}{suffix}"
    return f"{value + 0.0:,.6g}"  # adding zero turns -0.0 into 0.0


def amounts(axis: Any) -> None:
    """Write the ticks of an axis as 1,500, 25k or 1.2m."""
    axis.set_major_formatter(_amount)


def labelled(axis: Any, labels: Sequence[Hashable], room: int = 60) -> None:
    """Put labels at 0, 1, ... on an axis, and skip as many as it takes to fit in `room` letters."""
    names = [text(x) for x in labels]
    if axis.axis_name == "y":
        room_for_each = _LETTERS_PER_ROW
    else:
        room_for_each = max(map(len, names), default=1) + _LETTERS_BETWEEN_LABELS
    step = max(1, math.ceil(len(names) * room_for_each / room))
    axis.set_ticks(range(0, len(names), step), names[::step])
