"""Values that the user gives by label, set in the order of an axis."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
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
    """One float per label, from a number, a sequence in order, or a mapping or Series by label.

    With `partial`, a mapping may leave labels out, which become NaN, but may not add any.
    """
    try:
        if isinstance(values, dict | pd.Series):
            return _matched(values, labels, name, what, partial)
        array = np.array(values, dtype=float)
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers, one for each {what}: {error}.") from None
    if array.ndim == 0:
        return np.full(len(labels), float(array))
    if array.shape != (len(labels),):
        raise DataError(
            f"{name} has {array.size} values and needs {len(labels)}, one for each {what} "
            f"({listed(labels, 3)}). A Series or dict is matched by label."
        )
    return array


def _matched(values: Any, labels: pd.Index, name: str, what: str, partial: bool) -> Array:
    given: dict[str, float] = {}
    for key, value in values.items():
        if plain(label(key)) in given:
            raise DataError(f"{name} has {what} {label(key)} twice. Keep one value.")
        given[plain(label(key))] = np.nan if pd.isna(value) else float(value)
    keys = [plain(label(x)) for x in labels]
    if given and given.keys().isdisjoint(keys):
        keys = _respelled(list(labels), list(values.keys())) or keys
    if partial and (unknown := [key for key in given if key not in keys]):
        raise DataError(f"{name} names {what} {listed(unknown)}. Choose from {listed(labels, 12)}.")
    if not partial and (
        lacking := [x for x, k in zip(labels, keys, strict=True) if k not in given]
    ):
        raise DataError(
            f"{name} has no value for {what} {listed(lacking)}. It is matched by label, and its "
            f"labels are {listed(given, 3)}. Add the values, or pass a plain list in order."
        )
    return np.array([given.get(key, np.nan) for key in keys])


def _respelled(ours: Sequence[Hashable], theirs: Sequence[Hashable]) -> list[str] | None:
    """Our labels as they spell them, where both name the same periods, as 3Q23 and 2023Q3 do."""
    with suppress(DataError):
        a = parse_periods(ours)
        b = parse_periods(theirs, likely=a.length) if a else None
        if a and b and a.length and (a.length, a.naming) == (b.length, b.naming):
            names = dict(zip(b.month.tolist(), theirs, strict=True))
            return [plain(label(names.get(m, x))) for m, x in zip(a.month, ours, strict=True)]
    return None
