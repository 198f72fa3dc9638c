"""Messages for the command, whose advice names its flags in place of Python's keywords."""

import re
from dataclasses import fields
from functools import cache

from glmreserve.app.arguments import MODEL_FLAGS, SECOND_TRIANGLES
from glmreserve.app.method_names import METHODS, model_of
from glmreserve.io.read import default_options

_SWITCHES = {
    "cumulative=False": "--incremental",
    "transpose=False": "--no-transpose",
    "dayfirst=False": "--monthfirst",
    "exposure=False": "--no-exposure",
}
# Advice that only Python can follow, or that the command follows in another way.
_CALLS = {
    r", or (?:with )?to_grain\([^)]*\),?": "",
    r"use earned\(\)": "use glmreserve fit --earned",
    r"Portfolio\.from_file and ": "glmreserve fit ",
    r"by=\[('[^']*'), ('[^']*')\]": r"--by \1 --by \2",
    r'Use method="normal", or a bootstrap': "Use --bootstrap",
    r"Check it with plot_tail\(\), end it sooner with Tail\(curve, until=\),": "Check it,",
    r"See plot_terms\(\), and use": "Use",
    r", or pass exposure= a Series": "",
    r"Build it with exposure=": "Read a file with a column of them, named by exposure=",
}
_SIMULATION = ("method", "residuals", "process", "negative", "prior_cv")


@cache
def _options() -> set[str]:
    return {field.name for method in METHODS for field in fields(model_of(method))}


def in_flags(text: str) -> str:
    """A message with the keywords that it names spelled as the command's flags."""
    flags = {*default_options(), *MODEL_FLAGS, *SECOND_TRIANGLES, "by", "full_exposure"}

    def flag(found: re.Match[str]) -> str:
        name, value = found[1], found[2]
        if name in flags:
            plain = f"--{name.replace('_', '-')}" + (
                f" {value}" if value not in ("", "True") else ""
            )
            return _SWITCHES.get(found[0], plain)
        if name in _SIMULATION or name in _options():
            return f"--{'bootstrap-' * (name in _SIMULATION)}option {found[0]}"
        return found[0]

    said = str(text)
    for python, words in _CALLS.items():
        said = re.sub(python, words, said)
    # What stands within a call's brackets, or within a quoted formula, stays as it is.
    pattern = r"""\b\w+\([^()]*\)|(?<![\w(.-])(\w+)=(?!=)(True|False|"[^"]*"|'[^']*'|)"""
    return type(text)(re.sub(pattern, lambda found: flag(found) if found[1] else found[0], said))
