"""The one grammar of expressions: Python's, with conditions read as ``DataFrame.query`` reads them.

``&``, ``|``, ``and``, ``or``, ``not``, ``in`` and chained comparisons work on whole columns, and
bind more loosely than a comparison.
"""

import ast
import io
import operator
import re
import tokenize
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd

_COMPARISONS = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "Is": operator.is_,
    "IsNot": operator.is_not,
    "In": lambda a, b: a in b,
    "NotIn": lambda a, b: a not in b,
}
_COLLECTIONS = list | tuple | set | frozenset | range
OWN, QUOTED = "_gr_own_", "_gr_quoted"  # what @name and `a name` become


class Slip(ValueError):
    """An operator that doesn't do what its writer meant. The text says what to write."""

    def about(self, text: str) -> str:
        """The advice for the expression that held it."""
        return f"{self}{text.replace('^', '**')}" if str(self).endswith(" ") else str(self)


def _is_condition(value: object) -> bool:
    values = np.asarray(value)
    return values.dtype.kind in "biufO" and bool(np.isin(values, (0, 1)).all())


def _joined(word: str, *parts: Any) -> Any:
    def pair(a: Any, b: Any) -> Any:
        if np.ndim(a) == np.ndim(b) == 0:
            return (a and b) if word == "and" else (a or b)
        if _is_condition(a) and _is_condition(b):
            return (np.logical_and if word == "and" else np.logical_or)(a, b).astype(bool)
        if word == "and" and all(np.asarray(x).dtype.kind in "iu" for x in (a, b)):
            return a & b  # as in (origin & 1) == 0
        raise Slip(
            f"each side of {'&' if word == 'and' else '|'} or {word} must be a condition. For "
            "several values write dev in [2, 3], and to multiply write *"
        )

    return reduce(pair, parts)


def _negated(value: Any) -> Any:
    if np.ndim(value) and not _is_condition(value):
        raise Slip("~ and not need a condition, so put it in brackets, as in ~(dev == 2)")
    return np.logical_not(value)


def _compared(name: str, a: Any, b: Any) -> Any:
    among = name in ("In", "NotIn") or (
        name in ("Eq", "NotEq") and isinstance(b, _COLLECTIONS) and len(b) != np.size(a)
    )
    if not among or np.ndim(a) == 0:
        return _COMPARISONS[name](a, b)
    values = list(b) if isinstance(b, _COLLECTIONS | dict) or np.ndim(b) else [b]
    column = pd.Series(a)
    found = column.isin(pd.to_datetime(values) if column.dtype.kind == "M" else values).to_numpy()
    return found if name in ("In", "Eq") else ~found


def _power(base: Any, exponent: Any) -> Any:
    """Whole numbers refuse negative powers and overflow in high ones, so those are of floats."""
    if all(np.asarray(x).dtype.kind in "iu" for x in (base, exponent)):
        powers = (base * 1.0) ** exponent
        if np.any(exponent < 0) or not np.all(np.abs(powers) < 2.0**62):
            return powers
    return base**exponent


def _exclusive(a: Any, b: Any) -> Any:
    if all(np.asarray(x).dtype.kind == "b" for x in (a, b)):
        return a ^ b
    raise Slip("^ is Python's exclusive or, and no power. Write ")


#: What a rewritten expression calls.
HELPERS: dict[str, Callable[..., Any]] = {
    f"_gr{function.__name__}": function
    for function in (_joined, _negated, _compared, _power, _exclusive)
}


def _call(helper: str, *arguments: Any) -> ast.Call:
    nodes = [x if isinstance(x, ast.expr) else ast.Constant(x) for x in arguments]
    return ast.Call(ast.Name(f"_gr_{helper}", ast.Load()), nodes, [])


class _ByColumn(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        word = "and" if isinstance(node.op, ast.And) else "or"
        return _call("joined", word, *map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("negated", self.visit(node.operand))
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [self.visit(x) for x in (node.left, *node.comparators)]
        pairs = zip(node.ops, sides, sides[1:], strict=False)
        return _call(
            "joined", "and", *(_call("compared", type(op).__name__, a, b) for op, a, b in pairs)
        )

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):
            return _call("exclusive", self.visit(node.left), self.visit(node.right))
        if isinstance(node.op, ast.Pow):
            return _call("power", self.visit(node.left), self.visit(node.right))
        return self.generic_visit(node)


@lru_cache(maxsize=1024)
def _respelled(text: str) -> str:
    text = re.sub(r"`([^`]*)`", lambda found: f"{QUOTED}({found[1]!r})", text.strip())
    words: list[str] = []
    try:
        for token in tokenize.generate_tokens(io.StringIO(f"({text}\n)").readline):
            if words[-1:] == [OWN]:
                words[-1] += token.string
            elif token.string == "@" and not re.fullmatch(
                r"(?!(and|or|not|in)$)\w+|[])]", words[-1]
            ):
                words.append(OWN)
            elif token.type != tokenize.COMMENT and token.string.strip():
                words.append({"&": "and", "|": "or"}.get(token.string, token.string))
    except tokenize.TokenError:
        raise SyntaxError("a bracket or a quotation mark is never closed") from None
    return " ".join(words)


def parsed(text: str) -> ast.expr:
    """The tree of an expression, as it is meant."""
    return ast.parse(_respelled(text), mode="eval").body


def rewritten(tree: ast.expr) -> str:
    """Python that computes a tree on whole columns, given `HELPERS`."""
    copy = ast.parse(ast.unparse(tree), mode="eval").body
    return ast.unparse(_ByColumn().visit(copy))
