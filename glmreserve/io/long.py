"""Tables with one row per cell, or one per payment."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.locate import Block, is_origin, text_of
from glmreserve.io.numbers import Numbers
from glmreserve.io.reading import Parsed, Reading, coded_labels, keys_of, labels_of
from glmreserve.io.vocabulary import mentions, role, says_cumulative
from glmreserve.triangle import build
from glmreserve.triangle.periods import Periods, is_period, parse_periods

_SAMPLE = 2000


def _holds_periods(block: Block, column: int) -> bool:
    labels = labels_of(block.body.cells[:50, column])
    return sum(map(is_period, labels)) > len(labels) / 2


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
        return [k for k in block.with_role(*roles) if k not in (*taken, *given.values())]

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
        if k not in taken and name and role(name) in (None, "summary"):
            numbers = Numbers(block.body.cells[rows[:_SAMPLE], k])
            if numbers.numeric.sum() > (~numbers.empty).sum() / 2:
                found.append(k)
    column = block.one_of(found, "the amounts", "value")
    if column is None:
        raise DataError(
            f"No column holds amounts. Choose from {listed(block.names, 20)} with value=."
        )
    return column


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


def _date_readings(labels: list[str], dayfirst: bool | None) -> dict[bool, Periods]:
    """The dates in each order of day and month that the option and the labels allow."""
    orders = [x for x in (True, False) if dayfirst in (x, None)]
    return {x: dates for x in orders if (dates := parse_periods(labels, x, one_a_month=False))}


def _scattered(labels: Array, dayfirst: bool | None) -> bool:
    """Whether labels are dates of events, and not the starts or the ends of periods."""
    found = pd.unique(labels)[:_SAMPLE].tolist()
    readings = _date_readings(found, dayfirst).values()

    def irregular(dates: Periods) -> bool:
        if dates.day is None:
            return False
        ends = (dates.day >= 28).all()
        return len(set(dates.month)) < len(found) or not (ends or np.ptp(dates.day) == 0)

    return bool(readings) and all(map(irregular, readings))


def _are_transactions(reading: Reading, frame: pd.DataFrame, kind: str) -> bool:
    options, (origin, time) = reading.options, frame.columns[:2]
    if options["layout"] is not None or kind == "dev":
        return options["layout"] == "transactions"
    scattered = [_scattered(frame[x].to_numpy(), options["dayfirst"]) for x in (origin, time)]
    paid = role(time) == "payment" and not frame[time].iloc[0].isdigit()
    unclear = reading.cumulative and not (
        options["cumulative"] or says_cumulative(frame.columns[2])
    )
    if scattered[0] and unclear and not (scattered[1] or role(time) == "payment"):
        raise DataError(
            f"Column {origin!r} holds the dates of single claims, and {time!r} regular valuations, "
            'so the rows could be payments or amounts to date. Pass layout="transactions" for '
            'payments. For amounts to date, give origins as periods and pass duplicates="sum".'
        )
    return any(scattered) or (paid and not says_cumulative(frame.columns[2]))


def _transaction_notes(block: Block, reading: Reading, rows: Array, others: list[int]) -> None:
    for k in others:
        if (
            mentions(block.names[k], "kind")
            and len(kinds := pd.unique(block.body.cells[rows, k])) > 1
        ):
            reading.warn(
                f"The amounts of every {block.names[k]!r} ({listed(kinds)}) are added together. To "
                "keep them apart, read a Portfolio by that column."
            )


def _last_payments(frame: pd.DataFrame, dayfirst: bool | None) -> dict[bool, int]:
    """The month of the last payment, in each order of day and month that fits both columns."""
    began, paid = (
        _date_readings(frame.iloc[:, k].dropna().unique().tolist(), dayfirst) for k in (0, 1)
    )
    return {first: int(paid[first].last.max()) for first in paid if first in began}


def parse_long(block: Block, reading: Reading) -> Parsed:
    """Read a long table, or transactions."""
    options, cells = reading.options, block.body.cells
    if options["transpose"]:
        raise DataError("The table is long, so it can't be transposed. Leave out transpose=.")
    if len(cells) == 0:
        raise DataError(f"No amounts stand below the header in row {block.line}.")
    counter = [text_of(x) for x in cells[:3, 0]]
    if (
        not block.names[-1]
        and block.names[0]
        and counter == ["1", "2", "3"]
        and (cells[:3, -1] != "").all()
    ):
        block = replace(block, names=["", *block.names[:-1]])  # R's row names have no header
    keys = [block.column(name, "by") for name in reading.by]
    origin, time, kind = _key_columns(block, reading, keys)
    labels = [coded_labels(cells[:, k]) for k in (origin, time)]
    rows = _data_rows(block, reading, (origin, time), labels)
    if len(rows) == 0:
        raise DataError(f"No amounts stand below the header in row {block.line}.")
    named = block.column(options["value"], "value") if options["value"] is not None else None
    exposure = reading.exposure_column(block)
    exposure = None if exposure == named else exposure
    volumes = [] if exposure is None else [exposure]
    value = _value_column(block, reading, [*keys, origin, time, *volumes], rows)
    columns = [value, *volumes]
    others = [k for k in range(len(block.names)) if k not in (origin, time, *keys, *columns)]
    for k in others:
        if k > value and not block.names[k] and (stray := Numbers(cells[rows, k]).numeric).any():
            raise DataError(
                f"Row {block.body.lines[rows[np.argmax(stray)]]} has a figure under no header. "
                "Head that column, or remove it. Amounts that hold the separator need quotes."
            )
    numbers = reading.amounts(block, rows, columns, [k for k in others if not role(block.names[k])])
    names = [block.names[k] or f"no. {k + 1}" for k in (origin, time, *columns)]
    if len(set(names)) < len(names):
        raise DataError(f"The columns {listed(names)} must all differ. Check their names.")
    data = [x[rows].set_categories(x.categories.drop("", errors="ignore")) for x in labels]
    frame = pd.DataFrame(dict(zip(names, [*data, *numbers.T], strict=True)))
    frame.index = pd.Index(block.body.lines[rows])
    reading.settle_kind(names[2], block.title)
    transactions = _are_transactions(reading, frame.iloc[:100_000].dropna(subset=names[:2]), kind)
    last = None
    shared = {name: options[name] for name in ("grain", "dev_grain", "dayfirst")}
    shared |= {"origin": names[0], "value": names[2]}
    if transactions:
        if kind == "dev":
            raise DataError('Transactions need a date each, and no age. Pass layout="long".')
        if options["cumulative"] or (reading.cumulative and says_cumulative(names[2])):
            raise DataError(
                f"Column {names[2]!r} holds amounts to date for single claims, which can't be "
                "summed as payments. Give the payments, or give every claim at every valuation, "
                'with origins as periods and duplicates="sum". If they are payments, pass '
                "cumulative=False."
            )
        reading.cumulative, reading.facts["amounts"] = False, "payments"
        _transaction_notes(block, reading, rows, others)
        if exposure is not None:
            reading.warn(
                f"Column {names[3]!r} is not used, as transactions give no exposure by origin. "
                "Pass exposure= a Series, or exposure=False."
            )
            others, exposure = [*others, exposure], None
        shared["grain"] = shared["grain"] or "Y"
        ends = _last_payments(frame, options["dayfirst"])
        last = max(ends.values(), default=None)
        if reading.by:  # the whole file tells the order of its dates, and when it ends
            shared |= {"until": last} | ({"dayfirst": next(iter(ends))} if len(ends) == 1 else {})
        grid_of = partial(build.from_transactions, valuation=names[1], exposure=None, **shared)
    else:
        if (
            role(names[1]) == "payment"
            and options["cumulative"] is None
            and says_cumulative(f"{names[2]} {block.title}") is None
        ):
            reading.warn(
                f"The amounts are read as cumulative, though {names[1]!r} suggests each period's "
                "payments. Pass cumulative=False, or cumulative=True to confirm."
            )
        grid_of = partial(
            build.from_long,
            dev=names[1] if kind == "dev" else None,
            valuation=None if kind == "dev" else names[1],
            exposure=None if exposure is None else names[3],
            cumulative=reading.cumulative,
            duplicates=options["duplicates"],
            **shared,
        )
    reading.facts["layout"] = "transactions" if transactions else "long"
    reading.record_columns(
        block, {"origin": origin, kind: time, "value": value, "exposure": exposure}, others
    )
    return Parsed(frame, keys_of(block, rows, keys, reading), grid_of, transactions, last)
