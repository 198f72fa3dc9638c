"""Reading a table that has one row per origin."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.block import Block
from glmreserve.io.doubts import ASK_IF_TRANSPOSED
from glmreserve.io.labels import labels_of
from glmreserve.io.numbers import Numbers
from glmreserve.io.reading import Parsed, Reading
from glmreserve.io.segment_keys import segment_keys
from glmreserve.io.sheet import Sheet
from glmreserve.io.wide_columns import aligned_exposure, check_unread_columns, origin_column
from glmreserve.io.wide_rows import data_rows, labelled_rows, row_labels
from glmreserve.notes import Option, say
from glmreserve.triangle.building import tables as build
from glmreserve.triangle.building.provisional import ProvisionalGrid
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.periods import is_period
from glmreserve.triangle.vocabulary import period_header, role


def parse_wide(block: Block, reading: Reading) -> Parsed:
    """Read a wide table."""
    _refuse_long_options(reading)
    transpose = reading.options["transpose"]
    if transpose:
        block = _transposed(block)
    devs = _dev_labels(block)
    segments = [block.column(name, "by") for name in reading.by]
    exposure = reading.exposure_column(block)

    amount_counts = Numbers(block.body.cells[:, block.periods]).numeric.sum(axis=1)
    origin = origin_column(block, reading, segments, amount_counts > 0)
    origin_name = block.names[origin]
    labels = row_labels(block, origin)
    if transpose is None:
        _refuse_ages_down_the_side(origin_name, labels)
    rows = data_rows(block, reading, labels, amount_counts)

    exposure = aligned_exposure(block, reading, exposure, rows, labels[rows])
    amounts = block.periods if exposure is None else [*block.periods, exposure]
    others = _other_columns(block, rows, [origin, *segments, *amounts])
    values = reading.amounts(block, rows, amounts, others)
    rows, values = labelled_rows(block, reading, labels, rows, values)
    check_unread_columns(block, reading, rows, others, values[:, : len(devs)])

    reading.settle_kind(block.title, origin_name)
    reading.facts["layout"] = "wide, transposed" if transpose else "wide"
    reading.record_columns(block, {"origin": origin, "exposure": exposure}, others)
    # A column before the amounts may name segments, and merged cells name each only once.
    on_left = block.raw_columns(rows, [k for k in others if k < block.periods[0]])
    return Parsed(
        frame=pd.DataFrame(values, pd.Index(labels[rows], dtype=object, name=origin_name)),
        keys=segment_keys(block, rows, segments, reading),
        others=on_left.replace("", None).ffill(),
        build=partial(_build, reading, devs, exposure is not None),
    )


def _refuse_long_options(reading: Reading) -> None:
    """Refuse an option that names a column which only a long table has."""
    for name in ("value", "dev", "valuation", "claim"):
        if reading.options[name] is not None:
            raise DataError(
                say("The table is wide, so it has no column for {}.", Option(name)),
                say("Leave that out, or pass {layout}.", layout="long"),
            )


def _transposed(block: Block) -> Block:
    """Turn a table that has its origins in columns, so that it has one row for each."""
    body = block.body
    side = block.periods[0] - 1  # the column that labels the rows
    rows = np.flatnonzero(Numbers(body.cells[:, block.periods]).numeric.any(axis=1))
    names = ["", *map(period_header, labels_of(body.cells[rows, side]))]
    periods = [
        k for k, name in enumerate(names) if not role(name) and (parse_age(name) or is_period(name))
    ]
    if not periods:
        raise DataError("The rows aren't headed by ages or valuations. Number them 1, 2, ...")
    with_header = np.vstack([np.array(block.names, dtype=object), body.cells[rows]])
    cells = with_header.T[side + 1 :]
    lines = np.arange(len(cells)) + side + 2  # each row takes its old column's number, from 1
    turned = Sheet(cells, lines, np.arange(len(names)), body.facts, body.sep)
    return replace(block, names=names, body=turned, periods=periods)


def _dev_labels(block: Block) -> list[str]:
    """Read the labels of the development periods, and refuse any that stands twice."""
    labels = labels_of(np.array(block.names, dtype=object)[block.periods]).tolist()
    repeated = [label for label in dict.fromkeys(labels) if labels.count(label) > 1]
    if repeated:
        raise DataError(
            f"The development label {listed(repeated)} stands twice in row {block.line}. Correct "
            "that. Tables that stand side by side need an empty column between them."
        )
    return labels


def _refuse_ages_down_the_side(header: str, labels: Array) -> None:
    """Refuse a column of origins that is headed as development, and holds no periods."""
    if role(header) == "dev" and not any(map(is_period, labels)):
        raise DataError(
            f"The table looks transposed: its rows are headed {header!r}.", ASK_IF_TRANSPOSED
        )


def _other_columns(block: Block, rows: Array, taken: list[int]) -> list[int]:
    """List the columns that aren't taken, and hold something in the rows of data."""
    free = [k for k in range(len(block.names)) if k not in taken]
    return [k for k in free if (block.body.cells[rows, k] != "").any()]


def _build(
    reading: Reading, devs: list[str], has_exposure: bool, frame: pd.DataFrame
) -> ProvisionalGrid:
    """Build a grid from rows of amounts by origin. Any exposure is the last column."""
    if frame.index.has_duplicates:
        repeated = frame.index[frame.index.duplicated()].unique()
        raise DataError(
            f"Origin {listed(repeated)} stands more than once. Remove the repeats.",
            say(
                "For several segments, give each row its segment's name in a column, and read a "
                "Portfolio with {by}."
            ),
        )
    lengths = frame.iloc[:, : len(devs)].notna().sum(axis=1).to_numpy()
    if lengths[0] < lengths[-1] and (np.diff(lengths) >= 0).all():
        frame = frame.iloc[::-1]  # the newest came first, which labels in words wouldn't show
    amounts = frame.iloc[:, : len(devs)].set_axis(devs, axis=1)
    exposure = frame.iloc[:, -1].to_numpy() if has_exposure else None
    return build.from_wide(amounts, exposure, reading.build_options)
