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
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
import pandas as pd

#: It begins each name that rewriting adds to an expression, to keep clear of the user's names.
PREFIX = "_gr_"
#: It takes the place of the @ in ``@name``, which is the user's variable and never a column.
USER_VARIABLE = f"{PREFIX}own_"
#: The function that fetches a column whose name is written between backticks.
QUOTED_COLUMN = f"{PREFIX}quoted"

_COMPARISONS = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "Is": operator.is_,
    "IsNot": operator.is_not,
    "In": lambda left, right: left in right,
    "NotIn": lambda left, right: left not in right,
}
_COLLECTIONS = list | tuple | set | frozenset | range
_WORDS_FOR_SIGNS = {"&": "and", "|": "or"}
# After a name, a number or a closing bracket, @ is Python's matrix product.
_END_OF_OPERAND = re.compile(r"(?!(and|or|not|in)$)\w+|[])]")
_LARGEST_WHOLE_POWER = 2.0**62  # half of what a 64-bit integer holds, to allow for rounding


class Slip(ValueError):
    """An operator that doesn't do what its writer meant. The text says what to write."""

    def advice_for(self, text: str) -> str:
        """Word the advice for the expression that held the slip, without a full stop."""
        return str(self)


class _CaretSlip(Slip):
    """A caret that was meant as a power."""

    def advice_for(self, text: str) -> str:
        return f"{self} Write {text.replace('^', '**')}"


def parsed(text: str) -> ast.expr:
    """Parse an expression into the tree of what it means in this grammar."""
    return ast.parse(_as_python(text), mode="eval").body


def rewritten(tree: ast.expr) -> str:
    """Write Python that computes a tree on whole columns. It calls the `HELPERS`."""
    copy = ast.parse(ast.unparse(tree), mode="eval").body
    return ast.unparse(_ByColumn().visit(copy))


@lru_cache(maxsize=1024)
def _as_python(text: str) -> str:
    """Replace the backticks, @, & and | of an expression with Python that parses as they mean."""
    text = re.sub(r"`([^`]*)`", lambda match: f"{QUOTED_COLUMN}({match[1]!r})", text.strip())
    lines = io.StringIO(f"({text}\n)")  # in brackets, an expression may run over several lines
    words: list[str] = []
    try:
        for token in tokenize.generate_tokens(lines.readline):
            if words and words[-1] == USER_VARIABLE:
                words[-1] += token.string
            elif token.string == "@" and not _END_OF_OPERAND.fullmatch(words[-1]):
                words.append(USER_VARIABLE)
            elif token.type != tokenize.COMMENT and token.string.strip():
                words.append(_WORDS_FOR_SIGNS.get(token.string, token.string))
    except tokenize.TokenError:
        raise SyntaxError("a bracket or a quotation mark is never closed") from None
    return " ".join(words)


class _ByColumn(ast.NodeTransformer):
    """It replaces each operator that would go wrong on a column with a call of a helper."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        word = "and" if isinstance(node.op, ast.And) else "or"
        return _call("joined", word, *map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("negated", self.visit(node.operand))
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        comparisons = [
            _call("compared", type(sign).__name__, left, right)
            for sign, left, right in zip(node.ops, sides, sides[1:], strict=False)
        ]
        return _call("joined", "and", *comparisons)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):
            return _call("exclusive", self.visit(node.left), self.visit(node.right))
        if isinstance(node.op, ast.Pow):
            return _call("power", self.visit(node.left), self.visit(node.right))
        return self.generic_visit(node)


def _call(helper: str, *arguments: ast.expr | str) -> ast.Call:
    """Build the tree of a call of one of the `HELPERS`."""
    nodes = [ast.Constant(x) if isinstance(x, str) else x for x in arguments]
    return ast.Call(ast.Name(PREFIX + helper, ast.Load()), nodes, [])


def _is_condition(value: object) -> bool:
    """Tell whether a value holds nothing but true and false, or ones and zeros."""
    values = np.asarray(value)
    return values.dtype.kind in "biufO" and bool(np.isin(values, (0, 1)).all())


def _are_integers(*values: object) -> bool:
    """Tell whether all the values are held as whole numbers."""
    return all(np.asarray(value).dtype.kind in "iu" for value in values)


def _joined(word: str, *parts: Any) -> Any:
    """Join conditions with the `word` "and" or "or", row by row."""
    return reduce(partial(_joined_pair, word), parts)


def _joined_pair(word: str, left: Any, right: Any) -> Any:
    """Join two conditions, and refuse sides that are neither conditions nor bit masks."""
    is_and = word == "and"
    if np.ndim(left) == np.ndim(right) == 0:
        return (left and right) if is_and else (left or right)
    if _is_condition(left) and _is_condition(right):
        join = np.logical_and if is_and else np.logical_or
        return join(left, right).astype(bool)
    if is_and and _are_integers(left, right):
        return left & right  # as in (origin & 1) == 0
    sign = "&" if is_and else "|"
    raise Slip(
        f"each side of {sign} or {word} must be a condition. For several values write "
        "dev in [2, 3], and to multiply write *"
    )


def _negated(value: Any) -> Any:
    """Negate a condition, row by row."""
    if np.ndim(value) and not _is_condition(value):
        raise Slip("~ and not need a condition, so put it in brackets, as in ~(dev == 2)")
    return np.logical_not(value)


def _compared(name: str, left: Any, right: Any) -> Any:
    """Compare two sides row by row. `name` is that of the operator's class in `ast`."""
    if not _asks_membership(name, left, right) or np.ndim(left) == 0:
        return _COMPARISONS[name](left, right)
    is_several = isinstance(right, _COLLECTIONS | dict) or np.ndim(right)
    members = list(right) if is_several else [right]
    column = pd.Series(left)
    if column.dtype.kind == "M":
        members = pd.to_datetime(members)
    is_member = column.isin(members).to_numpy()
    return is_member if name in ("In", "Eq") else ~is_member


def _asks_membership(name: str, left: Any, right: Any) -> bool:
    """Tell whether a comparison means ``in`` or ``not in``, as ``dev == [2, 3]`` does."""
    if name in ("Eq", "NotEq"):
        return isinstance(right, _COLLECTIONS) and len(right) != np.size(left)
    return name in ("In", "NotIn")


def _power(base: Any, exponent: Any) -> Any:
    """Raise to a power, in floats where whole numbers would refuse a negative one or overflow."""
    if _are_integers(base, exponent):
        powers = (base * 1.0) ** exponent
        if np.any(exponent < 0) or not np.all(np.abs(powers) < _LARGEST_WHOLE_POWER):
            return powers
    return base**exponent


def _exclusive(left: Any, right: Any) -> Any:
    """Take the exclusive or of two conditions, and refuse a caret between anything else."""
    if all(np.asarray(side).dtype.kind == "b" for side in (left, right)):
        return left ^ right
    raise _CaretSlip("^ is Python's exclusive or, and no power.")


#: The functions that a rewritten expression calls, by the names that it calls them.
HELPERS: dict[str, Callable[..., Any]] = {
    f"{PREFIX}joined": _joined,
    f"{PREFIX}negated": _negated,
    f"{PREFIX}compared": _compared,
    f"{PREFIX}power": _power,
    f"{PREFIX}exclusive": _exclusive,
}
