"""Tables with one row per cell, or one per payment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io import payments
from glmreserve.io.findings import Parsed, Reading, coded_labels, keys_of, labels_of, unread
from glmreserve.io.locate import Block, is_origin, text_of
from glmreserve.io.numbers import Numbers
from glmreserve.triangle.building import tables as build
from glmreserve.triangle.building.provisional import ProvisionalGrid
from glmreserve.triangle.time.periods import is_period
from glmreserve.triangle.time.timeline import TIME_COLUMNS
from glmreserve.triangle.vocabulary import names_claims, role, says_cumulative, says_kind

_SAMPLE = 2000


def _holds_periods(block: Block, column: int) -> bool:
    labels = labels_of(block.body.cells[:50, column])
    return sum(map(is_period, labels)) > len(labels) / 2


def _derived(block: Block, column: int) -> bool:
    """Whether the table is our own long one, and the column follows from its others."""
    return "dev_label" in block.names and block.names[column] in TIME_COLUMNS


def _key_columns(block: Block, reading: Reading, taken: list[int]) -> tuple[int, int, str]:
    """The origin column, the column of ages or valuations, and which of those it holds."""
    options = reading.options
    given = {
        k: block.column(options[k], k)
        for k in ("origin", "dev", "valuation")
        if options[k] is not None
    }
    if "dev" in given and "valuation" in given:
        raise DataError("Give one of dev= (a column of ages) and valuation= (dates or years).")

    def free(*roles: str) -> list[int]:
        found = [k for k in block.with_role(*roles) if k not in (*taken, *given.values())]
        return [k for k in found if not _derived(block, k)]

    if "origin" not in given:
        found = block.one_of(free("origin") or free("period"), "the origin", "origin")
        if found is None:
            raise DataError(
                f"No header names the origin. Choose from {listed(block.names, 20)} with origin=."
            )
        given["origin"] = found
    for kind in given.keys() - {"origin"}:
        return given["origin"], given[kind], kind
    ages = [k for k in free("dev") if not _holds_periods(block, k)]
    if (found := block.one_of(ages, "the age", "dev")) is not None:
        return given["origin"], found, "dev"
    dates = free("valuation", "payment", "dev") or free("period")
    if (found := block.one_of(dates, "the valuation", "valuation")) is None:
        raise DataError(
            f"No header names the development. Choose from {listed(block.names, 20)} with dev= "
            "or valuation=."
        )
    vague = role(block.names[found]) == "period" and not _holds_periods(block, found)
    return given["origin"], found, "dev" if vague else "valuation"


def _value_column(block: Block, reading: Reading, taken: list[int], rows: Array) -> int:
    if reading.options["value"] is not None:
        return block.column(reading.options["value"], "value")
    found = []
    for k, name in enumerate(block.names):
        if k not in taken and name and role(name) in (None, "summary") and not _derived(block, k):
            numbers = Numbers(block.body.cells[rows[:_SAMPLE], k])
            if numbers.numeric.sum() > (~numbers.empty).sum() / 2:
                found.append(k)
    called = [k for k in found if says_kind(block.names[k]) == reading.options["kind"]]
    if reading.options["kind"] and len(called) == 1:
        return called[0]
    column = block.one_of(found, "the amounts", "value")
    if column is None:
        raise DataError(
            f"No column holds amounts. Choose from {listed(block.names, 20)} with value=."
        )
    return column


def _claim_column(block: Block, reading: Reading, taken: list[int]) -> list[int]:
    if reading.options["claim"] is not None:
        return [block.column(reading.options["claim"], "claim")]
    return [k for k, name in enumerate(block.names) if names_claims(name) and k not in taken][:1]


def _matching(labels: pd.Categorical, test: Callable[[str], bool]) -> Array:
    return labels.isin([x for x in labels.categories if test(x)])


def _is_total(text: str) -> bool:
    return not text[-1:].isdigit() and role(text) == "summary"


def _data_rows(
    block: Block, reading: Reading, columns: tuple[int, int], labels: list[pd.Categorical]
) -> Array:
    """All but totals, notes and repeated headers. Anything else that is odd is refused later."""
    cells, (origins, times) = block.body.cells, labels
    skip = _matching(origins, _is_total) | _matching(times, _is_total)
    skip |= (origins == block.names[columns[0]]) & (times == block.names[columns[1]])
    for k in np.flatnonzero(~skip & ((origins == "") | (times == "")))[:_SAMPLE]:
        texts = [x for x in map(text_of, cells[k]) if x]
        skip[k] = not texts or _is_total(texts[0]) or (len(texts) == 1 and not is_origin(texts[0]))
    for k in range(len(cells) - 1, max(len(cells) - 100, -1), -1):  # notes that hold separators
        if not skip[k] and (is_origin(origins[k]) or Numbers(cells[k, 1:]).numeric.sum() > 1):
            break
        skip[k] = skip[k] or not Numbers(cells[k, 1:]).numeric.any()
    reading.skipped += block.body.lines[skip].tolist()
    return np.flatnonzero(~skip)


def _without_row_names(block: Block) -> Block:
    """R writes its row names under no header, which shifts every name one column left."""
    cells = block.body.cells
    counted = [text_of(x) for x in cells[:3, 0]] == ["1", "2", "3"]
    if counted and block.names[0] and not block.names[-1] and (cells[:3, -1] != "").all():
        return replace(block, names=["", *block.names[:-1]])
    return block


def _refuse_strays(block: Block, rows: Array, columns: list[int]) -> None:
    for k in columns:
        if not block.names[k] and (stray := Numbers(block.body.cells[rows, k]).numeric).any():
            raise DataError(
                f"Row {block.body.lines[rows[np.argmax(stray)]]} has a figure under no header. "
                "Head that column, or remove it. Amounts that hold the separator need quotes."
            )


@dataclass(frozen=True)
class _Columns:
    """The place of each column that is read."""

    keys: list[int]
    origin: int
    time: int
    kind: str  #: of `time`: "dev" or "valuation"
    value: int
    exposure: int | None
    claim: list[int]

    @property
    def amounts(self) -> list[int]:
        return [self.value, *([] if self.exposure is None else [self.exposure])]

    def others(self, block: Block) -> list[int]:
        taken = (self.origin, self.time, *self.keys, *self.amounts)
        return [k for k in range(len(block.names)) if k not in taken]


def _find_cells(block: Block, reading: Reading) -> tuple[_Columns, Array, list[pd.Categorical]]:
    """The columns, the rows that hold data, and the labels of every row's origin and time."""
    options, keys = reading.options, [block.column(name, "by") for name in reading.by]
    origin, time, kind = _key_columns(block, reading, keys)
    labels = [coded_labels(block.body.cells[:, k]) for k in (origin, time)]
    if len(rows := _data_rows(block, reading, (origin, time), labels)) == 0:
        raise DataError(f"No amounts stand below the header in row {block.line}.")
    named = block.column(options["value"], "value") if options["value"] is not None else None
    exposure = reading.exposure_column(block)
    exposure = None if exposure == named else exposure
    claim = _claim_column(block, reading, [*keys, origin, time])
    taken = [*keys, origin, time, *([] if exposure is None else [exposure]), *claim]
    value = _value_column(block, reading, taken, rows)
    return _Columns(keys, origin, time, kind, value, exposure, claim), rows, labels


def _frame(
    block: Block, reading: Reading, found: _Columns, rows: Array, labels: list[pd.Categorical]
) -> pd.DataFrame:
    """The origin, the time and the amounts, by row of the file."""
    others = found.others(block)
    _refuse_strays(block, rows, [k for k in others if k > found.value])
    hints = [k for k in others if not role(block.names[k])]
    numbers = reading.amounts(block, rows, found.amounts, hints)
    names = [block.names[k] or f"no. {k + 1}" for k in (found.origin, found.time, *found.amounts)]
    if len(set(names)) < len(names):
        raise DataError(f"The columns {listed(names)} must all differ. Check their names.")
    data = [x[rows].set_categories(x.categories.drop("", errors="ignore")) for x in labels]
    frame = pd.DataFrame(dict(zip(names, [*data, *numbers.T], strict=True)))
    return frame.set_axis(pd.Index(block.body.lines[rows]))


def _cell_builder(
    block: Block, reading: Reading, found: _Columns, rows: Array, frame: pd.DataFrame
) -> Callable[[pd.DataFrame], ProvisionalGrid]:
    """For rows that are cells, or claims' amounts to date. The claims join the `frame`."""
    names, claim = list(frame), block.names[found.claim[0]] if found.claim else None
    _doubt_payments(reading, names, block.title)
    if claim is not None and claim not in frame:
        ids = block.body.cells[rows, found.claim[0]]
        frame[claim] = np.where(ids == "", None, ids)
    return partial(
        build.from_long,
        options=reading.settled,
        origin=names[0],
        value=names[2],
        dev=names[1] if found.kind == "dev" else None,
        valuation=None if found.kind == "dev" else names[1],
        exposure=None if found.exposure is None else names[3],
        claim=None if reading.options["claim"] is None else claim,
    )


def parse_long(block: Block, reading: Reading) -> Parsed:
    """Read a long table, or transactions."""
    if reading.options["transpose"]:
        raise DataError("The table is long, so it can't be transposed. Leave out transpose=.")
    if len(block.body.cells) == 0:
        raise DataError(f"No amounts stand below the header in row {block.line}.")
    block = _without_row_names(block)
    found, rows, labels = _find_cells(block, reading)
    frame, others = _frame(block, reading, found, rows, labels), found.others(block)
    reading.settle_kind(frame.columns[2], block.title)
    segments, rest = keys_of(block, rows, found.keys, reading), unread(block, rows, others)
    exposure, claims = found.exposure, unread(block, rows, found.claim)
    if transactions := payments.are_transactions(reading, frame, found.kind, claims):
        if exposure is not None and reading.options["exposure"] is None:
            reading.warn(
                f"Column {frame.columns[3]!r} is not used. If it repeats each origin's whole "
                f"exposure, pass exposure={frame.columns[3]!r}, and otherwise exposure=False."
            )
            others, exposure = [*others, exposure], None
        draft_of, rest = payments.builder(reading, frame, segments, rest), rest.iloc[:, :0]
    else:
        draft_of = _cell_builder(block, reading, found, rows, frame)
    reading.facts["layout"] = "transactions" if transactions else "long"
    roles = {"origin": found.origin, found.kind: found.time, "value": found.value}
    reading.record_columns(block, {**roles, "exposure": exposure}, others)
    return Parsed(frame, segments, rest, draft_of, transactions)


def _doubt_payments(reading: Reading, names: list[str], title: str) -> None:
    unsaid = (
        reading.options["cumulative"] is None and says_cumulative(f"{names[2]} {title}") is None
    )
    if role(names[1]) == "payment" and unsaid:
        reading.warn(
            f"The amounts are read as cumulative, though {names[1]!r} suggests each period's "
            "payments. Pass cumulative=False, or cumulative=True to confirm."
        )
