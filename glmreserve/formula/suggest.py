"""The formula that can forecast and is nearest to one that can't."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, product
from typing import NamedTuple

from glmreserve.formula.text import Term, formula_of, terms_of
from glmreserve.formula.variables import names_in

# These two keep a refusal quick: each formula that is tried builds a design, and the number of
# candidates multiplies with each term that may change.
_MOST_TRIED = 40
_MOST_TERMS_CHANGED = 5
# What is offered, in this order, if no change to the user's formula works.
_PLAIN_FORMULAS = (
    "C(origin) + C(dev)",
    "C(origin) + dev + np.log(dev)",
    "origin + dev + np.log(dev)",
)

# How far each change takes a formula from what the user wrote. The costs only rank the candidates.
_COST_OF_ONE_KNOT = 0.3
_COST_OF_DROPPED_INTERACTION = 0.5
_COST_OF_MAIN_EFFECTS = 0.7
_COST_OF_CALENDAR_TREND = 1.0
_COST_OF_CURVE = 1.1
_COST_OF_DROPPED_TERM = 1.5
_COST_OF_STRAIGHT_LINE = 2.0
# A part of the curve in dev shapes the whole forecast, so it is given up after the origins.
_COST_OF_DROPPED_DEV_TERM = 6.5
_COST_OF_LOST_VARIABLE = {"origin": 6.0, "dev": 12.0}

_WITH_SEVERAL_KNOTS = re.compile(r"(.*knots=\[)([^]]*,[^]]*)(\].*)")
_FACTOR = re.compile(r"C\((\w+)(?:,.*)?\)|(\w+)_label")


class _Replacement(NamedTuple):
    """The terms that may stand in the place of one term, and how far they are from it."""

    cost: float
    terms: list[Term]


def nearest(formula: str, blamed: Sequence[Term], works: Callable[[str], bool]) -> str | None:
    """Find the least change to the `blamed` terms that `works`, or else a plain formula that does.

    If none works, the result is None.
    """
    candidates = _candidates(terms_of(formula), blamed)
    if "dev" in formula:
        candidates = (candidate for candidate in candidates if "dev" in candidate)
    for candidate in [*islice(candidates, _MOST_TRIED), *_PLAIN_FORMULAS]:
        if works(candidate):
            return candidate
    return None


def _candidates(terms: Sequence[Term], blamed: Sequence[Term]) -> Iterator[str]:
    """Yield the formulas that differ from `terms` in the `blamed` ones, the nearest first."""
    changeable = [term for term in terms if term in blamed][-_MOST_TERMS_CHANGED:]
    choices_by_term = []
    for term in terms:
        choices = [_Replacement(0.0, [term])]
        if term in changeable:
            others = [other for other in terms if other != term]
            choices.append(_Replacement(_cost_of_dropping(term, others), []))
            choices += _simpler_forms(term)
        choices_by_term.append(choices)
    ranked = sorted(product(*choices_by_term), key=_total_cost)
    for replacements in ranked[1:]:  # the first changes nothing
        new_terms = [term for replacement in replacements for term in replacement.terms]
        yield formula_of(dict.fromkeys(new_terms))


def _total_cost(replacements: Iterable[_Replacement]) -> float:
    """Add up how far a candidate is from the user's formula."""
    return sum(replacement.cost for replacement in replacements)


def _variables_of(terms: Iterable[Term]) -> set[str]:
    """Collect the names that some terms mention."""
    return {name for term in terms for code in term for name in names_in(code)}


def _cost_of_dropping(term: Term, others: Sequence[Term]) -> float:
    """Price the loss of a term, which is dearest if no other term mentions its origin or dev."""
    variables = _variables_of([term])
    lost = (variables - _variables_of(others)) & _COST_OF_LOST_VARIABLE.keys()
    if lost:
        return sum(_COST_OF_LOST_VARIABLE[name] for name in lost)
    if len(term) > 1:
        return _COST_OF_DROPPED_INTERACTION
    if "dev" in variables:
        return _COST_OF_DROPPED_DEV_TERM
    return _COST_OF_DROPPED_TERM


def _simpler_forms(term: Term) -> list[_Replacement]:
    """List the forms of a term that keep its variables, but have fewer parameters."""
    if len(term) > 1:
        return [_Replacement(_COST_OF_MAIN_EFFECTS, [(code,) for code in term])]
    return _with_fewer_knots(term[0]) + _curves_for_factor(term[0])


def _with_fewer_knots(code: str) -> list[_Replacement]:
    """Offer a term that has several knots without its last, and without its first."""
    match = _WITH_SEVERAL_KNOTS.fullmatch(code)
    if match is None:
        return []
    before, written_knots, after = match.groups()
    knots = written_knots.split(",")
    replacements = []
    for fewer in (knots[:-1], knots[1:]):
        shorter = before + ",".join(fewer).strip() + after
        replacements.append(_Replacement(_COST_OF_ONE_KNOT, [(shorter,)]))
    return replacements


def _curves_for_factor(code: str) -> list[_Replacement]:
    """Offer a line in the place of a factor, and for dev a Hoerl curve before that."""
    match = _FACTOR.fullmatch(code)
    if match is None:
        return []
    name = (match[1] or match[2]).removesuffix("_label")
    line: list[Term] = [(name,)]
    if name == "calendar":
        curve = _Replacement(_COST_OF_CALENDAR_TREND, line)
    elif name == "dev":
        curve = _Replacement(_COST_OF_CURVE, [*line, ("np.log(dev)",)])
    else:
        curve = _Replacement(_COST_OF_CURVE, line)
    return [curve, _Replacement(_COST_OF_STRAIGHT_LINE, line)]
