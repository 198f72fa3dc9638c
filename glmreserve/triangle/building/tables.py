"""Wide tables and long tables to a grid: reading their origins, their ages and their exposure."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import say
from glmreserve.triangle.building import frames
from glmreserve.triangle.building.filling import fill_cells
from glmreserve.triangle.building.options import Options
from glmreserve.triangle.building.provisional import ProvisionalGrid
from glmreserve.triangle.building.snapshots import Claims
from glmreserve.triangle.building.valuations import PlacedCells, place_by_valuation
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.time.axes import Axis, dev_axis, origin_axis
from glmreserve.triangle.time.periods import (
    is_period,
    parse_periods,
    period_label,
    spacing,
    whole_numbers,
)
from glmreserve.triangle.vocabulary import mentions, names_claims, role, says_kind, says_months

_EARLIEST_MONTH_END = 28  # the last day of the shortest month
_ROUNDING = 1e-9  # relative difference within which two exposures are the same figure


def from_wide(data: Any, exposure: Any, options: Options) -> ProvisionalGrid:
    """Read a table with one row per origin, whose columns are headed by ages or valuations."""
    frame, exposure_column = frames.wide_frame(data)
    _check_wide_labels(frame)
    names = list(frame.index)
    headers = list(frame.columns)
    devs = None
    if all(is_period(x) for x in headers):
        full_names = _with_century(names, headers)
        _refuse_transposed(full_names, headers)
        names = full_names
    else:
        devs = dev_axis(headers, in_order=True)
    origins = _origins_of(names, frame.index.name, devs, options, in_order=True)
    amounts = _wide_amounts(frame)

    if exposure is None:
        exposure = exposure_column
    exposures = None
    if exposure is not None:
        exposures = np.full(len(origins.labels), np.nan)
        exposures[origins.positions] = by_label(exposure, frame.index, "exposure", "origin")

    table_rows, cols = np.indices(amounts.shape).reshape(2, -1)
    rows = origins.positions[table_rows]
    values = amounts.ravel()
    cells = _place_cells(origins, rows, devs, headers, cols, values, options)
    kept = cells.kept
    return fill_cells(cells, rows[kept], values[kept], exposures, options, by_age=devs is not None)


def _check_wide_labels(frame: pd.DataFrame) -> None:
    """Refuse an empty table, a label that is missing or repeated, and a long table."""
    if frame.size == 0:
        raise DataError(frames.EMPTY)
    for labels, what in ((frame.index, "origin"), (frame.columns, "development")):
        if labels.to_flat_index().hasnans:
            raise DataError(f"One {what} label is missing. Give each row and column a label.")
        if labels.has_duplicates:
            twice = listed(labels[labels.duplicated()].unique())
            raise DataError(f"The {what} label {twice} stands twice. Remove or sum the repeats.")
    roles = {role(x) for x in frame.columns}
    if "origin" in roles and roles & {"dev", "valuation", "payment"}:
        raise DataError(
            f"The columns {listed(frame.columns)} are those of a long table. Use "
            "Triangle.from_long, or Triangle.from_transactions for payments."
        )


def _refuse_transposed(names: list[Any], headers: list[Any]) -> None:
    """Refuse a table whose columns are headed by periods, if its rows aren't."""
    if any(map(is_period, names)) or parse_periods(names) is not None:
        return
    raise DataError(
        f"The table looks transposed: its columns are {listed(headers, 3)} and its rows "
        f"{listed(names, 3)}.",
        say("Origins go in rows: pass {transpose} for a file, or turn the table.", transpose=True),
    )


def _wide_amounts(frame: pd.DataFrame) -> Array:
    """Convert the cells of a wide table to floats, and refuse any that is no number."""
    amounts, bad = frames.amounts(frame.to_numpy())
    if bad.any():
        i, j = np.argwhere(bad)[0]
        where = f"Origin {label(list(frame.index)[i])}, development {list(frame.columns)[j]}"
        raise frames.not_a_number(where, frame.iat[i, j])
    return amounts


def _with_century(origins: list[Any], valuations: list[Any]) -> list[Any]:
    """Write origins such as 21, 22, ... as full years, if the first valuation is in such a year."""
    numbers = whole_numbers(origins)
    if numbers is None or not 1 < numbers.min() <= numbers.max() < 100:
        return origins
    dates = parse_periods(valuations, dayfirst=True) or parse_periods(valuations, dayfirst=False)
    if dates is None:
        return origins
    century, first_year = divmod(int(dates.month.min()) // 12, 100)
    are_close = np.ptp(numbers) < 2 * len(numbers)
    if are_close and first_year - numbers.min() in (0, 1):
        return (numbers + 100 * century).tolist()
    return origins


def _origins_of(
    names: list[Any], header: Hashable, devs: Axis | None, options: Options, *, in_order: bool
) -> Axis:
    """Make the origin axis, with the header or the ages as a hint of its periods' length."""
    likely = says_months(header or "")
    if likely is None and devs is not None:
        likely = devs.months
    return origin_axis(
        names, options.origin_months, in_order=in_order, dayfirst=options.dayfirst, likely=likely
    )


def _place_cells(
    origins: Axis,
    rows: Array,
    devs: Axis | None,
    labels: list[Any],
    cols: Array,
    values: Array,
    options: Options,
) -> PlacedCells:
    """Place each value by ``labels[cols]``, which are ages on `devs` or else valuations."""
    if devs is None:
        # Spreadsheets often hold zeros for valuations before an origin began.
        has_amount = np.nan_to_num(values) != 0
        return place_by_valuation(origins, rows, labels, cols, has_amount, options)
    devs = replace(devs, positions=devs.positions[cols])
    return PlacedCells(origins, devs, np.ones(len(cols), dtype=bool))


def from_long(
    df: pd.DataFrame,
    options: Options,
    *,
    origin: Hashable,
    value: Hashable,
    dev: Hashable,
    valuation: object,
    exposure: Any,
    claim: Hashable = None,
) -> ProvisionalGrid:
    """Read a table with one row per cell, or per claim and valuation."""
    if (dev is None) == (valuation is None):
        raise DataError(
            say("Give one of {dev} (a column of ages) and {valuation} (dates or years).")
        )
    by_age = dev is not None
    options = replace(options, kind=options.kind or says_kind(value))
    codes, names = frames.labels_in(df, origin, "origin")
    values = frames.numbers_in(df, value, "value")
    if by_age:
        cols, labels = frames.labels_in(df, dev, "dev")
    else:
        cols, labels = frames.labels_in(df, valuation, "valuation")
    if claim is None:
        claim = _column_of_claims(df, taken=(value, dev, exposure))
    if claim is not None:
        codes, names = _loss_dates_as_periods(codes, names, options)

    devs = None
    if by_age:
        _refuse_dates_as_ages(labels, dev)
        devs = dev_axis(labels, in_order=False)
    else:
        names = _with_century(names, labels)
    is_ordered = isinstance(origin, Hashable) and frames.has_ordered_labels(df, origin)
    origins = _origins_of(names, str(origin), devs, options, in_order=is_ordered)
    rows = origins.positions[codes]
    cells = _place_cells(origins, rows, devs, labels, cols, values, options)
    rows = rows[cells.kept]
    values = values[cells.kept]

    exposures = None
    if isinstance(exposure, dict | pd.Series):
        exposures = by_label(exposure, origins.labels, "exposure", "origin")
    elif exposure is not None:
        column = frames.numbers_in(df, exposure, "exposure")[cells.kept]
        exposures = _exposure_by_origin(column, rows, cells, options.duplicates)
    claims = None
    if claim is not None:
        claim_codes, claim_names = frames.labels_in(df, claim, "claim")
        claims = Claims(claim_codes[cells.kept], claim_names)
    # Case reserves aren't carried forward: a claim that has dropped out has none.
    are_reserves = options.kind is None and mentions(value, "outstanding")
    return fill_cells(
        cells,
        rows,
        values,
        exposures,
        options,
        by_age=by_age,
        claims=claims,
        carry=not are_reserves,
    )


def _column_of_claims(df: pd.DataFrame, taken: tuple[Any, ...]) -> Hashable:
    """Find a column that names claims which repeat, as they do in snapshots. It may be None."""
    candidates = [name for name in df.columns if names_claims(name) and name not in taken]
    for name in candidates:
        if df[name].duplicated().any() and not df[name].hasnans:
            return name
    return None


def _loss_dates_as_periods(
    codes: Array, names: list[Any], options: Options
) -> tuple[Array, list[Any]]:
    """Replace dates of single losses by the periods that they fall in. Other labels stay."""
    dates = parse_periods(names, options.dayfirst, one_a_month=False)
    if dates is None or dates.day is None:
        return codes, names
    on_one_day = np.ptp(dates.day) == 0 or (dates.day >= _EARLIEST_MONTH_END).all()
    one_a_month = len(set(dates.month)) == len(names)
    if on_one_day and one_a_month and (spacing(dates.month) or 1) > 1:
        return codes, names  # these dates name periods already
    length = options.origin_months or 12
    months_in = (dates.month - (options.last_month or 12)) % length
    starts, period_of_date = np.unique(dates.month - months_in, return_inverse=True)
    return period_of_date[codes], [period_label(start, length) for start in starts]


def _refuse_dates_as_ages(labels: list[Any], column: Hashable) -> None:
    """Refuse a column of ages whose labels are all dates or years."""
    if all(is_period(age) for age in labels):
        raise DataError(
            f"Column {column!r} holds dates or years ({listed(labels, 3)}), not ages.",
            say("Pass {valuation!r} in place of {dev}.", valuation=column),
        )


def _exposure_by_origin(column: Array, rows: Array, cells: PlacedCells, duplicates: str) -> Array:
    """Take each origin's last exposure from a column that repeats it.

    It may grow while the origin is being earned. Any other change is refused.
    """
    origins, devs = cells.origins, cells.devs
    width = len(devs.labels)
    given = ~np.isnan(column)
    places = rows[given] * width + devs.positions[given]
    figures = column[given]
    if duplicates == "sum":
        places, place_of_row = np.unique(places, return_inverse=True)
        figures = np.bincount(place_of_row, figures)
    order = np.argsort(places, kind="stable")
    places = places[order]
    figures = figures[order]
    rows, cols = np.divmod(places, width)
    exposures = np.full(len(origins.labels), np.nan)
    exposures[rows] = figures  # the last of each origin stays

    ages = (devs.first_age or 12) + cols * (devs.months or 12)
    is_last_in_cell = np.append(np.diff(places) > 0, True)
    is_earning = (ages < (origins.months or 12)) & (figures < exposures[rows]) & is_last_in_cell
    differs = ~np.isclose(exposures[rows], figures, rtol=_ROUNDING, atol=0) & ~is_earning
    if differs.any():
        k = int(np.argmax(differs))
        raise DataError(
            f"Origin {label(origins.labels[rows[k]])} has more than one exposure "
            f"({number(figures[k])} and {number(exposures[rows[k]])}). Give one figure per origin."
        )
    return exposures
