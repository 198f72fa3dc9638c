"""Messages for the command, whose advice names its flags in place of Python's keywords."""

import re
from dataclasses import fields
from functools import cache

from glmreserve.cli.arguments import MODEL_FLAGS, SECOND_TRIANGLES
from glmreserve.cli.method_names import METHODS, model_of
from glmreserve.io.read import default_options
from glmreserve.notes import as_note, changed

_SWITCHES = {
    "cumulative=False": "--incremental",
    "transpose=False": "--no-transpose",
    "dayfirst=False": "--monthfirst",
    "exposure=False": "--no-exposure",
}
_CALLS = {"earned()": "glmreserve fit --earned", "Portfolio.from_file and": "glmreserve fit"}
# Advice that only Python can follow stands in a sentence of its own, which the command leaves out.
_PYTHON_ONLY = re.compile(r" In Python, .*?\.(?= |$)")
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

    said = _PYTHON_ONLY.sub("", text)
    said = re.sub(r"by=\[('[^']*'), ('[^']*')\]", r"by=\1 by=\2", said)  # a flag is repeated
    for python, words in _CALLS.items():
        said = re.sub(rf"(use|with) {re.escape(python)}", rf"\1 {words}", said)
    # What stands within a call's brackets, or within a quoted formula, stays as it is.
    pattern = r"""\b\w+\([^()]*\)|(?<![\w(.-])(\w+)=(?!=)(True|False|"[^"]*"|'[^']*'|)"""
    said = re.sub(pattern, lambda found: flag(found) if found[1] else found[0], said)
    return changed(said, category=as_note(text).category, _topic=as_note(text)._topic)
