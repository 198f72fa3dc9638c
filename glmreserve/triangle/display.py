"""A triangle as it is shown at the prompt and in a notebook."""

import numpy as np
import pandas as pd

from glmreserve._text import decimals_for, label
from glmreserve.triangle.grid import Grid

# A larger table is shown by its corners. A notebook scrolls, so it takes more than a terminal.
TEXT_COLUMNS = 16
_TEXT_ROWS = 40
_HTML_COLUMNS = 48
_HTML_ROWS = 60


def as_text(grid: Grid) -> str:
    """Write a triangle's heading and amounts as plain text."""
    heading, table = heading_and_table(grid)
    return f"{heading}\n{table.to_string(max_rows=_TEXT_ROWS, max_cols=TEXT_COLUMNS)}"


def as_html(grid: Grid) -> str:
    """Write a triangle's heading and amounts as HTML."""
    heading, table = heading_and_table(grid)
    return f"<p>{heading}</p>{table.to_html(max_rows=_HTML_ROWS, max_cols=_HTML_COLUMNS, border=0)}"


def heading_and_table(grid: Grid) -> tuple[str, pd.DataFrame]:
    """Write a heading and the cumulatives, or the increments if more of those are known."""
    shows_cumulative = np.isnan(grid.cumulative).sum() <= np.isnan(grid.incremental).sum()
    table = grid.wide(grid.cumulative if shows_cumulative else grid.incremental)
    if grid.exposure is not None:
        table["exposure"] = grid.exposure
    values = table.to_numpy()
    has_fractions = np.nansum(values % 1) != 0
    digits = decimals_for(np.nanmax(np.abs(values))) if has_fractions else 0
    table = table.map(lambda x: "" if np.isnan(x) else f"{x:,.{digits}f}").rename(index=label)

    heading = "Cumulative" if shows_cumulative else "Incremental"
    if grid.kind:
        heading += f" {grid.kind}"
    heading += f" triangle, {grid.shape[0]} origins by {grid.shape[1]} periods"
    if grid.timeline.dated:
        heading += f", at {grid.valuation}"
    return heading, table
