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


NEW_NOTES = re.compile("The error is that of a share of the whole period's claims")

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
    Correction(
        "The payments of an unpaid amount have the error of their timing.",
        case="> unpaid|^selection with overrides",
        key=r"^\['(by_calendar|predict|actual_vs_expected|stability)'\].*"
        r"\['(se|process_se|parameter_se|cv|low|high|percentile)'\]"
        r"|^\['(present_value|estimate)'\]\['Estimate'\]\[[1-9]\]|^\['risk_margin'\]\['facts'\]",
    ),
    Correction(
        "The error of timing is drawn too, which moves the simulated mean of a period.",
        case="unpaid.*bootstrap|bootstrap > unpaid|^selection with overrides > bootstrap",
        key=r"^\['(present_value|estimate)'\]\['SimulatedEstimate'\]|^\['by_calendar'\]\['reserve'\]"
        r"|^\['predict'\]\['fitted'\]",
    ),
    Correction(
        "The summary gives the simulated mean of the next period, with its error of timing.",
        case="unpaid.*bootstrap|bootstrap > unpaid|^selection with overrides > bootstrap",
        was="^Next period: ",
    ),
    Correction(
        "The note on the unpaid tells of the error of timing.",
        was="the timing is taken as known",
        now="have the error of their timing",
    ),
    Correction(
        "A loaded simulation has the whole error that it had before it was saved.",
        case="^settlement > load$",
        key=r"^\['present_value'\]|^\['summary'\]\['facts'\]\[11\]",
    ),
    Correction(
        "A view of a loaded combination combines its segments' views, as before it was saved.",
        case="^(incurred )?book > load > (earned|unpaid by segment)$",
        key=r"^\['(issued|repr|tables|pattern|predict|one_year)'\]|^\['total'\]\['note'\]"
        r"|^\['summary'\]\['(title|tables)'\]",
    ),
    Correction(
        "A selection from a loaded simulation has its samples, as one from the simulation has.",
        case="^mack > bootstrap > load > select$",
        key=r"^\['(total|interval|present_value|summary|repr)'\]",
    ),
    Correction(
        "The periods' errors allow for a paid pattern that doesn't suit the selected ultimates.",
        case="^expected loss > select$",
        key=r"^\['(by_calendar|predict|present_value|estimate|notes|summary)'\]",
    ),
]


def is_corrected(case, key, found, expected):
    texts = case, key, str(expected), str(found)
    return any(all(map(re.search, each[1:], texts)) for each in CORRECTIONS)
