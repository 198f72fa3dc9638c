"""New figures, and the places of their panels. matplotlib is imported on the first plot."""

from typing import TYPE_CHECKING, Any

from glmreserve.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Lengths are in inches. The margins leave room for the ticks and titles at our sizes of font.
_AXES_WIDTH = 7.6
_AXES_HEIGHT = 4.4
_HEADING_TOP = 0.08
_HEADING_HEIGHT = 0.35
_HEADING_EXTRA_LINE = 0.2
_MARGIN_ABOVE = 0.35
_MARGIN_RIGHT = 0.1
_MARGIN_LEFT = 0.8
_MARGIN_BELOW = 0.55
_BARE_MARGIN_LEFT = 0.55
_BARE_MARGIN_BELOW = 0.3
_X_TITLE_DISTANCE = 0.3
_Y_TITLE_DISTANCE = 0.55

_HEADING_INDENT = 0.005  # of the figure's width
_HEADING_SIZE = 12  # points
_HEADING_LETTERS_PER_INCH = 8.5  # what fits at that size, in bold


def figure(size: tuple[float, float], *, fixed: bool = False) -> "Figure":
    """Make an empty figure. A `fixed` one is laid out by `grid`, which is several times as fast."""
    engine: Any = "none" if fixed else "constrained"
    if not style.ON_SCREEN.get():
        from matplotlib.figure import Figure

        return Figure(figsize=size, layout=engine)
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout=engine)


def panels(rows: int, columns: int, size: tuple[float, float]) -> tuple["Figure", list[Any]]:
    """Make a figure of panels that each have a `size`, and list their axes row by row."""
    width, height = size
    whole = figure((width * columns, height * rows))
    return whole, list(whole.subplots(rows, columns, squeeze=False).ravel())


def axes(ax: "Axes | None", height: float = _AXES_HEIGHT, width: float = _AXES_WIDTH) -> "Axes":
    """Return the user's axes if there are any, or else those of a new figure."""
    if ax is not None:
        return ax
    _, (new,) = panels(1, 1, (width, height))
    return new


def heading(whole: "Figure", title: str) -> None:
    """Put a title over all the panels of a figure."""
    words = _heading_text(whole, title)
    whole.suptitle(words, x=_HEADING_INDENT, ha="left", fontsize=_HEADING_SIZE, fontweight="bold")


def _heading_text(whole: "Figure", title: str) -> str:
    """Fold a heading to the width of its figure."""
    letters = int(_HEADING_LETTERS_PER_INCH * whole.get_figwidth())
    return style.text(style.folded(title, letters))


def grid(
    whole: "Figure",
    title: str,
    band: tuple[float, float],
    shape: tuple[int, int],
    count: int | None = None,
    *,
    bare: bool = False,
) -> list["Axes"]:
    """Put a heading and panels in a `band` of a fixed figure, given in inches below its top.

    The panels fill a grid of a `shape` row by row, or only its first `count` places. Those that
    are `bare` get no room for the titles of their axes.
    """
    width, height = whole.get_size_inches()
    top, bottom = band
    words = _heading_text(whole, title)
    heading_y = 1 - (top + _HEADING_TOP) / height
    whole.text(_HEADING_INDENT, heading_y, words, va="top", size=_HEADING_SIZE, weight="bold")
    top += _HEADING_EXTRA_LINE * words.count("\n") + _HEADING_HEIGHT

    rows, columns = shape
    margin_left = _BARE_MARGIN_LEFT if bare else _MARGIN_LEFT
    margin_below = _BARE_MARGIN_BELOW if bare else _MARGIN_BELOW
    column_width = (width - _MARGIN_RIGHT) / columns
    row_height = (bottom - top) / rows
    panel_width = column_width - margin_left - _MARGIN_RIGHT
    panel_height = row_height - margin_below - _MARGIN_ABOVE

    added = []
    for k in range(count or rows * columns):
        row, column = divmod(k, columns)
        x = column * column_width + margin_left
        y = height - top - (row + 1) * row_height + margin_below
        ax = whole.add_axes((x / width, y / height, panel_width / width, panel_height / height))
        ax.xaxis.set_label_coords(0.5, -_X_TITLE_DISTANCE / panel_height)
        ax.yaxis.set_label_coords(-_Y_TITLE_DISTANCE / panel_width, 0.5)
        added.append(ax)
    return added
