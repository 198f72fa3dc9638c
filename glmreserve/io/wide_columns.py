"""Telling what the columns beside a wide table's amounts hold."""

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.block import Block
from glmreserve.io.labels import labels_of
from glmreserve.io.numbers import Numbers
from glmreserve.io.reading import Reading
from glmreserve.io.wide_rows import sums_up
from glmreserve.notes import in_python, say
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.periods import is_period
from glmreserve.triangle.vocabulary import mentions, role

# A column of origins also labels totals and notes, so this share of periods is enough.
_LEAST_PERIOD_SHARE = 0.4


def origin_column(block: Block, reading: Reading, segments: list[int], rows: Array) -> int:
    """Find the column of origins: by the option, its header, its labels or else its place."""
    if reading.options["origin"] is not None:
        return block.column(reading.options["origin"], "origin")
    taken = [*segments, *block.with_role("exposure")]
    on_left = [k for k in range(block.periods[0]) if k not in taken]
    named = [k for k in block.with_role("origin") if k not in taken]
    # A column of that name to the right may belong to another table.
    named = [k for k in named if k in on_left] or named
    on_left = [k for k in on_left if not mentions(block.names[k], "segment")] or on_left
    dated = [k for k in on_left if _holds_periods(block.body.cells[rows, k])]
    headed = [k for k in on_left if block.names[k] and role(block.names[k]) != "key"]
    column = block.one_of(named or dated or headed or on_left[-1:], "the origin", "origin")
    if column is None:
        raise DataError("No column of origins stands before the amounts. Add one.")
    return column


def _holds_periods(cells: Array) -> bool:
    """Tell whether enough of a column's cells are periods. Its header counts as one that isn't."""
    periods = sum(map(is_period, labels_of(cells)))
    return periods / (len(cells) + 1) > _LEAST_PERIOD_SHARE


def aligned_exposure(
    block: Block, reading: Reading, exposure: int | None, rows: Array, origins: Array
) -> int | None:
    """Keep the exposure's column, unless it is in a table to the right that has other origins."""
    if exposure is None:
        return None
    for k in block.with_role("origin", "period"):
        if not block.periods[-1] < k < exposure:
            continue
        if (labels_of(block.body.cells[rows, k]) != origins).any():
            reading.warn(
                f"Column {block.names[exposure]!r} is not used, as its rows are of other origins "
                "than the triangle's. Line them up.",
                in_python("exposure= takes a Series too."),
            )
            return None
    return exposure


def check_unread_columns(
    block: Block, reading: Reading, rows: Array, columns: list[int], values: Array
) -> None:
    """Refuse unread figures that could be development, and warn of any that aren't understood."""
    last_period = block.periods[-1]
    for k in columns:
        name = block.names[k]
        numbers = Numbers(block.body.cells[rows, k])
        if _is_understood(name) or not numbers.numeric.any():
            continue
        if not name and _counts_rows(block.body.cells[rows, k]):
            continue
        if not name and k > last_period and _holds_row_totals(reading, numbers, values):
            continue
        if k > last_period and block.body.apart(last_period, k) and not name[:1].isalpha():
            reading.warn(
                f"The figures in column no. {block.body.places[k]} stand apart beside the table, "
                "and are not used. If they are development, head them with an age."
            )
        elif not name or _stands_among_ages(block, k):
            line = block.body.lines[rows[np.argmax(numbers.numeric)]]
            header = repr(name) if name else "no header"
            raise DataError(
                f"Row {line} has a figure under {header}, which is no age. Head that column, or "
                "remove it. Amounts that hold the separator need quotes."
            )
        else:
            reading.warn(
                f"Column {name!r} is not used. If it is development, head it with an age.",
                say("If it is a volume, name it in {exposure}."),
            )


def _is_understood(header: str) -> bool:
    """Tell whether a header names something that is known not to be development."""
    return bool(role(header) or mentions(header, "outstanding") or mentions(header, "segment"))


def _counts_rows(cells: Array) -> bool:
    """Tell whether a column's numbers go up or down by one, as those of an index do."""
    steps = np.diff(pd.to_numeric(cells, errors="coerce"))
    return bool((np.abs(steps) == 1).all())


def _holds_row_totals(reading: Reading, numbers: Numbers, values: Array) -> bool:
    """Tell whether a column holds each origin's sum, or its latest amount."""
    mark = "," if reading.facts.get("decimal mark") == "comma" else "."
    return bool(numbers.numeric.all()) and sums_up(numbers.values(mark, str), values.T)


def _stands_among_ages(block: Block, column: int) -> bool:
    """Tell whether a column stands where development could, so that its header may be damaged."""
    first = block.periods[0]
    parsed = [parse_age(block.names[k]) for k in block.periods[:2]]
    ages = [age[0] for age in parsed if age]
    # Ages that start at two steps or later leave room for one before them.
    if len(ages) == 2 and 0 < 2 * (ages[1] - ages[0]) <= ages[0]:
        first -= 1
    return first <= column < block.periods[-1]
