"""Wide tables, long tables and transactions to a grid."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.errors import DataError, check_choice
from glmreserve.triangle.axes import (
    Axis,
    by_label,
    check_span,
    dev_axis,
    origin_axis,
    period_lengths,
)
from glmreserve.triangle.grid import Grid, ages_of
from glmreserve.triangle.periods import (
    is_period,
    months_of,
    parse_periods,
    period_label,
    spacing,
    whole_numbers,
)


def _amounts(values: Any) -> tuple[Array, Array]:
    """Values as floats, and a mask of those that are neither finite numbers nor missing."""
    values = np.asarray(values)
    if values.dtype.kind in "fiub":
        return values.astype(float), np.isinf(values.astype(float))
    cells = pd.Series(values.ravel(), dtype=object)
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    blank = cells.isna().to_numpy() | (cells.astype(str).str.strip() == "").to_numpy(dtype=bool)
    bad = (~np.isfinite(numbers) & ~blank) | (values.dtype.kind in "mM")
    return numbers.reshape(values.shape), bad.reshape(values.shape)


def _not_a_number(where: str, value: Any) -> DataError:
    return DataError(
        f"{where} holds {str(value)!r}, which is not a finite number. Correct it, or leave it "
        "empty if it is unknown."
    )


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    try:
        if isinstance(data, str | dict) or any(isinstance(row, str) for row in data):
            raise TypeError
        rows = data.tolist() if isinstance(data, np.ndarray) else data  # masked cells become None
        frame = pd.DataFrame(list(zip_longest(*rows))).T
    except TypeError:
        raise DataError(
            "A triangle needs a wide DataFrame, a 2-D array or a list of rows. For a file use "
            "read_triangle, and for a long table use Triangle.from_long."
        ) from None
    frame.index, frame.columns = frame.index + 1, pd.RangeIndex(1, frame.shape[1] + 1)
    return frame


def from_wide(
    data: Any,
    cumulative: bool,
    exposure: Any,
    grain: str | None,
    dev_grain: str | None,
    dayfirst: bool | None = None,
) -> Grid:
    """A grid from one row per origin, with columns headed by ages or valuations."""
    frame = _as_frame(data)
    if frame.size == 0:
        raise DataError("The table is empty. A triangle needs at least one amount.")
    for labels, what in ((frame.index, "origin"), (frame.columns, "development")):
        if labels.to_flat_index().hasnans:
            raise DataError(f"One {what} label is missing. Give each row and column a label.")
        if labels.has_duplicates:
            twice = listed(labels[labels.duplicated()].unique())
            raise DataError(f"The {what} label {twice} stands twice. Remove or sum the repeats.")
    rows, columns = list(frame.index), list(frame.columns)
    origins = origin_axis(rows, months_of(grain, "grain"), in_order=True, dayfirst=dayfirst)
    by_valuation = all(is_period(x) for x in columns)
    if by_valuation and origins.start is None:
        raise DataError(
            f"The table looks transposed: its columns are {listed(columns, 3)} and its rows "
            f"{listed(rows, 3)}. Origins go in rows: pass transpose=True for a file, or turn the "
            "table."
        )
    devs = None if by_valuation else dev_axis(columns, in_order=True)
    values, bad = _amounts(frame.to_numpy())
    if bad.any():
        i, j = np.argwhere(bad)[0]
        raise _not_a_number(f"Origin {label(rows[i])}, development {columns[j]}", frame.iat[i, j])
    i, j = np.nonzero(~np.isnan(values))
    lag = None
    if devs is None:
        # Spreadsheets often hold zeros for valuations before an origin began.
        early = _valuation_steps(origins, i, columns, j, dev_grain, dayfirst)[0] < 0
        keep = ~early | (values[i, j] != 0)
        i, j = i[keep], j[keep]
        devs, lag = _valuation_axis(origins, i, columns, j, dev_grain, dayfirst)
    else:
        devs = replace(devs, positions=devs.positions[j])
    volumes = None
    if exposure is not None:
        volumes = np.full(len(origins.labels), np.nan)
        volumes[origins.positions] = by_label(exposure, frame.index, "exposure", "origin")
    origins = replace(origins, positions=origins.positions[i])
    return _assemble(origins, devs, values[i, j], cumulative, volumes, dev_grain, lag, "error")


def column_of(df: Any, name: Hashable, role: str) -> pd.Series:
    """The one column that an option names."""
    if not isinstance(df, pd.DataFrame):
        raise DataError("A long table must be a DataFrame. For a file, use read_triangle.")
    if not isinstance(name, Hashable) or list(df.columns).count(name) != 1:
        raise DataError(
            f"{role}= must name one column of the table, and {str(name)[:40]!r} doesn't. "
            f"The columns are {listed(df.columns, 20)}."
        )
    if df.empty:
        raise DataError("The table is empty. A triangle needs at least one amount.")
    return df[name]


def _labels(df: pd.DataFrame, name: Hashable, role: str) -> tuple[Array, list[Any]]:
    """Each row's index among the column's distinct labels, and those labels."""
    column = column_of(df, name, role)
    if column.dtype.kind == "M":
        column = column.dt.tz_localize(None).dt.normalize()
    codes, labels = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    if (codes < 0).any():
        raise DataError(
            f"Column {name!r} is empty in row {listed(df.index[codes < 0])}. Fill it in, or "
            "remove the row."
        )
    return codes, list(labels)


def _numbers(df: pd.DataFrame, name: Hashable, role: str) -> Array:
    column = column_of(df, name, role)
    values, bad = _amounts(column.to_numpy())
    if bad.any():
        row = int(np.argmax(bad))
        raise _not_a_number(f"Row {df.index[row]} of column {name!r}", column.iloc[row])
    return values


def from_long(
    df: pd.DataFrame,
    *,
    origin: Hashable,
    value: Hashable,
    dev: Hashable,
    valuation: Hashable,
    exposure: Any,
    cumulative: bool,
    duplicates: str,
    grain: str | None,
    dev_grain: str | None,
    dayfirst: bool | None,
) -> Grid:
    """A grid from one row per cell."""
    check_choice("duplicates", duplicates, ("error", "sum"), DataError)
    if (dev is None) == (valuation is None):
        raise DataError("Give one of dev= (a column of ages) and valuation= (dates or years).")
    rows, names = _labels(df, origin, "origin")
    in_order = isinstance(df[origin].dtype, pd.CategoricalDtype) and df[origin].cat.ordered
    origins = origin_axis(names, months_of(grain, "grain"), in_order=in_order, dayfirst=dayfirst)
    values = _numbers(df, value, "value")
    lag = None
    if valuation is not None:
        cols, dates = _labels(df, valuation, "valuation")
        devs, lag = _valuation_axis(origins, rows, dates, cols, dev_grain, dayfirst)
    else:
        cols, ages = _labels(df, dev, "dev")
        if all(is_period(age) for age in ages):
            raise DataError(
                f"Column {dev!r} holds dates or years ({listed(ages, 3)}), not ages. "
                f"Pass valuation={dev!r} in place of dev=."
            )
        devs = dev_axis(ages, in_order=False)
        devs = replace(devs, positions=devs.positions[cols])
    origins = replace(origins, positions=origins.positions[rows])
    volumes = None
    if isinstance(exposure, dict | pd.Series):
        volumes = by_label(exposure, origins.labels, "exposure", "origin")
    elif exposure is not None:
        volumes = _exposure(_numbers(df, exposure, "exposure"), origins, devs, duplicates)
    return _assemble(origins, devs, values, cumulative, volumes, dev_grain, lag, duplicates)


def _exposure(values: Array, origins: Axis, devs: Axis, duplicates: str) -> Array:
    """One exposure per origin, from a column that repeats it."""
    rows, known = origins.positions[~np.isnan(values)], values[~np.isnan(values)]
    if duplicates == "sum":
        width = len(devs.labels)
        cells, where = np.unique(
            rows * width + devs.positions[~np.isnan(values)], return_inverse=True
        )
        rows, known = cells // width, np.bincount(where, known)
    volumes = np.full(len(origins.labels), np.nan)
    volumes[rows] = known
    if (differs := ~np.isclose(volumes[rows], known, rtol=1e-9, atol=0)).any():
        k = int(np.argmax(differs))
        raise DataError(
            f"Origin {label(origins.labels[rows[k]])} has more than one exposure "
            f"({number(known[k])} and {number(volumes[rows[k]])}). Give one figure per origin."
        )
    return volumes


def _valuation_steps(
    origins: Axis,
    rows: Array,
    dates: Sequence[Any],
    cols: Array,
    dev_grain: str | None,
    dayfirst: bool | None,
) -> tuple[Array, int | None, int | None]:
    """Each cell's development index, the months in a step, and the months to the first one."""
    if len(rows) == 0:
        raise DataError("The table holds no amounts. A triangle needs at least one.")
    periods, numbers = parse_periods(dates, dayfirst), whole_numbers(dates)
    if origins.start is None and numbers is not None and origins.labels.dtype.kind == "i":
        return numbers[cols] - origins.first - origins.positions[rows], origins.months, None
    if periods is None or origins.start is None or origins.months is None:
        odd = origins.labels if periods else [x for x in dates if not is_period(x)] or dates
        raise DataError(
            f"Valuations and origins must both be years, periods or dates of one kind, unlike "
            f"{listed(odd, 3)}. Correct the label, or give ages in dev=."
        )
    named = periods.length if periods.length != 1 else None
    step = months_of(dev_grain, "dev_grain") or spacing(periods.last) or named or origins.months
    starts = origins.start + origins.positions[rows] * origins.months
    steps = (periods.last[cols] - starts) // step
    # 1 January may close the year before, and "2019/20" is first valued in 2020.
    on_first = periods.day is not None and bool((periods.day == 1).all())
    if steps.min() == 1 and (on_first or origins.split_years):
        steps = steps - 1
    return steps, step, int((periods.closed[cols] - starts - steps * step).min())


def _valuation_axis(
    origins: Axis,
    rows: Array,
    dates: Sequence[Any],
    cols: Array,
    dev_grain: str | None,
    dayfirst: bool | None,
) -> tuple[Axis, int | None]:
    steps, months, lag = _valuation_steps(origins, rows, dates, cols, dev_grain, dayfirst)
    if steps.min() < 0:
        k = int(steps.argmin())
        raise DataError(
            f"Origin {label(origins.labels[origins.positions[rows[k]]])} has an amount at "
            f"valuation {label(dates[cols[k]])}, before it began. Correct the date, or check "
            "that origins and valuations aren't swapped (transpose=True for a wide file)."
        )
    span = check_span(steps, np.array(dates, dtype=object)[cols].tolist(), "valuation", dense=False)
    return _steps_axis(steps, span, months, origins.months), lag


def _steps_axis(steps: Array, span: int, months: int | None, origin_months: int | None) -> Axis:
    """Ages 1, 2, ..., or in months where development is cut finer than the origins."""
    unit = months if months and months != origin_months else 1
    return Axis(steps, pd.Index(unit * np.arange(1, span + 1)), months)


def _months(
    df: pd.DataFrame, name: Hashable, role: str, dayfirst: bool | None
) -> tuple[Any, Array]:
    codes, labels = _labels(df, name, role)
    periods = parse_periods(labels, dayfirst, one_a_month=False)
    if periods is None:
        odd = next((x for x in labels if not is_period(x)), None)
        cause = "mixes kinds of date" if odd is None else f"holds {label(odd)!r}, which is no date"
        raise DataError(f"Column {name!r} {cause}. Correct it, or convert it with pd.to_datetime.")
    return periods, codes


def from_transactions(
    df: pd.DataFrame,
    *,
    origin: Hashable,
    valuation: Hashable,
    value: Hashable,
    grain: str,
    dev_grain: str | None,
    exposure: Any,
    dayfirst: bool | None,
    until: int | None = None,
) -> Grid:
    """A grid from dated payments, summed by period up to the last one, or to the month `until`."""
    months = months_of(grain, "grain") or 12
    step = months_of(dev_grain, "dev_grain") or months
    if step > months:
        raise DataError(f"dev_grain={dev_grain!r} is longer than grain={grain!r}. Shorten it.")
    began, rows = _months(df, origin, "origin", dayfirst)
    paid, cols = _months(df, valuation, "valuation", dayfirst)
    for name, periods, length in ((origin, began, months), (valuation, paid, step)):
        if (periods.length or 1) > length:
            raise DataError(f"Column {name!r} is too coarse for the grain. Use a longer grain.")
    values = _numbers(df, value, "value")
    if np.isnan(values).any():
        raise DataError(
            f"Column {value!r} is empty in row {listed(df.index[np.isnan(values)])}. Fill in the "
            "amount, or remove the row."
        )
    early = paid.last[cols] < began.month[rows]
    if paid.day is not None and began.day is not None:
        early |= (paid.month[cols] == began.month[rows]) & (paid.day[cols] < began.day[rows])
    if early.any():
        k = int(np.argmax(early))
        raise DataError(
            f"Row {df.index[k]} is paid on {label(df[valuation].iloc[k])}, before its origin "
            f"{label(df[origin].iloc[k])}. Correct the date, or check that the columns aren't "
            "swapped."
        )
    start = int(began.month.min()) // months * months
    i_of, j_of = (began.month - start) // months, (paid.last - start) // step
    n = check_span(i_of, [period_label(x, 1) for x in began.month], "origin", dense=False)
    ends = np.append(paid.last, until or paid.last.max())
    m = check_span(
        (ends - start) // step, [period_label(x, 1) for x in ends], "valuation", dense=False
    )
    ratio = months // step
    cells = i_of[rows] * m + j_of[cols] - i_of[rows] * ratio
    sums = np.bincount(cells, values, minlength=n * m).reshape(n, m)
    i, j = np.nonzero(np.arange(n)[:, None] * ratio + np.arange(m) < m)
    labels = pd.Index([period_label(start + k * months, months) for k in range(n)])
    origins = Axis(i, labels, months, start // 12 if months == 12 else 1, start)
    volumes = None if exposure is None else by_label(exposure, labels, "exposure", "origin")
    devs = _steps_axis(j, m, step, months)
    return _assemble(origins, devs, sums[i, j], False, volumes, None, step - 1, "error")


def _assemble(
    origins: Axis,
    devs: Axis,
    values: Array,
    cumulative: bool,
    exposure: Array | None,
    dev_grain: str | None,
    lag: int | None,
    duplicates: str,
) -> Grid:
    """Put each value in its cell. A `lag` means that valuations have fixed the period lengths."""
    if not isinstance(cumulative, bool | np.bool_):
        raise DataError(f"cumulative must be True or False, not {cumulative!r}.")
    known = ~np.isnan(values)
    if not known.any():
        raise DataError("The table holds no amounts. A triangle needs at least one.")
    if exposure is not None and np.isinf(exposure).any():
        name = listed(origins.labels[np.isinf(exposure)])
        raise _not_a_number(f"The exposure of origin {name}", np.inf)
    n, m = len(origins.labels), int(devs.positions[known].max()) + 1
    cells = origins.positions[known] * m + devs.positions[known]
    counts = np.bincount(cells, minlength=n * m).reshape(n, m)
    given = np.where(counts > 0, np.bincount(cells, values[known], n * m).reshape(n, m), np.nan)
    step = months_of(dev_grain, "dev_grain") or (None if lag is None else devs.months)
    origin_months, dev_months = period_lengths(origins.months, devs.months, ages_of(counts > 0), m)
    if step:
        # With the development period known, the shape can still tell the origin period.
        origin_months = origins.months or min(12, step * max(1, origin_months // dev_months))
        dev_months = step
    grid = Grid(
        origins=origins.labels,
        devs=devs.labels[:m],
        cumulative=given if cumulative else given.cumsum(axis=1),
        incremental=np.diff(given, axis=1, prepend=0.0) if cumulative else given,
        exposure=exposure,
        first_origin=origins.first,
        origin_months=origin_months,
        dev_months=dev_months,
        grain_known=bool(origins.months or devs.months or step),
        start=origins.start,
        lag=dev_months - 1 if lag is None else lag,
    )
    if duplicates == "error" and (counts > 1).any():
        raise DataError(
            f"These cells stand more than once: {grid.name_cells(counts > 1)}. Remove the "
            'repeats, or pass duplicates="sum" to add them up.'
        )
    return grid
