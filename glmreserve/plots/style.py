"""Figures, colours and axis formats. matplotlib is imported here, on the first plot."""

import math
import textwrap
from collections.abc import Hashable, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from glmreserve._text import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, SKY, PINK = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
)
GREY, INK, PALE = "#9A9A9A", "#222222", "#D6EAF7"
SERIES = (BLUE, ORANGE, GREEN, RED, SKY, PINK)


#: Cleared for figures that go to a file, which pyplot should neither show nor keep.
ON_SCREEN = ContextVar("on_screen", default=True)


def figure(size: tuple[float, float], *, fixed: bool = False) -> "Figure":
    """A new, empty figure. A `fixed` one is laid out by `grid`, which is several times as fast."""
    layout: Any = "none" if fixed else "constrained"
    if not ON_SCREEN.get():
        from matplotlib.figure import Figure

        return Figure(figsize=size, layout=layout)
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout=layout)


def grid(
    whole: "Figure",
    title: str,
    band: tuple[float, float],
    shape: tuple[int, int],
    count: int = 0,
    *,
    bare: bool = False,
) -> list["Axes"]:
    """A heading and `count` panels, in a `band` from and to so many inches below the top.

    Panels that are `bare` get no room for the titles of their axes.
    """
    (width, height), (rows, cols) = whole.get_size_inches(), shape
    words, (start, end) = folded(title, int(8.5 * width)), band
    whole.text(0.005, 1 - (start + 0.08) / height, text(words), va="top", size=12, weight="bold")
    start += 0.2 * words.count("\n") + 0.35
    left, below = (0.55, 0.3) if bare else (0.8, 0.55)
    across, down, found = (width - 0.1) / cols, (end - start) / rows, []
    for k in range(count or rows * cols):
        x, y = k % cols * across + left, height - start - (k // cols + 1) * down + below
        box = x / width, y / height, (across - left - 0.1) / width, (down - below - 0.35) / height
        found.append(ax := whole.add_axes(box))
        ax.xaxis.set_label_coords(0.5, -0.3 / (down - below - 0.35))
        ax.yaxis.set_label_coords(-0.55 / (across - left - 0.1), 0.5)
    return found


def folded(title: str, width: int) -> str:
    """A long title, such as a formula, on up to three lines."""
    return textwrap.fill(title, width, max_lines=3, placeholder=" ...", break_on_hyphens=False)


def blank(ax: "Axes", why: str) -> None:
    """A panel that only says why it is empty."""
    ax.text(0.5, 0.5, why, ha="center", transform=ax.transAxes)
    ax.set_axis_off()


def heading(part: Any, title: str) -> None:
    """A title over several panels."""
    width = int(8.5 * part.figure.get_figwidth())
    part.suptitle(text(folded(title, width)), x=0.005, ha="left", fontsize=12, fontweight="bold")


def panels(
    rows: int, cols: int, size: tuple[float, float] = (4.2, 3.2)
) -> tuple["Figure", list[Any]]:
    """A new figure, and its axes row by row."""
    whole = figure((size[0] * cols, size[1] * rows))
    return whole, list(whole.subplots(rows, cols, squeeze=False).ravel())


def axes(ax: "Axes | None", height: float = 4.4) -> "Axes":
    """The user's axes, or those of a new figure."""
    return panels(1, 1, (7.6, height))[1][0] if ax is None else ax


def text(value: object) -> str:
    """A label that matplotlib won't take for mathematics."""
    return label(value).replace("$", r"\$")


def finish(ax: "Axes", title: str, x: str = "", y: str = "", size: int = 11) -> "Axes":
    """Titles, and a quiet frame."""
    ax.set_title(text(title), loc="left", fontsize=size, y=1.0)  # a given y spares a search
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _amount(value: float, _: object = None) -> str:
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= max(size, 1e4):
            return f"{value / size:,.6g}{suffix}"
    return f"{value + 0.0:,.6g}"


def amounts(axis: Any) -> None:
    """Write an axis as 1,500, 25k or 1.2m."""
    axis.set_major_formatter(_amount)


def labelled(axis: Any, labels: Sequence[Hashable], room: int = 60) -> None:
    """Put as many labels at 0, 1, ... as fit in `room` characters."""
    names = [text(x) for x in labels]
    width = 5 if axis.axis_name == "y" else max(map(len, names), default=1) + 2
    step = max(1, math.ceil(len(names) * width / room))
    axis.set_ticks(range(0, len(names), step), names[::step])
