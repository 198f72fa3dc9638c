"""Python values as JSON. What JSON lacks is an object whose key "$" names its type."""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.projection.tail import Tail

_ARRAYS = {"f": "float", "i": "int", "u": "int", "b": "bool"}
_SEQUENCES: dict[str, Any] = {"tuple": tuple, "set": set}


class Unsaved(TypeError):
    """A value that the format has no place for, such as a function."""


def _numbers(values: Any) -> Any:
    """Nested lists, with null for NaN."""
    if isinstance(values, list):
        return [_numbers(x) for x in values]
    return values if math.isfinite(values) else None if math.isnan(values) else str(values)


def encode(value: Any, refer: Callable[[Any], Any]) -> Any:
    """The JSON of a value. `refer` gives that of a triangle or a result, or raises `Unsaved`."""

    def each(values: Any) -> list[Any]:
        return [encode(x, refer) for x in values]

    if isinstance(value, np.generic):
        value = pd.Timestamp(value) if isinstance(value, np.datetime64) else value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool | int):
        return value
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else {"$": "number", "value": str(float(value))}
    if isinstance(value, list | range):
        return each(value)
    if isinstance(value, tuple | set | frozenset):
        return {"$": "tuple" if isinstance(value, tuple) else "set", "values": each(value)}
    if isinstance(value, pd.Period):
        return {
            "$": "period",
            "start": value.start_time.isoformat(),
            "frequency": _frequency(value),
        }
    if isinstance(value, dt.date):
        return {"$": "date", "value": pd.Timestamp(value).isoformat()}
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in _ARRAYS:
            return {
                "$": "array",
                "type": "object",
                "shape": list(value.shape),
                "values": each(value.ravel()),
            }
        listed = _numbers(value.tolist()) if value.dtype.kind == "f" else value.tolist()
        return {
            "$": "array",
            "type": _ARRAYS[value.dtype.kind],
            "shape": list(value.shape),
            "values": listed,
        }
    if isinstance(value, pd.Index):
        return {"$": "labels", "names": each(value.names), "values": each(value)}
    if isinstance(value, pd.Series):
        name, index, values = each([value.name, value.index, value.to_numpy()])
        return {"$": "series", "name": name, "index": index, "values": values}
    if isinstance(value, pd.DataFrame):
        index, columns, values = each(
            [value.index, value.columns, [x.to_numpy() for _, x in value.items()]]
        )
        return {"$": "table", "index": index, "columns": columns, "values": values}
    if isinstance(value, Mapping):
        if all(type(key) is str and key != "$" for key in value):
            return {key: encode(x, refer) for key, x in value.items()}
        return {"$": "dict", "items": [each(item) for item in value.items()]}
    if isinstance(value, Tail):
        return {"$": "tail", **encode(vars(value), refer)}
    return refer(value)


def _frequency(period: pd.Period) -> str:
    """In letters that every version of pandas reads."""
    return period.freqstr.replace("A-", "Y-")


def _period(start: str, frequency: str) -> pd.Period:
    try:
        return pd.Timestamp(start).to_period(frequency)
    except ValueError:  # pandas before 2.2
        return pd.Timestamp(start).to_period(frequency.replace("Y-", "A-"))


def _labels(names: list[Any], values: list[Any]) -> pd.Index:
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(values, names=names)
    return pd.Index(values, name=names[0], tupleize_cols=False)


def decode(data: Any, follow: Callable[[str, int], Any]) -> Any:
    """The value of some JSON. `follow` gives a triangle or a result by its number."""
    if isinstance(data, list):
        return [decode(x, follow) for x in data]
    if not isinstance(data, dict):
        return data
    if (kind := data.get("$")) == "array" and data["type"] != "object":
        dtype = {"float": float, "int": np.int64, "bool": bool}[data["type"]]
        return np.array(data["values"], dtype=dtype).reshape(data["shape"])
    parts = {key: decode(x, follow) for key, x in data.items() if key != "$"}
    if kind is None:
        return parts
    if kind in _SEQUENCES:
        return _SEQUENCES[kind](parts["values"])
    if kind in ("triangle", "result"):
        return follow(kind, parts["number"])
    makers: dict[str, Callable[..., Any]] = {
        "number": lambda value: float(value),
        "period": _period,
        "date": lambda value: pd.Timestamp(value),
        "array": lambda type, shape, values: np.fromiter(values, object).reshape(shape),
        "labels": _labels,
        "series": lambda name, index, values: pd.Series(values, index, name=name).infer_objects(),
        "table": lambda index, columns, values: (
            pd.DataFrame(dict(enumerate(values)), index).infer_objects().set_axis(columns, axis=1)
        ),
        "dict": lambda items: dict(items),
        "tail": Tail,
    }
    return makers[kind](**parts)
