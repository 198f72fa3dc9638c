"""Reading a table that has one row per cell, or one per payment."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.block import SAMPLE_ROWS, Block
from glmreserve.io.doubts import ASK_IF_CUMULATIVE
from glmreserve.io.labels import coded_labels, is_origin, text_of
from glmreserve.io.long_columns import KeyColumns, LongColumns, key_columns, long_columns
from glmreserve.io.numbers import Numbers
from glmreserve.io.payments import payment_builder
from glmreserve.io.reading import Parsed, Reading
from glmreserve.io.segment_keys import segment_keys
from glmreserve.io.snapshots import are_transactions
from glmreserve.notes import say
from glmreserve.triangle.building import tables as build
from glmreserve.triangle.building.provisional import ProvisionalGrid
from glmreserve.triangle.vocabulary import role, says_cumulative

# Footnotes are looked for in fewer than this many last rows, since each row is judged alone.
_FOOTNOTE_ROWS = 100
# R numbers its rows from 1.
_FIRST_ROW_NAMES = ["1", "2", "3"]


def parse_long(block: Block, reading: Reading) -> Parsed:
    """Read a long table, whose rows may be cells or transactions."""
    if reading.options["transpose"]:
        raise DataError(say("The table is long, so it can't be transposed. Leave out {transpose}."))
    if len(block.body.cells) == 0:
        raise block.no_amounts()
    block = _with_names_in_place(block)
    keys = key_columns(block, reading)
    origins = coded_labels(block.body.cells[:, keys.origin])
    times = coded_labels(block.body.cells[:, keys.time])
    rows = _data_rows(block, reading, keys, origins, times)
    columns = long_columns(block, reading, keys, rows)
    frame = _frame(block, reading, columns, rows, [origins, times])
    reading.settle_kind(frame.columns[2], block.title)

    segments = segment_keys(block, rows, keys.segments, reading)
    skipped = columns.others(block)
    unread = block.raw_columns(rows, skipped)
    claims = None
    if columns.claim is not None:
        claims = block.raw_columns(rows, [columns.claim]).iloc[:, 0]
    exposure = columns.exposure
    transactions = are_transactions(reading, frame, keys.time_kind, claims)
    if transactions:
        if exposure is not None and reading.options["exposure"] is None:
            _warn_of_unused_exposure(reading, frame.columns[3])
            skipped.append(exposure)
            exposure = None
        builder = payment_builder(reading, frame, segments, unread)
        unread = unread.iloc[:, :0]  # payments are added up, whatever else their rows hold
    else:
        _doubt_cumulative_payments(reading, frame, block.title)
        builder = _cell_builder(block, reading, columns, rows, frame)

    reading.facts["layout"] = "transactions" if transactions else "long"
    used = {
        "origin": keys.origin,
        keys.time_kind: keys.time,
        "value": columns.value,
        "exposure": exposure,
    }
    reading.record_columns(block, used, skipped)
    return Parsed(frame, segments, unread, builder, transactions)


def _with_names_in_place(block: Block) -> Block:
    """Move the names one column right if R has written its row names under no header."""
    top = block.body.cells[: len(_FIRST_ROW_NAMES)]
    numbered = [text_of(cell) for cell in top[:, 0]] == _FIRST_ROW_NAMES
    one_name_short = block.names[0] and not block.names[-1] and (top[:, -1] != "").all()
    if numbered and one_name_short:
        return replace(block, names=["", *block.names[:-1]])
    return block


def _data_rows(
    block: Block, reading: Reading, keys: KeyColumns, origins: pd.Categorical, times: pd.Categorical
) -> Array:
    """Find the rows that aren't totals, notes or repeated headers. Odd ones are refused later."""
    cells = block.body.cells
    skip = _totals(origins) | _totals(times)
    skip |= (origins == block.names[keys.origin]) & (times == block.names[keys.time])
    lacks_label = ~skip & ((origins == "") | (times == ""))
    for k in np.flatnonzero(lacks_label)[:SAMPLE_ROWS]:
        skip[k] = _is_note_or_total(cells[k])
    skip[_footnotes(cells, origins, skip)] = True
    reading.skipped += block.body.lines[skip].tolist()
    if skip.all():
        raise block.no_amounts()
    return np.flatnonzero(~skip)


def _is_total(text: str) -> bool:
    """Tell whether a label names a total."""
    return not text[-1:].isdigit() and role(text) == "summary"


def _totals(labels: pd.Categorical) -> Array:
    """Mark the rows whose label names a total."""
    return labels.isin([text for text in labels.categories if _is_total(text)])


def _is_note_or_total(row: Array) -> bool:
    """Tell whether a row is empty, starts by naming a total, or holds a single remark."""
    texts = [text for text in map(text_of, row) if text]
    if not texts or _is_total(texts[0]):
        return True
    return len(texts) == 1 and not is_origin(texts[0])


def _footnotes(cells: Array, origins: pd.Categorical, skipped: Array) -> list[int]:
    """List the rows of notes below the data, which fill several cells if they hold separators."""
    footnotes = []
    for k in range(len(cells) - 1, max(len(cells) - _FOOTNOTE_ROWS, -1), -1):
        if skipped[k]:
            continue
        if is_origin(origins[k]):
            break
        figures = Numbers(cells[k, 1:]).numeric.sum()
        if figures > 1:
            break
        if figures == 0:
            footnotes.append(k)
    return footnotes


def _frame(
    block: Block, reading: Reading, columns: LongColumns, rows: Array, labels: list[pd.Categorical]
) -> pd.DataFrame:
    """Make a frame of the origin, the time, the value and any exposure, in that order.

    `labels` holds the origins and the times of all rows. The index is the row in the file.
    """
    others = columns.others(block)
    _refuse_figures_without_header(block, rows, [k for k in others if k > columns.value])
    other_amounts = [k for k in others if not role(block.names[k])]
    amounts = reading.amounts(block, rows, columns.amounts, other_amounts)
    names = [block.name_of(k) for k in (columns.keys.origin, columns.keys.time, *columns.amounts)]
    if len(set(names)) < len(names):
        raise DataError(f"The columns {listed(names)} must all differ. Check their names.")
    keys = [_blank_as_missing(column[rows]) for column in labels]
    frame = pd.DataFrame(dict(zip(names, [*keys, *amounts.T], strict=True)))
    return frame.set_axis(pd.Index(block.body.lines[rows]))


def _blank_as_missing(labels: pd.Categorical) -> pd.Categorical:
    """Turn blank labels into missing values."""
    return labels.set_categories(labels.categories.drop("", errors="ignore"))


def _refuse_figures_without_header(block: Block, rows: Array, columns: list[int]) -> None:
    """Refuse a figure under no header, which may be part of an amount that a separator split."""
    for k in columns:
        if block.names[k]:
            continue
        numeric = Numbers(block.body.cells[rows, k]).numeric
        if numeric.any():
            raise DataError(
                f"Row {block.body.lines[rows[np.argmax(numeric)]]} has a figure under no header. "
                "Head that column, or remove it. Amounts that hold the separator need quotes."
            )


def _cell_builder(
    block: Block, reading: Reading, columns: LongColumns, rows: Array, frame: pd.DataFrame
) -> Callable[[pd.DataFrame], ProvisionalGrid]:
    """Make the function that builds a grid from cells, or from single claims' amounts to date.

    The column of the claims, if there is one, is added to the `frame`.
    """
    origin, time, value = frame.columns[:3]
    exposure = None if columns.exposure is None else frame.columns[3]
    claim = None
    if columns.claim is not None:
        claim = block.names[columns.claim]
        if claim not in frame:
            claim_ids = block.body.cells[rows, columns.claim]
            frame[claim] = np.where(claim_ids == "", None, claim_ids)
    by_age = columns.keys.time_kind == "dev"
    return partial(
        build.from_long,
        options=reading.build_options,
        origin=origin,
        value=value,
        dev=time if by_age else None,
        valuation=None if by_age else time,
        exposure=exposure,
        claim=None if reading.options["claim"] is None else claim,
    )


def _warn_of_unused_exposure(reading: Reading, name: str) -> None:
    """Warn that a premium beside payments isn't used, as it may be a policy's or an origin's."""
    reading.warn(
        f"Column {name!r} is not used.",
        say("If it repeats each origin's whole exposure, pass {exposure!r},", exposure=name),
        say("and otherwise {exposure}.", exposure=False),
    )


def _doubt_cumulative_payments(reading: Reading, frame: pd.DataFrame, title: str) -> None:
    """Warn where amounts by period of payment are taken as cumulative only by default."""
    time, value = frame.columns[1:3]
    if role(time) != "payment" or reading.options["cumulative"] is not None:
        return
    if says_cumulative(f"{value} {title}") is None:
        reading.warn(
            f"The amounts are read as cumulative, though {time!r} suggests each period's payments.",
            ASK_IF_CUMULATIVE,
        )
