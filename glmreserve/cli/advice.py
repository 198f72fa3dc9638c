"""Messages for the command, whose advice names its flags in place of Python's keywords."""

from dataclasses import fields
from functools import cache

from glmreserve.cli.flags import MODEL_FLAGS, OPPOSITES, SECOND_TRIANGLES, flag_of
from glmreserve.cli.method_names import METHODS, model_of
from glmreserve.io.read import default_options
from glmreserve.notes import Call, Note, Option, respelled

_CALLS = {"earned()": "glmreserve fit --earned", "Portfolio.from_file and": "glmreserve fit"}
# The keywords of a bootstrap that messages advise.
_BOOTSTRAP_OPTIONS = ("method", "residuals", "process", "negative", "prior_cv")


def in_flags(note: str) -> Note:
    """Write a message with each keyword and call that it advises as the command takes it."""
    return respelled(note, _spelled)


def _spelled(advice: Option | Call) -> str:
    """Spell one piece of advice. What the command has no words for stays as Python has it."""
    if isinstance(advice, Call):
        return _CALLS.get(advice.text, advice.text)
    if advice.name in _keywords_with_flags():
        return _as_flag(advice)
    if advice.name in _BOOTSTRAP_OPTIONS:
        return f"--bootstrap-option {advice}"
    if advice.name in _model_options():
        return f"--option {advice}"
    return str(advice)


def _as_flag(option: Option) -> str:
    """Spell a keyword that has a flag of its own, with the value that is advised."""
    flag = flag_of(option.name)
    if option.value is False and option.name in OPPOSITES:
        return OPPOSITES[option.name]
    if option.value is True or not option.value_text:
        return flag
    if option.name == "by" and isinstance(option.value, list):
        return " ".join(f"{flag} {column!r}" for column in option.value)
    return f"{flag} {option.value_text}"


@cache
def _keywords_with_flags() -> set[str]:
    return {*default_options(), *MODEL_FLAGS, *SECOND_TRIANGLES, "by", "full_exposure"}


@cache
def _model_options() -> set[str]:
    """Collect the keywords of every method. This imports them all, so it is asked last."""
    return {field.name for method in METHODS for field in fields(model_of(method))}
