"""The user's tables as pandas DataFrames, and their columns as labels and numbers."""

from collections.abc import Hashable, Mapping
from decimal import Decimal
from itertools import zip_longest
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import Option, say
from glmreserve.triangle.building.foreign import column_values, foreign_frame, without_dictionary
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.periods import is_period, part_endings, plain
from glmreserve.triangle.vocabulary import role, says_months

EMPTY = "The table is empty. A triangle needs at least one amount."
_LONGEST_NAME = 40  # characters that a refusal repeats, as a whole column may be given for a name


def as_numbers(values: Any) -> Any:
    """Turn decimals, and numbers that are held as objects, into plain numbers.

    Anything else is returned as it is.
    """
    if isinstance(values, Decimal):
        return float(values)
    if not isinstance(values, np.ndarray | pd.Series) or values.ndim != 1:
        return values
    if not (values.dtype == object or "decimal" in str(values.dtype)):
        return values
    known = [x for x in values if not (x is None or x is pd.NA)]
    all_numbers = all(isinstance(x, Real | Decimal) and not isinstance(x, bool) for x in known)
    if not known or not all_numbers:
        return values
    all_whole = len(known) == len(values) and all(isinstance(x, int | np.integer) for x in known)
    filled = [np.nan if x is None or x is pd.NA else x for x in values]
    numbers = np.array(filled, int if all_whole else float)
    if isinstance(values, pd.Series):
        return pd.Series(numbers, values.index, name=values.name)
    return numbers


def converted(data: Any) -> pd.DataFrame | None:
    """Convert a table of pandas, polars or Arrow, or a list of dicts. Anything else gives None."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, list | tuple) and data and all(isinstance(x, Mapping) for x in data):
        return pd.DataFrame([dict(row) for row in data])
    return foreign_frame(data)


def long_frame(data: Any) -> pd.DataFrame:
    """Convert a table with named columns, and refuse anything else."""
    frame = converted(data)
    if frame is None and _is_dict_of_columns(data):
        frame = pd.DataFrame({name: column_values(column) for name, column in data.items()})
    if frame is None:
        raise DataError(
            "A long table must be a DataFrame or a list of dicts. For a file, use read_triangle."
        )
    if frame.empty:
        raise DataError(EMPTY)
    return frame


def _is_dict_of_columns(data: Any) -> bool:
    """Tell whether the data are a mapping whose values all have one length."""
    return isinstance(data, Mapping) and len({np.shape(x) for x in data.values()}) == 1


def wide_frame(data: Any) -> tuple[pd.DataFrame, Array | None]:
    """Convert a wide table to one that is indexed by origin.

    The exposure is returned too, if it came as a column of a table that has no index.
    """
    if isinstance(data, pd.DataFrame):
        return data, None
    frame = converted(data)
    if frame is not None:
        return _indexed_by_origin(frame)
    frame = _frame_of_rows(data)
    if frame is None:
        raise DataError(
            "A triangle needs a wide DataFrame, a 2-D array or a list of rows. For a file use "
            "read_triangle, and for a long table use Triangle.from_long."
        )
    frame.index = frame.index + 1
    frame.columns = pd.RangeIndex(1, frame.shape[1] + 1)
    return frame, None


def _frame_of_rows(data: Any) -> pd.DataFrame | None:
    """Convert an array or a list of rows of any lengths. Anything else gives None."""
    try:
        if isinstance(data, str | dict) or any(isinstance(row, str | Mapping) for row in data):
            return None
        rows = data.tolist() if isinstance(data, np.ndarray) else data  # masked cells become None
        return pd.DataFrame(list(zip_longest(*rows))).T
    except TypeError:
        return None


def _indexed_by_origin(frame: pd.DataFrame) -> tuple[pd.DataFrame, Array | None]:
    """Take the origins and the exposure out of the columns that aren't headed by an age."""
    exposures = [name for name in frame if role(name) == "exposure"]
    others = [x for x in frame if x not in exposures and not (parse_age(x) or is_period(x))]
    if len(others) > 1 or len(exposures) > 1:
        names = listed(map(repr, others + exposures))
        raise DataError(
            "A wide table has one column of origins, and then one for each age, unlike "
            f"{names}. For one row per cell, use Triangle.from_long."
        )
    exposure = numbers_in(frame, exposures[0], "exposure") if exposures else None
    index = pd.Index(frame[others[0]]) if others else pd.RangeIndex(1, len(frame) + 1)
    return frame.drop(columns=others + exposures).set_axis(index), exposure


def amounts(values: object) -> tuple[Array, Array]:
    """Convert values to floats, and mark those that are neither finite numbers nor missing."""
    values = np.asarray(values)
    if values.dtype.kind in "fiub":
        numbers = values.astype(float)
        return numbers, np.isinf(numbers)
    cells = pd.Series(values.ravel(), dtype=object)
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    blank = cells.isna().to_numpy() | (cells.astype(str).str.strip() == "").to_numpy(dtype=bool)
    are_times = values.dtype.kind in "mM"
    bad = (~np.isfinite(numbers) & ~blank) | are_times
    return numbers.reshape(values.shape), bad.reshape(values.shape)


def not_a_number(where: str, value: object) -> DataError:
    """Make the refusal of a cell that holds no finite number."""
    return DataError(
        f"{where} holds {str(value)!r}, which is not a finite number. Correct it, or leave it "
        "empty if it is unknown."
    )


def column_of(df: pd.DataFrame, name: Hashable, option: str) -> pd.Series:
    """Get the one column that an option names."""
    if not isinstance(name, Hashable) or list(df.columns).count(name) != 1:
        shown = str(name)[:_LONGEST_NAME]
        raise DataError(
            say("{} must name one column of the table, and {!r} doesn't.", Option(option), shown),
            f"The columns are {listed(df.columns, 20)}.",
        )
    return without_dictionary(df[name])


def labels_in(df: pd.DataFrame, name: Hashable, option: str) -> tuple[Array, list[Any]]:
    """Find the distinct labels of a column. Return each row's place among them, and the labels.

    A list of two names is a year, and a half, a quarter or a month of it.
    """
    if isinstance(name, list) and len(name) == 2:
        return _labels_in_two_columns(df, name, option)
    column = column_of(df, name, option)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind == "M":
        column = column.astype(column.cat.categories.dtype)
    if column.dtype.kind == "M":
        if isinstance(column.dtype, pd.ArrowDtype):
            column = pd.to_datetime(column.astype(object))
        column = column.dt.tz_localize(None).dt.normalize()
    codes, labels = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    is_empty = codes < 0
    if len(labels) == 1 and not str(labels[0]).strip():
        is_empty[:] = True
    if is_empty.any():
        raise DataError(
            f"Column {name!r} is empty in row {listed(df.index[is_empty])}. Fill it in, or "
            "remove the row."
        )
    return codes, list(labels)


def has_ordered_labels(df: pd.DataFrame, name: Hashable) -> bool:
    """Tell whether a column has ordered categories, which `labels_in` then lists in order."""
    dtype = without_dictionary(df[name]).dtype
    if not isinstance(dtype, pd.CategoricalDtype):
        return False
    return bool(dtype.ordered) and dtype.categories.dtype.kind != "M"


def _labels_in_two_columns(
    df: pd.DataFrame, names: list[Hashable], option: str
) -> tuple[Array, list[Any]]:
    """Join a column of years and one of their parts into labels such as 2019Q3."""
    year_codes, years = labels_in(df, names[0], option)
    part_codes, parts = labels_in(df, names[1], option)
    endings = part_endings(parts, says_months(names[1]))
    if endings is None:
        raise DataError(
            say(
                "{} must name a column of years, and then one of halves, quarters or months whose "
                "header or labels say which.",
                Option(option, names),
            )
        )
    codes, pairs = pd.factorize(year_codes * len(parts) + part_codes)
    labels = []
    for pair in pairs:
        year, part = divmod(pair, len(parts))
        labels.append(plain(years[year]).upper() + endings[part])
    return codes, labels


def numbers_in(df: pd.DataFrame, name: Hashable, option: str) -> Array:
    """Get a column of amounts, and refuse any that is no number."""
    column = column_of(df, name, option)
    values, bad = amounts(column.to_numpy())
    if bad.any():
        row = int(np.argmax(bad))
        raise not_a_number(f"Row {df.index[row]} of column {name!r}", column.iloc[row])
    return values
