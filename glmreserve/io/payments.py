"""Building grids from single payments, with every segment valued at the file's own date."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve.errors import DataError
from glmreserve.io.reading import Reading
from glmreserve.io.snapshots import dates_by_order, says_amounts_to_date
from glmreserve.notes import Call, say
from glmreserve.triangle.building.options import Options
from glmreserve.triangle.building.provisional import ProvisionalGrid
from glmreserve.triangle.building.transactions import Payments
from glmreserve.triangle.vocabulary import mentions


def payment_builder(
    reading: Reading, frame: pd.DataFrame, segments: pd.DataFrame, unread: pd.DataFrame
) -> Callable[[pd.DataFrame], ProvisionalGrid]:
    """Make the function that turns some of the rows into a grid, at the whole file's valuation."""
    value = frame.columns[2]
    if says_amounts_to_date(reading, value):
        raise DataError(
            f"Column {value!r} holds amounts to date for single claims, which can't be summed as "
            "payments.",
            say("Name the claims' column with {claim}, and pass {layout}.", layout="long"),
            say("If they are payments, pass {cumulative}.", cumulative=False),
        )
    reading.cumulative = False
    reading.facts["amounts"] = "payments"
    _warn_of_mixed_rows(reading, unread)
    whole_file = _readable_payments(frame, segments, reading.build_options).dated(strict=True)
    reading.facts["valuation"] = str(whole_file.options.as_of)
    reading.notes += whole_file.notes
    exposure_name = frame.columns[3] if isinstance(reading.options["exposure"], str) else None

    def build(payments: Payments, rows: pd.DataFrame) -> ProvisionalGrid:
        exposures = None if exposure_name is None else rows[exposure_name]
        return payments.draft(reading.given_exposure, exposures)

    if segments.empty:
        return partial(build, whole_file)
    options = _with_order_of_dates(whole_file.options, frame)

    def build_segment(rows: pd.DataFrame) -> ProvisionalGrid:
        return build(_payments(rows, options), rows)

    return build_segment


def _payments(rows: pd.DataFrame, options: Options) -> Payments:
    """Read payments from rows whose first columns are the origin, the date and the amount."""
    origin, time, value = rows.columns[:3]
    return Payments.of(rows, options, origin=origin, valuation=time, value=value)


def _readable_payments(frame: pd.DataFrame, segments: pd.DataFrame, options: Options) -> Payments:
    """Read the payments of all the segments that can be read, which together tell the dates."""
    try:
        return _payments(frame, options)
    except DataError:
        if segments.empty:
            raise
        readable = []
        for rows in segments.astype(str).groupby(list(segments.columns)).indices.values():
            with suppress(DataError):
                _payments(frame.take(rows), options)
                readable.append(rows)
        if not readable:
            raise
        return _payments(frame.take(np.concatenate(readable)), options)


def _with_order_of_dates(options: Options, frame: pd.DataFrame) -> Options:
    """Fix the order of day and month if the whole file shows it, since a segment may not."""
    origin, time = frame.columns[:2]
    origin_orders = dates_by_order(frame[origin], options.dayfirst).keys()
    time_orders = dates_by_order(frame[time], options.dayfirst).keys()
    orders = origin_orders & time_orders
    return replace(options, dayfirst=orders.pop()) if len(orders) == 1 else options


def _warn_of_mixed_rows(reading: Reading, unread: pd.DataFrame) -> None:
    """Warn of each column that names several segments or kinds of amount, which are added up."""
    for name, column in unread.items():
        if not (mentions(name, "kind") or mentions(name, "segment")):
            continue
        distinct = column.unique()
        if len(distinct) > 1:
            reading.warn(
                f"The amounts of every {name!r} ({listed(distinct)}) are added together.",
                say(
                    "To keep them apart, read them with {} {by!r}.",
                    Call("Portfolio.from_file and"),
                    by=name,
                ),
            )
