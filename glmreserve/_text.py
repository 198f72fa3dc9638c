"""Numbers, labels and lists as people read them."""

import datetime as dt
import math
from collections.abc import Iterable


def decimals_for(size: float) -> int:
    """Decimals that suit a set of amounts whose largest is `size`."""
    if not math.isfinite(size) or size == 0 or size >= 1e4:
        return 0
    return max(1, 3 - math.floor(math.log10(size)))


def number(value: float) -> str:
    """A single figure, to at least six significant digits and with thousands marked."""
    if math.isnan(value):
        return "n/a"
    if abs(value) >= 1e15 or abs(value) < 1e4:
        return f"{value + 0.0:,.6g}"
    return f"{value:,.{2 if abs(value) < 1e5 else 0}f}".removesuffix(".00")


def label(value: object) -> str:
    """A user's label, without the midnight that dates carry."""
    return value.date().isoformat() if isinstance(value, dt.datetime) else str(value)


def capital(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def listed(items: Iterable[object], most: int = 6, *, last: str = "and") -> str:
    """Join items as prose, and count those past `most`."""
    names = [label(item) for item in items]
    separator = "; " if any("," in name for name in names) else ", "
    if len(names) > most:
        return f"{separator.join(names[:most])} and {len(names) - most:,} more"
    if len(names) < 2:
        return "".join(names)
    return f"{separator.join(names[:-1])} {last} {names[-1]}"
