"""Telling which rows of a wide table are origins, and which are totals, notes or workings."""

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.block import Block
from glmreserve.io.labels import is_origin, labels_of, text_of
from glmreserve.io.reading import Reading
from glmreserve.triangle.time.periods import is_period
from glmreserve.triangle.vocabulary import mentions, role

# A total may differ by this share from the sum of the amounts, since each is rounded.
_TOTAL_TOLERANCE = 1e-3


def row_labels(block: Block, origin: int) -> Array:
    """Read each row's label from the column of origins. A "Total" in the first fills a blank."""
    labels = labels_of(block.body.cells[:, origin])
    first_column = np.array([text_of(cell) for cell in block.body.cells[:, 0]], dtype=object)
    is_total = [
        label == "" and role(first) == "summary"
        for label, first in zip(labels, first_column, strict=True)
    ]
    return np.where(is_total, first_column, labels)


def data_rows(block: Block, reading: Reading, labels: Array, amount_counts: Array) -> Array:
    """Find the rows that hold an origin, or that are too like one to be passed over."""
    lines = block.body.lines
    has_amounts = amount_counts > 0
    origins, summaries = _origins_and_summaries(reading, labels, amount_counts)
    rows: list[int] = []
    seen = set()
    table_has_ended = False
    lines_apart = []
    for k, label in enumerate(labels):
        after_gap = bool(rows) and lines[k] > lines[rows[-1]] + 1
        if after_gap and label in seen and not reading.by:
            table_has_ended = True  # the origins start again, as in a table of link ratios
        past_last_origin = not (origins & has_amounts)[k:].any()
        below_table = after_gap and past_last_origin
        is_note = not has_amounts[k] and (below_table or not origins[k])
        if summaries[k] or is_note:
            reading.skipped.append(int(lines[k]))
        elif table_has_ended or below_table:
            lines_apart.append(int(lines[k]))
        else:
            rows.append(k)
            seen.add(label)
    if lines_apart:
        reading.skipped += lines_apart
        reading.warn(
            f"The figures in row {listed(lines_apart)} stand apart below the table, and are not "
            "used. If they belong to it, label them like the other origins."
        )
    if not rows:
        raise block.no_amounts()
    return np.array(rows, dtype=int)


def _origins_and_summaries(
    reading: Reading, labels: Array, amount_counts: Array
) -> tuple[Array, Array]:
    """Mark the rows whose labels name an origin, and those that sum up several."""
    has_amounts = amount_counts > 0
    summaries = np.array([role(label) == "summary" for label in labels], dtype=bool)
    origins = np.array([is_origin(label) for label in labels], dtype=bool)
    # "Current year" over a single amount is the newest origin, and no summary.
    newest = (amount_counts == 1) & [mentions(label, "latest") for label in labels]
    summaries &= ~newest

    named_in_words = origins[has_amounts].sum() < (has_amounts & ~summaries).sum() / 2
    if named_in_words:
        periods = [label for label in labels[has_amounts & origins] if is_period(label)]
        if periods:
            raise DataError(
                f"The origins mix periods such as {periods[0]} with other labels. Give each row "
                "one whole label, such as 2019Q3, and remove subtotals."
            )
        return has_amounts & ~summaries & (labels != ""), summaries

    prior = has_amounts & [mentions(label, "prior") for label in labels]
    if prior.any():
        reading.warn(
            f"The row {labels[prior][0]!r} holds several origins and is not used, so they get no "
            "reserve. Reserve for them separately."
        )
    return origins, summaries | prior


def labelled_rows(
    block: Block, reading: Reading, labels: Array, rows: Array, values: Array
) -> tuple[Array, Array]:
    """Drop an unlabelled last row of sums from the rows and their values, and refuse any other."""
    if len(rows) > 2 and not labels[rows[-1]] and sums_up(values[-1], values[:-1]):
        reading.skipped.append(int(block.body.lines[rows[-1]]))
        rows = rows[:-1]
        values = values[:-1]
    blank = labels[rows] == ""
    if blank.any():
        raise DataError(
            f"Row {listed(block.body.lines[rows[blank]])} has amounts and no origin. Label it, "
            "or remove it."
        )
    return rows, values


def sums_up(figures: Array, table: Array) -> bool:
    """Tell whether some figures are the sums of a table's columns, or their last values."""
    last_values = pd.DataFrame(table).ffill().to_numpy()[-1]
    known = np.isfinite(figures)
    return any(
        np.allclose(figures[known], summary[known], rtol=_TOTAL_TOLERANCE, atol=0)
        for summary in (np.nansum(table, axis=0), last_values)
    )
