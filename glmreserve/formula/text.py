"""Formulas as text: their terms, the slips that patsy would let pass, and changes to them."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from glmreserve._text import listed
from glmreserve.errors import ModelError
from glmreserve.formula.coding import MOST_COLUMNS
from glmreserve.formula.random_terms import short_name

#: A term is the code of each of its factors. The intercept has none.
Term = tuple[str, ...]
_RANDOM = re.compile(r"(re|rw|s)\(|1 ?\|")
_DOT = re.compile(r"""("[^"]*"|'[^']*')|(?<![\w.)\]])\.(?![\w.])""")


def right_hand_side(formula: str, option: str = "formula") -> str:
    """The formula without a leading ``incremental ~``."""
    if not isinstance(formula, str):
        raise ModelError(f'{option} must be text, such as "C(origin) + C(dev)".')
    found = re.fullmatch(r"([^~(]*|[\w.]+\(\w+\)\s*)~(.*)", formula, flags=re.DOTALL)
    if found and found[1].strip() not in ("", "incremental"):
        raise ModelError(
            f"The response is always the increment, not {found[1].strip()!r}. Give only the "
            f'right-hand side, "{found[2].strip()}".'
        )
    return " ".join((found[2] if found else formula).split())


def _slip(node: Any) -> str | None:
    """What to write in place of an operator that patsy doesn't read as arithmetic."""
    if len(node.args) == 2 and all(not side.args for side in node.args):
        left, right = (side.origin.relevant_code().strip() for side in node.args)
        kinds = [side.type for side in node.args]
        if node.type == "**" or (node.type in ("*", ":") and left == right):
            power = right if node.type == "**" else 2
            whole = f", or poly({left}, {power}) with the lower powers" * str(power).isdigit()
            return f"I({left}**{power}){whole}"
        if node.type in ("*", "/") and set(kinds) != {"PYTHON_EXPR"}:
            return f"I({left} {node.type} {right})"
    if node.type == "-" and len(node.args) == 2 and node.args[1].type == "NUMBER":
        return f"I(... - {node.args[1].origin.relevant_code()})"
    if (
        node.type == "**"
        and node.args[0].type == "-"
        and node.args[0].args[-1].type != "PYTHON_EXPR"
    ):
        return f"I({node.origin.relevant_code()})"
    return next(filter(None, map(_slip, node.args)), None)


def _most_terms(node: Any) -> int:
    """How many terms a formula can expand to, which is known long before patsy has listed them."""
    sizes = [_most_terms(side) for side in node.args]
    if len(sizes) < 2 or node.type == "-":
        return sizes[0] if sizes else 1
    a, b = sizes
    if node.type == "**":
        power = node.args[1].origin.relevant_code().strip()
        return (
            sum(math.comb(a, k + 1) for k in range(min(int(power), a, 20)))
            if power.isdigit()
            else a
        )
    return {":": a * b, "*": a * b + a + b}.get(node.type, a + b)


@lru_cache(maxsize=256)
def terms_of(formula: str) -> tuple[Term, ...]:
    """The terms of a right-hand side, after refusing arithmetic that would be read as terms."""
    try:
        if cure := _slip(tree := parse_formula(formula)):
            raise ModelError(
                f'In "{formula}", the operators +, -, *, / and ** combine terms, and do no '
                f"arithmetic. Write {cure}."
            )
        if _most_terms(tree) > MOST_COLUMNS:
            raise ModelError(
                f"The formula expands to more terms than the limit of {MOST_COLUMNS:,} parameters. "
                "Use fewer interactions."
            )
        terms = patsy.ModelDesc.from_formula(formula).rhs_termlist
    except patsy.PatsyError as error:
        raise ModelError(f'The formula "{formula}" can\'t be evaluated. {error}') from None
    return tuple(tuple(factor.code for factor in term.factors) for term in terms)


def formula_of(terms: Iterable[Term]) -> str:
    """The text of some terms."""
    terms = list(terms)
    # (1 | origin) is written with its brackets.
    names = [":".join(f"({x})" if "|" in x.partition("(")[0] else x for x in t) for t in terms if t]
    return " + ".join(names if () in terms else ["0", *names]) or "1"


def updated(formula: str, change: str) -> str:
    """A formula with terms added or removed. In `change` a dot stands for the old terms."""
    old = right_hand_side(formula)
    text = right_hand_side(re.sub(r"^\s*\.\s*~", "", change) if isinstance(change, str) else change)
    text = f". {text}" if text[:1] in ("+", "-") else text
    dots = [found for found in _DOT.finditer(text) if not found[1]]
    if not dots:
        return text
    before = terms_of(old)
    for (code,) in (term for term in before if len(term) == 1 and _RANDOM.match(term[0])):
        # A random term may be removed by its name, whatever its sd= or prior= was.
        name = re.escape(short_name(code)[:-1]).replace(r"\ ", " ?")
        written = formula_of([(), (code,)]).replace("\\", r"\\")
        text = re.sub(rf"-\s*{name}(, ?(sd|prior) ?=([^()]|\([^()]*\))*)?\)", f"- {written}", text)
    inner = formula_of([(), *filter(None, before)])
    whole = _DOT.sub(lambda found: found[1] or f"({inner})", text)
    whole = whole if () in before else f"0 + {whole}"
    node = parse_formula(whole).args[-1] if terms_of(whole) else None
    while node is not None and node.type in ("+", "-") and len(node.args) == 2:
        had, part = (side.origin.relevant_code() for side in node.args)
        if node.type == "-" and node.args[1].type == "PYTHON_EXPR":
            names = [formula_of([(), term]) for term in terms_of(_balanced(had)) if term]
            if formula_of(terms_of(_balanced(part))) not in names:
                raise ModelError(
                    f"The formula has no term {part} to remove. Its terms are {listed(names, 20)}."
                )
        node = node.args[0]
    return formula_of(terms_of(whole))


def _balanced(code: str) -> str:
    """Patsy's record of where a part stands may leave out brackets at its ends."""
    gap = code.count("(") - code.count(")")
    return "(" * -gap + code + ")" * gap
