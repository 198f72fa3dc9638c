"""Checks on the user's arguments, which refuse a wrong one by its name."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from glmreserve._text import listed
from glmreserve.errors import ModelError, ReservingError


def check_choice(
    name: str, value: object, choices: Collection[object], error: type[ReservingError] = ModelError
) -> None:
    """Refuse a value that isn't one of `choices`."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        options = listed(map(repr, choices), 20, last="or")
        raise error(f"{name}={value!r} is not known. Use {options}.")


def check_count(name: str, value: Any, least: int = 0) -> None:
    """Refuse a value that isn't a whole number of at least `least`."""
    whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    if not whole or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> None:
    """Refuse a value that isn't a finite number from `low` to `high` (between, if `strict`)."""
    x = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if math.isfinite(x) and (low < x < high if strict else low <= x <= high):
        return
    limits = [
        f"{word} {limit:g}"
        for word, limit in (
            ("above" if strict else "of at least", low),
            ("below" if strict else "at most", high),
        )
        if math.isfinite(limit)
    ]
    raise ModelError(
        f"{name} must be a number {' and '.join(limits)}".strip() + f", not {value!r}."
    )


def check_bounds(name: str, value: object, least: float, most: float) -> None:
    """Refuse anything but a pair of numbers in order, from `least` to `most`."""
    if isinstance(value, str) or not isinstance(value, Collection) or len(value) != 2:
        raise ModelError(f"{name} must be a pair of numbers, the lower first, not {value!r}.")
    low, high = value
    check_number(f"The lower of {name}", low, least, most)
    check_number(f"The upper of {name}", high, low, most)
