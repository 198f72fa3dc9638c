"""The names that Excel allows a sheet."""

import re
from collections.abc import Hashable, Iterable

from glmreserve.reports.workbook.sheet import as_text

# Excel refuses these in a sheet's name, or they would end that name within a formula.
_NOT_IN_A_NAME = re.compile(r"""[\[\]:*?/\\'"!\x00-\x1f]""")
# xlsxwriter would take a name such as SORT(a) for a function, and respell it within a formula.
_LIKE_A_CALL = re.compile(r"(?<=[A-Z])\(")
_LONGEST_NAME = 31  # in units of UTF-16, of which an emoji takes two
_RESERVED_NAME = "History"  # which Excel keeps for itself


def _cut(text: str, units: int) -> str:
    """Keep the characters that fit whole in so many units of UTF-16."""
    return text.encode("utf-16-le")[: 2 * units].decode("utf-16-le", "ignore").strip()


def _without_case(name: str) -> str:
    """Give one spelling to all the names that a spreadsheet may take for the same."""
    return name.upper().casefold()


def sheet_name(name: Hashable, taken: Iterable[str]) -> str:
    """Give the nearest name that Excel allows, and that isn't among those `taken`."""
    allowed = _LIKE_A_CALL.sub(" (", _NOT_IN_A_NAME.sub(" ", as_text(name)))
    stem = " ".join(allowed.split()) or "Sheet"
    others = {_without_case(other) for other in (_RESERVED_NAME, *taken)}
    free_name = _cut(stem, _LONGEST_NAME)
    number = 1
    while _without_case(free_name) in others:
        number += 1
        suffix = f" {number}"
        free_name = _cut(stem, _LONGEST_NAME - len(suffix)) + suffix
    return free_name
