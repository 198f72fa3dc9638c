"""Python values as JSON. What JSON lacks is an object whose key "$" names its type."""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmreserve.projection.tail import Tail
from glmreserve.triangle.building.frames import converted

# The name in a file of each of numpy's kinds of number, and the type that it is read as.
_ARRAY_NAMES = {"f": "float", "i": "int", "u": "int", "b": "bool"}
_ARRAY_TYPES = {"float": float, "int": np.int64, "bool": bool}
# pandas' types that allow missing values, by their names. A file can name no other.
_NULLABLE = {"boolean", "string", "Float32", "Float64"}
_NULLABLE |= {f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)}

#: Gives the JSON that stands for a triangle or a result, and raises `Unsaved` for anything else.
_Refer: TypeAlias = Callable[[Any], Any]


class Unsaved(TypeError):
    """A value that the format has no place for, such as a function."""


def _floats(values: Any) -> Any:
    """Write nested lists of floats, with null for NaN and text for an infinity."""
    if isinstance(values, list):
        return [_floats(value) for value in values]
    if math.isfinite(values):
        return values
    return None if math.isnan(values) else str(values)


def _each(values: Iterable[Any], refer: _Refer) -> list[Any]:
    """Write each of some values."""
    return [encode(value, refer) for value in values]


def _array_record(array: np.ndarray, refer: _Refer) -> dict[str, Any]:
    """Write an array: numbers as nested lists, and other objects in one flat list."""
    kind = _ARRAY_NAMES.get(array.dtype.kind, "object")
    if kind == "object":
        values = _each(array.ravel(), refer)
    elif kind == "float":
        values = array.astype(float).tolist()
        if not np.isfinite(array).all():
            values = _floats(values)
    else:
        values = array.tolist()
    return {"$": "array", "type": kind, "shape": list(array.shape), "values": values}


def _column_record(column: Any, refer: _Refer) -> dict[str, Any]:
    """Write the values of a Series or a pandas array, with any categories or nullable type."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = pd.Categorical(column)
        return {
            "$": "categorical",
            "categories": encode(values.categories, refer),
            "codes": encode(values.codes, refer),
            "ordered": bool(values.ordered),
        }
    if column.dtype.name in _NULLABLE:
        return {"$": "nullable", "type": column.dtype.name, "values": _each(column, refer)}
    return _array_record(column.to_numpy(), refer)


def _as_pandas(value: Any) -> Any:
    """Convert a table or a column of polars or Arrow, and give None for anything else."""
    library = type(value).__module__.partition(".")[0]
    if library not in ("polars", "pyarrow"):
        return None
    if hasattr(value, "collect") or hasattr(value, "columns"):
        return converted(value)
    if hasattr(value, "to_frame"):
        table = converted(value.to_frame())
        return None if table is None else table.iloc[:, 0]
    return value.to_pandas() if hasattr(value, "to_pandas") else None


def _pandas_record(value: pd.Index | pd.Series | pd.DataFrame, refer: _Refer) -> dict[str, Any]:
    """Write an index, a Series, or a table column by column."""
    if isinstance(value, pd.Index):
        return {"$": "labels", "names": _each(value.names, refer), "values": _each(value, refer)}
    if isinstance(value, pd.Series):
        return {
            "$": "series",
            "name": encode(value.name, refer),
            "index": encode(value.index, refer),
            "values": _column_record(value, refer),
        }
    return {
        "$": "table",
        "index": encode(value.index, refer),
        "columns": encode(value.columns, refer),
        "values": [_column_record(column, refer) for _, column in value.items()],
    }


def _mapping_record(mapping: Mapping[Any, Any], refer: _Refer) -> dict[str, Any]:
    """Write a mapping as an object where its keys allow that, and otherwise as pairs."""
    if all(type(key) is str and key != "$" for key in mapping):
        return {key: encode(value, refer) for key, value in mapping.items()}
    return {"$": "dict", "items": [_each(item, refer) for item in mapping.items()]}


def encode(value: Any, refer: _Refer) -> Any:
    """Turn a value into JSON. `refer` is given whatever has no form here."""
    if type(value) in (str, int, bool):  # by far the most common
        return value
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.timedelta64):
        value = pd.Timedelta(value)
    elif isinstance(value, np.floating | Fraction):
        value = float(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool | int):
        return value
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else {"$": "number", "value": str(float(value))}
    if isinstance(value, list | range):
        return _each(value, refer)
    if isinstance(value, tuple):
        return {"$": "tuple", "values": _each(value, refer)}
    if isinstance(value, set | frozenset):
        return {"$": "set", "values": _each(value, refer)}
    if isinstance(value, pd.Period):
        start = value.start_time.isoformat()
        return {"$": "period", "start": start, "frequency": _frequency(value)}
    if isinstance(value, dt.date):
        return {"$": "date", "value": pd.Timestamp(value).isoformat()}
    if isinstance(value, dt.timedelta):
        return {"$": "duration", "value": pd.Timedelta(value).isoformat()}
    if isinstance(value, pd.Interval):
        ends = _each((value.left, value.right), refer)
        return {"$": "interval", "ends": ends, "closed": value.closed}
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _column_record(value, refer)
    if isinstance(value, np.ndarray):
        return _array_record(value, refer)
    if isinstance(value, pd.Index | pd.Series | pd.DataFrame):
        return _pandas_record(value, refer)
    if isinstance(value, Mapping):
        return _mapping_record(value, refer)
    if isinstance(value, Tail):
        return {"$": "tail", **encode(vars(value), refer)}
    in_pandas = _as_pandas(value)
    return refer(value) if in_pandas is None else encode(in_pandas, refer)


def _frequency(period: pd.Period) -> str:
    """Name a period's frequency as pandas has since 2.2, whichever version is installed."""
    return period.freqstr.replace("A-", "Y-")


def _period(start: str, frequency: str) -> pd.Period:
    """Read a period, in any version of pandas."""
    try:
        return pd.Timestamp(start).to_period(frequency)
    except ValueError:  # pandas before 2.2
        return pd.Timestamp(start).to_period(frequency.replace("Y-", "A-"))


def _labels(names: list[Any], values: list[Any]) -> pd.Index:
    """Read an index, which has a level for each of `names`."""
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(values, names=names)
    return pd.Index(values, name=names[0], tupleize_cols=False)


def _categorical(codes: np.ndarray, categories: pd.Index, ordered: bool) -> pd.Categorical:
    """Read categorical values, with their categories in order, whether used or not."""
    return pd.Categorical.from_codes(codes, categories, ordered)


def _nullable(type: str, values: list[Any]) -> Any:
    """Read an array of one of pandas' types that allow missing values."""
    if type not in _NULLABLE:
        raise ValueError(f"{type} is no type of column")
    return pd.array(values, dtype=type)


def _series(name: Any, index: pd.Index, values: np.ndarray) -> pd.Series:
    """Read a Series."""
    return pd.Series(values, index, name=name).infer_objects()


def _table(index: pd.Index, columns: pd.Index, values: list[np.ndarray]) -> pd.DataFrame:
    """Read a table. Its columns are numbered at first, since their labels may repeat."""
    numbered = pd.DataFrame(dict(enumerate(values)), index)
    return numbered.infer_objects().set_axis(columns, axis=1)


# Each takes a record's keys as keywords. A file can make nothing but these, so none is run as code.
_READERS: dict[str, Callable[..., Any]] = {
    "number": lambda value: float(value),
    "period": _period,
    "date": lambda value: pd.Timestamp(value),
    "array": lambda type, shape, values: np.fromiter(values, object).reshape(shape),
    "duration": lambda value: pd.Timedelta(value),
    "interval": lambda ends, closed: pd.Interval(ends[0], ends[1], closed),
    "categorical": _categorical,
    "nullable": _nullable,
    "labels": _labels,
    "series": _series,
    "table": _table,
    "dict": lambda items: dict(items),
    "tail": Tail,
}


def decode(data: Any, follow: Callable[[str, int], Any]) -> Any:
    """Turn JSON back into a value. `follow` gives a triangle or a result by its kind and number."""
    if isinstance(data, list):
        return [decode(item, follow) for item in data]
    if not isinstance(data, dict):
        return data
    kind = data.get("$")
    if kind == "array" and data["type"] != "object":
        dtype = _ARRAY_TYPES[data["type"]]
        return np.array(data["values"], dtype=dtype).reshape(data["shape"])
    parts = {key: decode(item, follow) for key, item in data.items() if key != "$"}
    if kind is None:
        return parts
    if kind == "tuple":
        return tuple(parts["values"])
    if kind == "set":
        return set(parts["values"])
    if kind in ("triangle", "result"):
        return follow(kind, parts["number"])
    return _READERS[kind](**parts)
