"""The answers of the last release that have since been corrected, and so are no longer pinned.

Each has a test of its right value elsewhere, and a line in the changelog if it is a figure.
"""

import re
from typing import NamedTuple


class Correction(NamedTuple):
    reason: str
    case: str = ""  # a regular expression, found in the name of the case
    key: str = ""  # one found in the keys that lead to the answer
    was: str = ""  # one found in the frozen answer
    now: str = ""  # one found in today's answer


CORRECTIONS = [
    Correction(
        "A view of loaded results gives their stored tests, and the refusal says where to refit.",
        case="load",
        was="^ModelError: .*Loaded results hold figures only",
    ),
    Correction(
        "The paid-incurred chain says what its error leaves out.",
        case="^paid-incurred",
        key=r"\['(notes|facts)'\]",
        now="The error leaves out any dependence|as independent\\)$",
    ),
    Correction(
        "Munich's simulated noise is what lambda leaves unexplained, and no longer less.",
        case="^munich.* > (bootstrap|select)",
        key=r"^\['(repr|total|interval|by_origin|by_calendar|predict|present_value|estimate|samples"
        r"|notes|warnings|summary)'\]",
    ),
    Correction(
        "The reviews that simulate Munich have that noise too.",
        case="^munich$",
        key=r"simulated one_year|^\['(actual_vs_expected|stability)'\]\['figures'\]",
    ),
]


def is_corrected(case, key, found, expected):
    texts = case, key, str(expected), str(found)
    return any(all(map(re.search, each[1:], texts)) for each in CORRECTIONS)
