"""Values that the user gives by label, set in the order of an axis."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label, listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.triangle.time.periods import parse_periods, plain


def by_label(
    values: object, labels: pd.Index, name: str, what: str, *, partial: bool = False
) -> Array:
    """Make one float per label from a number, a sequence in order, or a dict or Series by label.

    `name` is the option that holds the values, and `what` is the axis, as in "origin". With
    `partial`, a mapping may leave labels out, which become NaN, but may not add any.
    """
    try:
        if isinstance(values, dict | pd.Series):
            return _match_by_label(values, labels, name, what, partial)
        array = np.array(values, dtype=float)
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(name, f"must hold numbers, one for each {what}: {error}.") from None
    if array.ndim == 0:
        return np.full(len(labels), float(array))
    if array.shape != (len(labels),):
        raise DataError(
            name,
            f"has {array.size} values and needs {len(labels)}, one for each {what} "
            f"({listed(labels, 3)}). A Series or dict is matched by label.",
        )
    return array


def _match_by_label(values: Any, labels: pd.Index, name: str, what: str, partial: bool) -> Array:
    """Set the values of a dict or a Series in the order of `labels`, comparing both as text."""
    given: dict[str, float] = {}
    for given_label, value in values.items():
        key = _key(given_label)
        if key in given:
            raise DataError(name, f"has {what} {label(given_label)} twice. Keep one value.")
        given[key] = np.nan if pd.isna(value) else float(value)
    keys = [_key(x) for x in labels]
    if given and given.keys().isdisjoint(keys):
        keys = _keys_as_spelled(list(labels), list(values.keys())) or keys
    if partial:
        unknown = [key for key in given if key not in keys]
        if unknown:
            raise DataError(
                name, f"names {what} {listed(unknown)}. Choose from {listed(labels, 12)}."
            )
    else:
        lacking = [x for x, key in zip(labels, keys, strict=True) if key not in given]
        if lacking:
            raise DataError(
                name,
                f"has no value for {what} {listed(lacking)}. It is matched by label, and its "
                f"labels are {listed(given, 3)}. Add the values, or pass a plain list in order.",
            )
    return np.array([given.get(key, np.nan) for key in keys])


def _key(value: Hashable) -> str:
    """Write a label as the text by which it is matched."""
    return plain(label(value))


def _keys_as_spelled(labels: Sequence[Hashable], given: Sequence[Hashable]) -> list[str] | None:
    """Spell `labels` as the `given` ones are, if both name periods, as 3Q23 and 2023Q3 do."""
    try:
        ours = parse_periods(labels)
        if ours is None or not ours.length:
            return None
        theirs = parse_periods(given, likely=ours.length)
    except DataError:
        return None
    if theirs is None or (ours.length, ours.naming) != (theirs.length, theirs.naming):
        return None
    spelled = dict(zip(theirs.month.tolist(), given, strict=True))
    return [_key(spelled.get(month, x)) for month, x in zip(ours.month, labels, strict=True)]
