"""Checks on the user's arguments, which refuse a wrong one by its name."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from glmreserve._text import listed
from glmreserve.errors import ModelError, ReservingError
from glmreserve.notes import Option, say

# A refusal lists this many choices, so that a long list doesn't bury its cause.
_MOST_CHOICES_LISTED = 20


def check_choice(
    name: str, value: object, choices: Collection[object], error: type[ReservingError] = ModelError
) -> None:
    """Refuse a value that isn't one of `choices`, which are texts or None."""
    # The type is tested first, since a list or an array can't be looked up among the choices.
    if (value is None or isinstance(value, str)) and value in choices:
        return
    allowed = listed(map(repr, choices), _MOST_CHOICES_LISTED, last="or")
    raise error(say("{} is not known. Use {}.", Option(name, value, repr(value)), allowed))


def check_count(name: str, value: Any, least: int = 0) -> None:
    """Refuse a value that isn't a whole number of at least `least`."""
    # A plain int is tested first, since the test for an abstract class is slow.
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
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        within = low < number < high if strict else low <= number <= high
        if within and math.isfinite(number):
            return
    raise ModelError(f"{name} must be {_describe_range(low, high, strict)}, not {value!r}.")


def _describe_range(low: float, high: float, strict: bool) -> str:
    """Describe the numbers within some limits, in words such as "a number above 0"."""
    limits = []
    if math.isfinite(low):
        limits.append(f"above {low:g}" if strict else f"of at least {low:g}")
    if math.isfinite(high):
        limits.append(f"below {high:g}" if strict else f"at most {high:g}")
    if not limits:
        return "a number"
    return f"a number {' and '.join(limits)}"


def check_bounds(name: str, value: object, least: float, most: float) -> None:
    """Refuse anything but a pair of numbers in order, from `least` to `most`."""
    if isinstance(value, str) or not isinstance(value, Collection) or len(value) != 2:
        raise ModelError(f"{name} must be a pair of numbers, the lower first, not {value!r}.")
    low, high = value
    check_number(f"The lower of {name}", low, least, most)
    check_number(f"The upper of {name}", high, low, most)
