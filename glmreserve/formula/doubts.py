"""Warnings on formulas and expressions that can be evaluated, but may not say what was meant."""

import re

import pandas as pd

from glmreserve.formula.places import ranges
from glmreserve.formula.strays import first_stray
from glmreserve.formula.text import factors_of, terms_of
from glmreserve.formula.variables import Scope, names_in
from glmreserve.warn import assumption_warning, data_warning

_RANDOM_TERM_BY_PERIOD = re.compile(r"(?:re|rw|s)\(.*\bby ?= ?(origin|calendar) *[,)].*")
_NUMBER_AS_TEXT = r"[-+]?[\d.,]+%?"


def doubts(text: str, table: pd.DataFrame, scope: Scope, whole: str) -> list[str]:
    """Warn of doubtful variables in an expression, and of a constant that no cell reaches.

    `whole` names what the expression is a part of, such as "the formula".
    """
    notes = scope.doubts(text, table)
    part = first_stray(text, table, scope)
    if part is not None:
        extent = ranges(names_in(part), table)
        notes.append(
            assumption_warning(f"In {whole}, {part} names a value that no cell has. {extent}")
        )
    return notes


def formula_doubts(formula: str, table: pd.DataFrame, scope: Scope, whole: str) -> list[str]:
    """Warn of each factor of a formula that may not be what the user meant."""
    notes: list[str] = []
    for code in factors_of(terms_of(formula)):
        notes += doubts(code, table, scope, whole)
        notes += _multiplier_doubts(code)
        notes += _text_doubts(code, table)
    return notes


def _multiplier_doubts(code: str) -> list[str]:
    """Warn of a random term that is multiplied by a period, where one for each was likely meant."""
    match = _RANDOM_TERM_BY_PERIOD.fullmatch(code)
    if match is None:
        return []
    period = match[1]
    # by= is an argument of the term, and no option of the model or of the command.
    note = assumption_warning(
        f"In {code}, by={period} multiplies the term by that number.",
        f"To give each {period} its own, write by=C({period}).",
    )
    return [note]


def _text_doubts(code: str, table: pd.DataFrame) -> list[str]:
    """Warn of a column that holds numbers as text, which patsy takes for a factor."""
    if code not in table or pd.api.types.is_numeric_dtype(table[code]):
        return []
    texts = table[code].dropna().astype(str)
    if not texts.str.fullmatch(_NUMBER_AS_TEXT).all():
        return []
    note = data_warning(
        f"{code} holds numbers as text, so it counts as a factor.",
        "For a slope, convert it with pd.to_numeric.",
        f"To confirm the factor, write C({code}).",
    )
    return [note]
