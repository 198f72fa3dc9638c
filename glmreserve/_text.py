"""Numbers, labels and lists as people read them."""

import datetime as dt
import math
from collections.abc import Iterable

_AMOUNT_DIGITS = 4  # the significant digits that the largest of a set of amounts keeps
_LARGEST_WRITTEN_OUT = 1e15  # a float holds no more digits, so a larger one takes an exponent


def decimals_for(size: float) -> int:
    """Choose the number of decimals for a set of amounts whose largest is `size`."""
    if not math.isfinite(size) or size == 0 or size >= 10**_AMOUNT_DIGITS:
        return 0
    whole_digits = math.floor(math.log10(size)) + 1
    return max(1, _AMOUNT_DIGITS - whole_digits)


def number(value: float) -> str:
    """Write a single figure to at least six significant digits, with its thousands marked."""
    if math.isnan(value):
        return "n/a"
    size = abs(value)
    if size < 10_000 or size >= _LARGEST_WRITTEN_OUT:
        return f"{value + 0.0:,.6g}"  # adding zero turns -0.0 into 0.0
    if size < 100_000:
        return f"{value:,.2f}".removesuffix(".00")
    return f"{value:,.0f}"


def label(value: object) -> str:
    """Write a user's label, without the midnight that dates carry."""
    if isinstance(value, dt.datetime):
        return value.date().isoformat()
    return str(value)


def capital(text: str) -> str:
    """Make the first letter a capital, and leave the rest as it is."""
    return text[:1].upper() + text[1:]


def listed(items: Iterable[object], most: int = 6, *, last: str = "and") -> str:
    """Join items as prose, with the word `last` before the last. Those past `most` are counted."""
    names = [label(item) for item in items]
    separator = "; " if any("," in name for name in names) else ", "
    if len(names) > most:
        return f"{separator.join(names[:most])} and {len(names) - most:,} more"
    if len(names) < 2:
        return "".join(names)
    return f"{separator.join(names[:-1])} {last} {names[-1]}"
