"""Telling whether a long table's rows are snapshots of amounts to date, or single payments."""

import numpy as np
import pandas as pd

from glmreserve.errors import DataError
from glmreserve.io.long_columns import TimeKind
from glmreserve.io.reading import Reading
from glmreserve.notes import Option, say
from glmreserve.triangle.building.valuations import closing_months
from glmreserve.triangle.time.periods import Periods, parse_periods
from glmreserve.triangle.vocabulary import role, says_cumulative

# The layout is judged by so many rows and distinct dates, so that a large file stays quick.
_SAMPLE_ROWS = 100_000
_SAMPLE_DATES = 2000
# No month ends before this day.
_EARLIEST_MONTH_END = 28
# Recoveries make a few steps of amounts to date fall. Of payments, about half would.
_MOST_FALLING_SHARE = 0.1
# A longer number than a year is a date or a month, such as 202403.
_DIGITS_OF_YEAR = 4


def are_transactions(
    reading: Reading, frame: pd.DataFrame, time_kind: TimeKind, claims: pd.Series | None
) -> bool:
    """Tell whether rows of origin, time and amount are payments, of the `claims` if known."""
    layout = reading.options["layout"]
    if layout == "transactions" and time_kind == "dev":
        raise DataError(
            say("Transactions need a date each, and no age. Pass {layout}.", layout="long")
        )
    if layout is not None or time_kind == "dev" or reading.options["claim"] is not None:
        return layout == "transactions"
    return _look_like_transactions(reading, frame.iloc[:_SAMPLE_ROWS], claims)


def _look_like_transactions(
    reading: Reading, frame: pd.DataFrame, claims: pd.Series | None
) -> bool:
    """Judge by the dates, the headers and the amounts whether rows are payments."""
    origin, time, value = frame.columns[:3]
    dayfirst = reading.options["dayfirst"]
    origin_dates = list(dates_by_order(frame[origin], dayfirst, _SAMPLE_DATES).values())
    time_dates = list(dates_by_order(frame[time], dayfirst, _SAMPLE_DATES).values())
    origins_are_events = _are_events(origin_dates)
    times_are_events = _are_events(time_dates) and not any(
        _are_closing_dates(reading, frame, dates, claims) for dates in time_dates
    )
    if times_are_events:
        return True
    if says_amounts_to_date(reading, value) and (claims is not None or not origins_are_events):
        return False
    if role(time) == "payment":
        first_time = next(iter(frame[time].dropna()), "")
        by_year = first_time.isdigit() and len(first_time) <= _DIGITS_OF_YEAR
        return origins_are_events or not by_year
    if origins_are_events and reading.cumulative:
        raise DataError(
            f"Column {origin!r} holds the dates of single claims, and {time!r} regular valuations, "
            "so the rows could be payments or amounts to date.",
            say("Pass {layout} for payments.", layout="transactions"),
            say(
                "For amounts to date, name the claims' column, as in {claim!r}.",
                claim=origin if claims is None else claims.name,
            ),
        )
    return origins_are_events


def says_amounts_to_date(reading: Reading, header: str) -> bool:
    """Tell whether the user or the amounts' header says outright that they are cumulative."""
    return bool(reading.options["cumulative"] or (reading.cumulative and says_cumulative(header)))


def dates_by_order(
    column: pd.Series, dayfirst: bool | None, most: int | None = None
) -> dict[bool, Periods]:
    """Parse a column's distinct dates with each value of `dayfirst` that is allowed and fits."""
    labels = column.dropna().unique().tolist()[:most]
    parsed: dict[bool, Periods] = {}
    if not labels:
        return parsed
    for order in (True, False):
        if dayfirst not in (order, None):
            continue
        if dates := parse_periods(labels, order, one_a_month=False):
            parsed[order] = dates
    return parsed


def _are_events(readings: list[Periods]) -> bool:
    """Tell whether a column holds dates, and they are scattered however they are read."""
    return bool(readings) and all(map(_are_scattered, readings))


def _are_scattered(dates: Periods) -> bool:
    """Tell whether distinct dates fall as events do, and not on the starts or ends of periods."""
    if dates.day is None:
        return False
    several_in_a_month = len(set(dates.month)) < len(dates.month)
    on_regular_day = (dates.day >= _EARLIEST_MONTH_END).all() or np.ptp(dates.day) == 0
    return several_in_a_month or not on_regular_day


def _are_closing_dates(
    reading: Reading, frame: pd.DataFrame, dates: Periods, claims: pd.Series | None
) -> bool:
    """Tell whether scattered dates are those on which the books closed, as last Fridays are."""
    time, value = frame.columns[1:3]
    months = closing_months(dates)
    if len(set(months)) < len(months) or role(time) == "payment":
        return False
    if reading.options["cumulative"] or says_cumulative(value):
        return True
    if role(time) == "valuation" or not reading.cumulative:
        return reading.cumulative
    month_by_label = dict(zip(frame[time].dropna().unique(), months, strict=False))
    if not _amounts_rise(frame, frame[time].astype(object).map(month_by_label), claims):
        return False
    reading.warn(
        f"The amounts rise from one date in {time!r} to the next, so they are read as amounts to "
        "date.",
        say(
            "Pass {} if they are payments, or {} to confirm.",
            Option("layout", "transactions"),
            Option("cumulative", True),
        ),
    )
    return True


def _amounts_rise(frame: pd.DataFrame, months: pd.Series, claims: pd.Series | None) -> bool:
    """Tell whether each claim, or else each origin, has one amount a month that seldom falls."""
    owners = frame.iloc[:, 0] if claims is None else claims.iloc[: len(frame)]
    columns = {"owner": owners.to_numpy(), "month": months, "amount": frame.iloc[:, 2]}
    table = pd.DataFrame(columns).dropna()
    if table.duplicated(["owner", "month"]).any():
        return False
    steps = table.sort_values("month").groupby("owner", observed=True)["amount"].diff().dropna()
    return bool((steps > 0).any() and (steps < 0).mean() <= _MOST_FALLING_SHARE)
