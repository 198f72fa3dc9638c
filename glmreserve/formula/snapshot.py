"""Copies of the user's objects, so that editing one later doesn't change a model."""

import copy
import inspect
import pickle
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

_IMMUTABLE = frozenset({type(None), bool, int, float, complex, str, bytes, range, object})
# From pandas 3 on, a shallow copy takes no memory until one of the two is edited.
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_LARGE_TABLE = 1_000_000  # cells, from which a full copy for each segment's model would be felt
_TABLE_LIBRARIES = ("polars", "pyarrow")
_PART = r"""(?:\.(\w+)|\[(?:"([^"\\]*)"|'([^'\\]*)')\])?"""  # .name, ["name"] or ['name']


def parts_named(name: str, text: str) -> set[str] | None:
    """Find the attributes or keys of a variable that a text uses, or None if it uses the whole."""
    parts = {"".join(groups) for groups in re.findall(rf"(?<![\w.]){name}\b{_PART}", text)}
    return None if "" in parts else parts


def snapshot(value: Any, parts: Collection[str] | None = None) -> Any:
    """Copy a value as it stands, with all that it holds.

    Functions, classes, modules and this package's own objects are returned as they are. If only
    some `parts` of a dict or an object are used, the others aren't copied.
    """
    if type(value) in _IMMUTABLE:
        return value
    if parts and not _is_shared(value):
        with suppress(Exception):  # the user's own class can refuse in any way
            if _has_parts(value, parts):
                return _with_parts_copied(value, parts)
    return _copied(value, {})


def _is_shared(value: Any) -> bool:
    """Tell whether a value needs no copy, as it is code or can't be edited."""
    if any(kind.__module__.startswith("glmreserve.") for kind in type(value).__mro__):
        return True
    is_code = inspect.ismodule(value) or inspect.isclass(value) or inspect.isfunction(value)
    return is_code or isinstance(value, np.generic | np.ufunc)


def _has_parts(value: Any, parts: Collection[str]) -> bool:
    """Tell whether each part is a plain item or attribute, and no method that could read more."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return False
    held = value if type(value) is dict else getattr(value, "__dict__", {})
    return all(part in held for part in parts)


def _with_parts_copied(value: Any, parts: Collection[str]) -> Any:
    """Copy a dict or an object, and some of the things that it holds."""
    outer = copy.copy(value)
    if outer is not value:
        held = outer if type(outer) is dict else vars(outer)
        held.update({part: snapshot(held[part]) for part in parts})
    return outer


def _copied(value: Any, copies: dict[int, Any]) -> Any:
    """Copy a value in full. `copies` has the containers met so far, as one may hold itself."""
    if type(value) in _IMMUTABLE or _is_shared(value):
        return value
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, dict | list):
        container = copies[id(value)] = copy.copy(value)
        items = value.items() if isinstance(value, dict) else enumerate(value)
        with suppress(TypeError):  # a subclass may be read-only
            for key, item in items:
                container[key] = _copied(item, copies)
        return container
    if type(value) is tuple:
        return tuple(_copied(item, copies) for item in value)
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.copy(deep=not (_COPIES_ON_WRITE and value.size >= _LARGE_TABLE))
    try:
        return _copy_of_object(value)
    except Exception:  # it may hold an open file or a lock, and can refuse in any way
        return _copy_of_what_can_be(value, copies)


def _copy_of_object(value: Any) -> Any:
    """Copy an array, a table of polars or Arrow, or an object of any other class."""
    if type(value).__module__.partition(".")[0] not in _TABLE_LIBRARIES:
        return copy.deepcopy(value)
    if hasattr(value, "collect"):  # a lazy frame would read its source again
        return _copy_of_object(value.collect()).lazy()
    # Their own copies go on sharing the memory of the numpy arrays that they were made from.
    return pickle.loads(pickle.dumps(value))


def _copy_of_what_can_be(value: Any, copies: dict[int, Any]) -> Any:
    """Copy the items or the attributes of an object that can't be copied as a whole."""
    if isinstance(value, Mapping):
        return {key: _copied(item, copies) for key, item in value.items()}
    with suppress(Exception):
        outer = copies[id(value)] = copy.copy(value)
        if outer is not value:
            vars(outer).update({name: _copied(x, copies) for name, x in vars(value).items()})
            return outer
    return value


def are_same(first: Any, second: Any) -> bool:
    """Tell whether two snapshots hold the same values."""
    if first is second:
        return True
    if type(first) is not type(second):
        return False
    if isinstance(first, pd.DataFrame | pd.Series | pd.Index):
        return bool(first.equals(second))
    if isinstance(first, np.ndarray):
        return first.shape == second.shape and are_same(_flat(first), _flat(second))
    if isinstance(first, dict):
        return are_same(list(first.items()), list(second.items()))
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(are_same, first, second))
    if type(first) in _IMMUTABLE or isinstance(first, set | frozenset | np.generic):
        return bool(first == second) or repr(first) == repr(second)  # NaN is not equal to itself
    if _is_shared(first):
        return repr(first) == repr(second)
    return _are_same_objects(first, second)


def _flat(array: np.ndarray) -> pd.Series:
    """Lay out an array as a Series, whose missing values compare as equal."""
    return pd.Series(array.ravel())


def _are_same_objects(first: Any, second: Any) -> bool:
    """Compare two objects of one class by their state. If they keep it hidden, they differ."""
    try:
        if type(first).__module__.partition(".")[0] in _TABLE_LIBRARIES:
            if hasattr(first, "collect"):
                return bool(first.collect().equals(second.collect()))
            return bool(first.equals(second))
        if getattr(first, "__dict__", None) and not inspect.ismethod(first):
            return are_same(vars(first), vars(second))
        return pickle.dumps(first) == pickle.dumps(second)
    except Exception:  # the user's own class can raise anything, and may hold itself
        return False
