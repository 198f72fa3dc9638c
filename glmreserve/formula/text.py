"""Formulas as text: reading their terms, writing them, and changing them."""

import re
from collections.abc import Iterable
from functools import lru_cache

import patsy
from patsy.parse_formula import parse_formula

from glmreserve._text import listed
from glmreserve.errors import ModelError
from glmreserve.formula.limits import MOST_COLUMNS
from glmreserve.formula.operators import arithmetic_meant, code_of, most_terms
from glmreserve.formula.random_terms import short_name

#: A term is the code of each of its factors. The intercept has none.
Term = tuple[str, ...]

_INTERCEPT: Term = ()
_MOST_TERMS_LISTED = 20  # enough for any formula that was typed by hand
# A response is a name or a call of one, so that the ~ of I(~future) isn't taken for the divide.
_BOTH_SIDES = re.compile(r"([^~(]*|[\w.]+\(\w+\)\s*)~(.*)", flags=re.DOTALL)
_RANDOM_TERM = re.compile(r"(re|rw|s)\(|1 ?\|")
_SD_OR_PRIOR = r"(, ?(sd|prior) ?=([^()]|\([^()]*\))*)?"
# It matches a dot that stands alone, and quoted text so that the dots within that are passed over.
_QUOTED_OR_DOT = re.compile(r"""(?P<quoted>"[^"]*"|'[^']*')|(?<![\w.)\]])\.(?![\w.])""")


def right_hand_side(formula: str, option: str = "formula") -> str:
    """Strip a leading ``incremental ~`` from a formula, and refuse any other response."""
    if not isinstance(formula, str):
        raise ModelError(f'{option} must be text, such as "C(origin) + C(dev)".')
    match = _BOTH_SIDES.fullmatch(formula)
    if match:
        response = match[1].strip()
        formula = match[2].strip()
        if response not in ("", "incremental"):
            raise ModelError(
                f"The response is always the increment, not {response!r}. Give only the "
                f'right-hand side, "{formula}".'
            )
    return " ".join(formula.split())


@lru_cache(maxsize=256)
def terms_of(formula: str) -> tuple[Term, ...]:
    """List the terms of a right-hand side, and refuse arithmetic that would be read as terms."""
    try:
        tree = parse_formula(formula)
        cure = arithmetic_meant(tree)
        if cure:
            raise ModelError(
                f'In "{formula}", the operators +, -, *, / and ** combine terms, and do no '
                f"arithmetic. Write {cure}."
            )
        if most_terms(tree) > MOST_COLUMNS:
            raise ModelError(
                f"The formula expands to more terms than the limit of {MOST_COLUMNS:,} parameters. "
                "Use fewer interactions."
            )
        terms = patsy.ModelDesc.from_formula(formula).rhs_termlist
    except patsy.PatsyError as error:
        raise ModelError(f'The formula "{formula}" can\'t be evaluated. {error}') from None
    return tuple(tuple(factor.code for factor in term.factors) for term in terms)


def factors_of(terms: Iterable[Term]) -> list[str]:
    """List the code of each factor of some terms once, in the order in which they stand."""
    return list(dict.fromkeys(code for term in terms for code in term))


def formula_of(terms: Iterable[Term]) -> str:
    """Write the right-hand side that has exactly these terms."""
    terms = list(terms)
    parts = [_written(term) for term in terms if term != _INTERCEPT]
    if _INTERCEPT not in terms:
        parts.insert(0, "0")
    return " + ".join(parts) or "1"


def _written(term: Term) -> str:
    """Write a term as it stands in a formula, where (1 | origin) has its brackets."""
    codes = []
    for code in term:
        has_bar = "|" in code.partition("(")[0]
        codes.append(f"({code})" if has_bar else code)
    return ":".join(codes)


def updated(formula: str, change: str) -> str:
    """Add terms to a formula or remove some. In `change`, a dot stands for the old terms.

    A change that starts with a sign has a dot before it, and one without a dot is a new formula.
    """
    old_formula = right_hand_side(formula)
    if isinstance(change, str):
        change = re.sub(r"^\s*\.\s*~", "", change)
    change = right_hand_side(change)
    if change.startswith(("+", "-")):
        change = f". {change}"
    if all(match["quoted"] for match in _QUOTED_OR_DOT.finditer(change)):
        return change

    old_terms = terms_of(old_formula)
    change = _with_random_terms_in_full(change, old_terms)
    in_brackets = f"({formula_of([_INTERCEPT, *old_terms])})"
    expanded = _QUOTED_OR_DOT.sub(lambda match: match["quoted"] or in_brackets, change)
    if _INTERCEPT not in old_terms:
        expanded = f"0 + {expanded}"
    new_terms = terms_of(expanded)
    if new_terms:
        _refuse_removing_absent_terms(expanded)
    return formula_of(new_terms)


def _with_random_terms_in_full(change: str, old_terms: Iterable[Term]) -> str:
    """Respell each random term that a change removes, so that its sd= or prior= needn't match."""
    for term in old_terms:
        if len(term) != 1 or not _RANDOM_TERM.match(term[0]):
            continue
        without_closing_bracket = short_name(term[0])[:-1]
        name = re.escape(without_closing_bracket).replace(r"\ ", " ?")
        in_full = _written(term).replace("\\", r"\\")
        change = re.sub(rf"-\s*{name}{_SD_OR_PRIOR}\)", f"- {in_full}", change)
    return change


def _refuse_removing_absent_terms(formula: str) -> None:
    """Refuse a formula that subtracts a term that it doesn't have, which patsy would let pass."""
    node = parse_formula(formula).args[-1]
    while node.type in ("+", "-") and len(node.args) == 2:
        left, right = node.args
        if node.type == "-" and right.type == "PYTHON_EXPR":
            present = [_written(term) for term in terms_of(_balanced(code_of(left))) if term]
            removed = code_of(right)
            if formula_of(terms_of(_balanced(removed))) not in present:
                raise ModelError(
                    f"The formula has no term {removed} to remove. Its terms are "
                    f"{listed(present, _MOST_TERMS_LISTED)}."
                )
        node = left


def _balanced(code: str) -> str:
    """Restore the brackets that patsy's record of a part of a formula leaves out at its ends."""
    unclosed = code.count("(") - code.count(")")
    if unclosed < 0:
        return "(" * -unclosed + code
    return code + ")" * unclosed
