"""Tables with one row per origin."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.findings import Parsed, Reading, keys_of, labels_of, unread
from glmreserve.io.locate import Block, is_origin, text_of
from glmreserve.io.numbers import Numbers
from glmreserve.io.sheet import Sheet
from glmreserve.triangle.building import tables as build
from glmreserve.triangle.building.provisional import ProvisionalGrid
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.periods import is_period
from glmreserve.triangle.vocabulary import mentions, period_header, role


def _transposed(block: Block) -> Block:
    body, side = block.body, block.periods[0] - 1
    rows = np.flatnonzero(Numbers(body.cells[:, block.periods]).numeric.any(axis=1))
    names = ["", *map(period_header, labels_of(body.cells[rows, side]))]
    periods = [k for k, x in enumerate(names) if not role(x) and (parse_age(x) or is_period(x))]
    if not periods:
        raise DataError("The rows aren't headed by ages or valuations. Number them 1, 2, ...")
    cells = np.vstack([np.array(block.names, dtype=object), body.cells[rows]]).T[side + 1 :]
    turned = Sheet(
        cells, np.arange(len(cells)) + side + 2, np.arange(len(names)), body.facts, body.sep
    )
    return replace(block, names=names, body=turned, periods=periods)


def _origin_column(block: Block, reading: Reading, taken: list[int], rows: Array) -> int:
    if reading.options["origin"] is not None:
        return block.column(reading.options["origin"], "origin")
    left = [k for k in range(block.periods[0]) if k not in taken]
    named = [k for k in block.with_role("origin") if k not in taken]
    named = [k for k in named if k in left] or named  # another table's may stand to the right
    left = [k for k in left if not mentions(block.names[k], "segment")] or left
    dated = [
        k for k in left if np.mean([*map(is_period, labels_of(block.body.cells[rows, k])), 0]) > 0.4
    ]
    headed = [k for k in left if block.names[k] and role(block.names[k]) != "key"]
    found = block.one_of(named or dated or headed or left[-1:], "the origin", "origin")
    if found is None:
        raise DataError("No column of origins stands before the amounts. Add one.")
    return found


def _adds_up(line: Array, rest: Array) -> bool:
    """Whether an unlabelled row or column holds the sums of the `rest`, or its latest values."""
    latest = pd.DataFrame(rest).ffill().to_numpy()[-1]
    known = np.isfinite(line)
    return any(
        np.allclose(line[known], x[known], rtol=1e-3, atol=0) for x in (np.nansum(rest, 0), latest)
    )


def _data_rows(block: Block, reading: Reading, labels: Array, counts: Array) -> Array:
    """The rows that hold an origin, or that are too like one to be passed over."""
    lines, summary = block.body.lines, np.array([role(x) == "summary" for x in labels], dtype=bool)
    origin = np.array([is_origin(x) for x in labels], dtype=bool)
    # "Current year" over a single amount is the newest origin, and no summary.
    summary &= ~((counts == 1) & [mentions(x, "latest") for x in labels])
    amounts = counts > 0
    if origin[amounts].sum() * 2 < (amounts & ~summary).sum():  # origins named in words
        if years := [x for x in labels[amounts & origin] if is_period(x)]:
            raise DataError(
                f"The origins mix periods such as {years[0]} with other labels. Give each row one "
                "whole label, such as 2019Q3, and remove subtotals."
            )
        origin = amounts & ~summary & (labels != "")
    elif (prior := amounts & [mentions(x, "prior") for x in labels]).any():
        summary |= prior
        reading.warn(
            f"The row {labels[prior][0]!r} holds several origins and is not used, so they get no "
            "reserve. Reserve for them separately."
        )
    rows: list[int] = []
    seen, ended, ignored = set(), False, []
    for k in range(len(labels)):
        apart = bool(rows) and (lines[k] > lines[rows[-1]] + 1)
        ended |= apart and labels[k] in seen and not reading.by
        last = not (origin & amounts)[k:].any()
        if summary[k] or not (amounts[k] or origin[k]) or (last and apart and not amounts[k]):
            reading.skipped.append(int(lines[k]))
        elif ended or (apart and last):
            ignored.append(int(lines[k]))
        else:
            rows.append(k)
            seen.add(labels[k])
    if ignored:
        reading.skipped += ignored
        reading.warn(
            f"The figures in row {listed(ignored)} stand apart below the table, and are not used. "
            "If they belong to it, label them like the other origins."
        )
    return np.array(rows, dtype=int)


def _other_columns(
    block: Block, reading: Reading, rows: Array, others: list[int], values: Array
) -> None:
    """Refuse figures that could be development, and warn of any that aren't understood."""
    ages = [age[0] for k in block.periods[:2] if (age := parse_age(block.names[k]))]
    # Ages that start late leave room for a first one whose header is damaged.
    first = block.periods[0] - 2 * (len(ages) == 2 and 0 < 2 * (ages[1] - ages[0]) <= ages[0])
    for k in others:
        name, numbers = block.names[k], Numbers(block.body.cells[rows, k])
        counter = (
            np.abs(np.diff(pd.to_numeric(block.body.cells[rows, k], errors="coerce"))) == 1
        ).all()
        known = role(name) or mentions(name, "outstanding") or mentions(name, "segment")
        if known or not numbers.numeric.any() or (counter and not name):
            continue
        if not name and k > block.periods[-1] and (numbers.numeric | numbers.empty).all():
            mark = "," if reading.facts.get("decimal mark") == "comma" else "."
            if numbers.numeric.all() and _adds_up(numbers.values(mark, str), values.T):
                continue
        if (
            k > block.periods[-1]
            and block.body.apart(block.periods[-1], k)
            and not name[:1].isalpha()
        ):
            reading.warn(
                f"The figures in column no. {block.body.places[k]} stand apart beside the table, "
                "and are not used. If they are development, head them with an age."
            )
            continue
        if not name or first < k < block.periods[-1]:
            line = block.body.lines[rows[np.argmax(numbers.numeric)]]
            raise DataError(
                f"Row {line} has a figure under {repr(name) if name else 'no header'}, which is "
                "no age. Head that column, or remove it. Amounts that hold the separator need "
                "quotes."
            )
        reading.warn(
            f"Column {name!r} is not used. If it is development, head it with an age. If it is a "
            "volume, name it in exposure=."
        )


def _own_exposure(
    block: Block, reading: Reading, exposure: int | None, rows: Array, origins: Array
) -> int | None:
    """The exposure column, unless it is of a table to the right that lists other origins."""
    for k in block.with_role("origin", "period"):
        theirs = labels_of(block.body.cells[rows, k])
        if exposure is not None and block.periods[-1] < k < exposure and (theirs != origins).any():
            reading.warn(
                f"Column {block.names[exposure]!r} is not used, as its rows are of other origins "
                "than the triangle's. Line them up. In Python, exposure= takes a Series too."
            )
            return None
    return exposure


def _heads(block: Block) -> list[str]:
    """The labels of the development periods."""
    periods, names = block.periods, block.names
    heads = labels_of(np.array(names, dtype=object)[periods]).tolist()
    if twice := [x for x in dict.fromkeys(heads) if heads.count(x) > 1]:
        raise DataError(
            f"The development label {listed(twice)} stands twice in row {block.line}. Correct "
            "that. Tables that stand side by side need an empty column between them."
        )
    return heads


def _origin_labels(block: Block, reading: Reading, origin: int) -> Array:
    """Of every row. A "Total" in the first column stands for a blank one."""
    cells, names, options = block.body.cells, block.names, reading.options
    labels = labels_of(cells[:, origin])
    first = np.array([text_of(x) for x in cells[:, 0]], dtype=object)
    labels = np.where(
        [x == "" and role(y) == "summary" for x, y in zip(labels, first, strict=True)],
        first,
        labels,
    )
    dated = any(map(is_period, labels))
    if role(names[origin]) == "dev" and not dated and options["transpose"] is None:
        raise DataError(
            f"The table looks transposed: its rows are headed {names[origin]!r}. Pass "
            "transpose=True, or transpose=False if the rows are origins."
        )
    return labels


def _labelled_rows(
    block: Block, reading: Reading, labels: Array, rows: Array, values: Array
) -> tuple[Array, Array]:
    """Without a last row of sums. Any other row without an origin is refused."""
    if len(rows) > 2 and not labels[rows[-1]] and _adds_up(values[-1], values[:-1]):
        reading.skipped.append(int(block.body.lines[rows[-1]]))
        rows, values = rows[:-1], values[:-1]
    if (blank := labels[rows] == "").any():
        raise DataError(
            f"Row {listed(block.body.lines[rows[blank]])} has amounts and no origin. Label it, "
            "or remove it."
        )
    return rows, values


def _draft(
    reading: Reading, heads: list[str], priced: bool, frame: pd.DataFrame
) -> ProvisionalGrid:
    if frame.index.has_duplicates:
        raise DataError(
            f"Origin {listed(frame.index[frame.index.duplicated()].unique())} stands more than "
            "once. Remove the repeats. For several segments, give each row its segment's name "
            "in a column, and read a Portfolio with by=."
        )
    known = frame.iloc[:, : len(heads)].notna().sum(axis=1).to_numpy()
    if known[0] < known[-1] and (np.diff(known) >= 0).all():
        frame = frame.iloc[::-1]  # newest first, which labels in words wouldn't show
    return build.from_wide(
        frame.iloc[:, : len(heads)].set_axis(heads, axis=1),
        frame.iloc[:, -1].to_numpy() if priced else None,
        reading.settled,
    )


def parse_wide(block: Block, reading: Reading) -> Parsed:
    """Read a wide table."""
    options = reading.options
    if unfit := [
        name for name in ("value", "dev", "valuation", "claim") if options[name] is not None
    ]:
        raise DataError(
            f"The table is wide, so it has no column for {unfit[0]}=. Leave that out, or pass "
            'layout="long".'
        )
    block = _transposed(block) if options["transpose"] else block
    cells, periods, names = block.body.cells, block.periods, block.names
    heads = _heads(block)
    keys = [block.column(name, "by") for name in reading.by]
    exposure = reading.exposure_column(block)
    counts = Numbers(cells[:, periods]).numeric.sum(axis=1)
    origin = _origin_column(block, reading, [*keys, *block.with_role("exposure")], counts > 0)
    labels = _origin_labels(block, reading, origin)
    rows = _data_rows(block, reading, labels, counts)
    if len(rows) == 0:
        raise DataError(f"No amounts stand below the header in row {block.line}.")
    exposure = _own_exposure(block, reading, exposure, rows, labels[rows])
    columns = [*periods, *([] if exposure is None else [exposure])]
    others = [
        k
        for k in range(len(names))
        if k not in (origin, *keys, *columns) and (cells[rows, k] != "").any()
    ]
    values = reading.amounts(block, rows, columns, others)
    rows, values = _labelled_rows(block, reading, labels, rows, values)
    _other_columns(block, reading, rows, others, values[:, : len(periods)])
    reading.settle_kind(block.title, names[origin])
    reading.facts["layout"] = "wide, transposed" if options["transpose"] else "wide"
    reading.record_columns(block, {"origin": origin, "exposure": exposure}, others)
    draft_of = partial(_draft, reading, heads, exposure is not None)
    frame = pd.DataFrame(values, pd.Index(labels[rows], dtype=object, name=names[origin]))
    left = unread(block, rows, [k for k in others if k < periods[0]]).replace("", None).ffill()
    return Parsed(frame, keys_of(block, rows, keys, reading), left, draft_of)
