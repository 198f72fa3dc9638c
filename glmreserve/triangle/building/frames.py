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
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.periods import is_period, part_endings, plain
from glmreserve.triangle.vocabulary import role, says_months

EMPTY = "The table is empty. A triangle needs at least one amount."


def as_numbers(values: Any) -> Any:
    """Decimals, and numbers that are held as objects, as plain numbers. All else stays as it is."""
    if isinstance(values, Decimal):
        return float(values)
    boxed = isinstance(values, np.ndarray | pd.Series) and values.ndim == 1
    if not boxed or not (values.dtype == object or "decimal" in str(values.dtype)):
        return values
    known = [x for x in values if not (x is None or x is pd.NA)]
    if not known or not all(
        isinstance(x, Real | Decimal) and not isinstance(x, bool) for x in known
    ):
        return values
    whole = len(known) == len(values) and all(isinstance(x, int | np.integer) for x in known)
    numbers = np.array(
        [np.nan if x is None or x is pd.NA else x for x in values], int if whole else float
    )
    return (
        pd.Series(numbers, values.index, name=values.name)
        if isinstance(values, pd.Series)
        else numbers
    )


def converted(data: Any) -> pd.DataFrame | None:
    """A table of pandas, polars or Arrow, or a list of dicts. None for anything else."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # polars' lazy frame
        data = data.collect()
    if hasattr(data, "get_columns"):  # polars' own conversion needs pyarrow
        return pd.DataFrame({column.name: column.to_numpy() for column in data.get_columns()})
    if hasattr(data, "to_pandas") and isinstance(frame := data.to_pandas(), pd.DataFrame):
        return frame
    if isinstance(data, list | tuple) and data and all(isinstance(x, Mapping) for x in data):
        return pd.DataFrame([dict(row) for row in data])
    return None


def long_frame(data: Any) -> pd.DataFrame:
    """A table with named columns."""
    frame = converted(data)
    if (
        frame is None
        and isinstance(data, Mapping)
        and len({np.shape(x) for x in data.values()}) == 1
    ):
        frame = pd.DataFrame({name: np.atleast_1d(x) for name, x in data.items()})
    if frame is None:
        raise DataError(
            "A long table must be a DataFrame or a list of dicts. For a file, use read_triangle."
        )
    if frame.empty:
        raise DataError(EMPTY)
    return frame


def wide_frame(data: Any) -> tuple[pd.DataFrame, Array | None]:
    """A table indexed by origin, and the exposure if it came as a column of a foreign table."""
    if isinstance(data, pd.DataFrame):
        return data, None
    if (frame := converted(data)) is not None:
        return _indexed(frame)
    try:
        if isinstance(data, str | dict) or any(isinstance(row, str | Mapping) for row in data):
            raise TypeError
        rows = data.tolist() if isinstance(data, np.ndarray) else data  # masked cells become None
        frame = pd.DataFrame(list(zip_longest(*rows))).T
    except TypeError:
        raise DataError(
            "A triangle needs a wide DataFrame, a 2-D array or a list of rows. For a file use "
            "read_triangle, and for a long table use Triangle.from_long."
        ) from None
    frame.index, frame.columns = frame.index + 1, pd.RangeIndex(1, frame.shape[1] + 1)
    return frame, None


def _indexed(frame: pd.DataFrame) -> tuple[pd.DataFrame, Array | None]:
    """Such tables have no index, so a column that is no age holds the origins."""
    volumes = [name for name in frame if role(name) == "exposure"]
    others = [x for x in frame if x not in volumes and not (parse_age(x) or is_period(x))]
    if len(others) > 1 or len(volumes) > 1:
        raise DataError(
            "A wide table has one column of origins, and then one for each age, unlike "
            f"{listed(map(repr, others + volumes))}. For one row per cell, use Triangle.from_long."
        )
    exposure = numbers_in(frame, volumes[0], "exposure") if volumes else None
    index = pd.Index(frame[others[0]]) if others else pd.RangeIndex(1, len(frame) + 1)
    return frame.drop(columns=others + volumes).set_axis(index), exposure


def amounts(values: object) -> tuple[Array, Array]:
    """Values as floats, and a mask of those that are neither finite numbers nor missing."""
    values = np.asarray(values)
    if values.dtype.kind in "fiub":
        return values.astype(float), np.isinf(values.astype(float))
    cells = pd.Series(values.ravel(), dtype=object)
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    blank = cells.isna().to_numpy() | (cells.astype(str).str.strip() == "").to_numpy(dtype=bool)
    bad = (~np.isfinite(numbers) & ~blank) | (values.dtype.kind in "mM")
    return numbers.reshape(values.shape), bad.reshape(values.shape)


def not_a_number(where: str, value: object) -> DataError:
    """The refusal of a cell."""
    return DataError(
        f"{where} holds {str(value)!r}, which is not a finite number. Correct it, or leave it "
        "empty if it is unknown."
    )


def column_of(df: pd.DataFrame, name: Hashable, option: str) -> pd.Series:
    """The one column that an option names."""
    if not isinstance(name, Hashable) or list(df.columns).count(name) != 1:
        raise DataError(
            f"{option}= must name one column of the table, and {str(name)[:40]!r} doesn't. "
            f"The columns are {listed(df.columns, 20)}."
        )
    return df[name]


def labels_in(df: pd.DataFrame, name: Hashable, option: str) -> tuple[Array, list[Any]]:
    """Each row's index among a column's distinct labels, and those labels.

    A list of two names is a year, and a half, a quarter or a month of it.
    """
    if isinstance(name, list) and len(name) == 2:
        (first, years), (second, parts) = (labels_in(df, x, option) for x in name)
        codes, pairs = pd.factorize(first * len(parts) + second)
        endings = part_endings(parts, says_months(name[1]))
        if endings is None:
            raise DataError(
                f"{option}={name!r} must name a column of years, and then one of halves, quarters "
                "or months whose header or labels say which."
            )
        return codes, [
            plain(years[k // len(parts)]).upper() + endings[k % len(parts)] for k in pairs
        ]
    column = column_of(df, name, option)
    if column.dtype.kind == "M":
        if isinstance(column.dtype, pd.ArrowDtype):
            column = pd.to_datetime(column.astype(object))
        column = column.dt.tz_localize(None).dt.normalize()
    codes, labels = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    if (codes < 0).any():
        raise DataError(
            f"Column {name!r} is empty in row {listed(df.index[codes < 0])}. Fill it in, or "
            "remove the row."
        )
    return codes, list(labels)


def numbers_in(df: pd.DataFrame, name: Hashable, option: str) -> Array:
    """A column of amounts."""
    column = column_of(df, name, option)
    values, bad = amounts(column.to_numpy())
    if bad.any():
        row = int(np.argmax(bad))
        raise not_a_number(f"Row {df.index[row]} of column {name!r}", column.iloc[row])
    return values
