"""Long tables whose rows are single payments: telling them from snapshots, and their valuation."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.findings import Reading
from glmreserve.triangle.building.provisional import ProvisionalGrid
from glmreserve.triangle.building.transactions import Payments
from glmreserve.triangle.building.valuations import closing_months
from glmreserve.triangle.time.periods import Periods, parse_periods
from glmreserve.triangle.vocabulary import mentions, role, says_cumulative

_DATES, _ROWS = 2000, 100_000  # that are looked at


def _readings(
    column: pd.Series, dayfirst: bool | None, most: int | None = None
) -> dict[bool, Periods]:
    """The distinct dates, in each order of day and month that the option and the labels allow."""
    labels = column.dropna().unique().tolist()[:most]
    orders = [x for x in (True, False) if dayfirst in (x, None)]
    return {x: dates for x in orders if (dates := parse_periods(labels, x, one_a_month=False))}


def _scattered(dates: Periods) -> bool:
    """Whether dates are those of events, and not the starts or the ends of periods."""
    if dates.day is None:
        return False
    alike = (dates.day >= 28).all() or np.ptp(dates.day) == 0
    return len(set(dates.month)) < len(dates.month) or not alike


def _rise(frame: pd.DataFrame, months: pd.Series, ids: Array | None) -> bool:
    """Whether each origin's or claim's amounts stand once a date, and all but never fall."""
    owner = frame.iloc[:, 0].to_numpy() if ids is None else ids[: len(frame)]
    table = pd.DataFrame({"owner": owner, "month": months, "amount": frame.iloc[:, 2]}).dropna()
    steps = table.sort_values("month").groupby("owner", observed=True)["amount"].diff().dropna()
    once = not table.duplicated(["owner", "month"]).any()
    return bool(once and (steps > 0).any() and (steps < 0).mean() <= 0.1)


def _are_closes(reading: Reading, frame: pd.DataFrame, dates: Periods, ids: Array | None) -> bool:
    """Whether scattered dates are those on which the books were closed, as last Fridays are."""
    time, months = frame.columns[1], closing_months(dates)
    if len(set(months)) < len(months) or role(time) == "payment":
        return False
    if reading.options["cumulative"] or says_cumulative(frame.columns[2]):
        return True
    if role(time) == "valuation":
        return reading.cumulative
    by_label = dict(zip(frame[time].dropna().unique(), months, strict=False))
    if not reading.cumulative or not _rise(frame, frame[time].astype(object).map(by_label), ids):
        return False
    reading.warn(
        f"The amounts rise from one date in {time!r} to the next, so they are read as amounts to "
        'date. Pass layout="transactions" if they are payments, or cumulative=True to confirm.'
    )
    return True


def are_transactions(
    reading: Reading, frame: pd.DataFrame, kind: str, claims: pd.DataFrame
) -> bool:
    """Whether the rows of origin, time and amount are payments. `claims` has one column or none."""
    options, (origin, time, value) = reading.options, frame.columns[:3]
    claim, ids = next(((name, x.to_numpy()) for name, x in claims.items()), (origin, None))
    if options["layout"] == "transactions" and kind == "dev":
        raise DataError('Transactions need a date each, and no age. Pass layout="long".')
    if options["layout"] is not None or kind == "dev" or options["claim"] is not None:
        return options["layout"] == "transactions"
    frame = frame.iloc[:_ROWS]
    began, valued = (
        _readings(frame[x], options["dayfirst"], _DATES).values() for x in (origin, time)
    )
    scattered = [bool(dates) and all(map(_scattered, dates)) for dates in (began, valued)]
    if scattered[1] and any(_are_closes(reading, frame, dates, ids) for dates in valued):
        scattered[1] = False
    to_date = options["cumulative"] or (reading.cumulative and says_cumulative(value))
    if to_date and not scattered[1] and (ids is not None or not scattered[0]):
        return False
    if scattered[0] and reading.cumulative and not (scattered[1] or role(time) == "payment"):
        raise DataError(
            f"Column {origin!r} holds the dates of single claims, and {time!r} regular valuations, "
            'so the rows could be payments or amounts to date. Pass layout="transactions" for '
            f"payments. For amounts to date, name the claims' column, as in claim={claim!r}."
        )
    first = next(iter(frame[time].dropna()), "")
    return any(scattered) or (role(time) == "payment" and not (first.isdigit() and len(first) < 5))


def _whole_file(reading: Reading, frame: pd.DataFrame, keys: pd.DataFrame) -> Payments:
    """The payments of all segments that can be read, which together tell the dates."""
    options, columns = (
        reading.settled,
        dict(zip(("origin", "valuation", "value"), frame, strict=False)),
    )
    try:
        return Payments.of(frame, options, **columns)
    except DataError:
        if keys.empty:
            raise
        sound = []
        for rows in keys.astype(str).groupby(list(keys.columns)).indices.values():
            with suppress(DataError):
                Payments.of(frame.take(rows), options, **columns)
                sound.append(rows)
        if not sound:
            raise
        return Payments.of(frame.take(np.concatenate(sound)), options, **columns)


def builder(
    reading: Reading, frame: pd.DataFrame, keys: pd.DataFrame, others: pd.DataFrame
) -> Callable[[pd.DataFrame], ProvisionalGrid]:
    """What turns some of the rows into a grid, at the valuation of the whole file."""
    origin, time, value = frame.columns[:3]
    if reading.options["cumulative"] or (reading.cumulative and says_cumulative(value)):
        raise DataError(
            f"Column {value!r} holds amounts to date for single claims, which can't be summed as "
            'payments. Name the claims\' column with claim=, and pass layout="long". If they are '
            "payments, pass cumulative=False."
        )
    reading.cumulative, reading.facts["amounts"] = False, "payments"
    for name, column in others.items():
        if (mentions(name, "kind") or mentions(name, "segment")) and len(
            kinds := column.unique()
        ) > 1:
            reading.warn(
                f"The amounts of every {name!r} ({listed(kinds)}) are added together. To keep them "
                f"apart, read them with Portfolio.from_file and by={name!r}."
            )
    whole = _whole_file(reading, frame, keys).dated(strict=True)
    reading.facts["valuation"] = str(whole.options.as_of)
    reading.notes += whole.notes
    column = frame.columns[3] if isinstance(reading.options["exposure"], str) else None

    def drafted(payments: Payments, rows: pd.DataFrame) -> ProvisionalGrid:
        return payments.draft(reading.given_exposure, None if column is None else rows[column])

    if keys.empty:
        return partial(drafted, whole)
    began, paid = (_readings(frame[x], whole.options.dayfirst).keys() for x in (origin, time))
    orders = began & paid
    options = replace(whole.options, dayfirst=orders.pop()) if len(orders) == 1 else whole.options

    def draft_of(rows: pd.DataFrame) -> ProvisionalGrid:
        return drafted(Payments.of(rows, options, origin=origin, valuation=time, value=value), rows)

    return draft_of
