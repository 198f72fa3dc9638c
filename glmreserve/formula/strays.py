"""Finding a constant that no cell reaches, such as the 24 of ``dev == 24`` on ten periods."""

import ast
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmreserve.formula import grammar
from glmreserve.formula.evaluation import value_of
from glmreserve.formula.places import PLACES
from glmreserve.formula.variables import Scope

# A constant between these is taken for a year, and a column that stays below the last for a count.
_EARLIEST_YEAR = 1900
_LATEST_YEAR = 2200
_LARGEST_COUNT = 1000


class _Role(Enum):
    """What a constant does to the column that it is set against."""

    MATCH = auto()  #: as in dev == 3, or dev in [2, 3]
    BOUND = auto()  #: as in dev < 3
    CENTRE = auto()  #: as in origin - 2005
    KNOT = auto()  #: as in np.maximum(dev, 3), or knots=[3, 6]


class _Pairing(NamedTuple):
    """Two parts of an expression that are set against each other. Either may be the constant."""

    role: _Role
    left: ast.expr
    right: ast.expr


_ROLES_OF_METHODS = {
    **dict.fromkeys(("between", "clip", "le", "lt", "ge", "gt"), _Role.BOUND),
    **dict.fromkeys(("isin", "eq", "ne"), _Role.MATCH),
}
# Every argument of these functions after the first is a knot.
_BENDING_FUNCTIONS = ("maximum", "minimum", "fmax", "fmin", "clip", "trend")


def first_stray(text: str, table: pd.DataFrame, scope: Scope) -> str | None:
    """Find a part of an expression that sets a cell's place against a value that no cell has."""
    columns = set(scope.columns(table))
    for node in ast.walk(grammar.parsed(text)):
        for pairing in _pairings(node, columns):
            if _is_stray(pairing, columns, table, scope):
                return ast.unparse(node)
    return None


def _columns_in(node: ast.AST, columns: set[str]) -> set[str]:
    """Find which of the `columns` a part of an expression names."""
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)} & columns


def _pairings(node: ast.AST, columns: set[str]) -> list[_Pairing]:
    """List what one operator or call sets against each other."""
    if isinstance(node, ast.Compare):
        return _pairings_of_comparison(node)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
        return [_Pairing(_Role.CENTRE, node.left, node.right)]
    if not isinstance(node, ast.Call):
        return []
    if isinstance(node.func, ast.Attribute) and _columns_in(node.func, columns):
        return _pairings_of_method(node, node.func)
    return _pairings_of_function(node)


def _pairings_of_comparison(comparison: ast.Compare) -> list[_Pairing]:
    """Pair the neighbours in a comparison, which may be a chain such as ``2 < dev <= 5``."""
    sides = [comparison.left, *comparison.comparators]
    pairings = []
    for operator, left, right in zip(comparison.ops, sides, sides[1:], strict=False):
        matches = isinstance(operator, ast.Eq | ast.NotEq | ast.In | ast.NotIn)
        role = _Role.MATCH if matches else _Role.BOUND
        pairings.append(_Pairing(role, left, right))
    return pairings


def _pairings_of_method(call: ast.Call, method: ast.Attribute) -> list[_Pairing]:
    """Pair a column with each argument of a method such as ``dev.between(2, 5)``."""
    role = _ROLES_OF_METHODS.get(method.attr)
    if role is None:
        return []
    named = [keyword.value for keyword in call.keywords if keyword.arg != "inclusive"]
    return [_Pairing(role, method.value, argument) for argument in call.args + named]


def _pairings_of_function(call: ast.Call) -> list[_Pairing]:
    """Pair the first argument of a function with each of the knots at which it is bent."""
    if not call.args:
        return []
    knots = [keyword.value for keyword in call.keywords if keyword.arg == "knots"]
    if ast.unparse(call.func).removeprefix("np.") in _BENDING_FUNCTIONS:
        knots += call.args[1:]
    return [_Pairing(_Role.KNOT, call.args[0], knot) for knot in knots]


def _is_stray(pairing: _Pairing, columns: set[str], table: pd.DataFrame, scope: Scope) -> bool:
    """Tell whether one side is a cell's place, and the other a constant that it never reaches."""
    role, place, constant = pairing
    if not _columns_in(place, columns):
        place, constant = constant, place
    used = _columns_in(place, columns)
    if not used or not used <= set(PLACES) or _columns_in(constant, columns):
        return False
    try:
        values = pd.Series(value_of(place, table, scope))
        return _is_unreached(role, values, value_of(constant, table, scope))
    except (TypeError, ValueError, NameError):  # a part that means nothing on its own
        return False


def _is_unreached(role: _Role, values: pd.Series, constant: Any) -> bool:
    """Tell whether a constant lies where it can't play its role on a column's `values`."""
    if role is _Role.MATCH:
        return _is_unmatched(values, constant)
    if role is _Role.BOUND:
        return _is_outside(values, constant)
    if role is _Role.KNOT:
        knots = [knot for knot in np.ravel(constant) if knot is not None and np.isfinite(knot)]
        return any(_is_outside(values, knot) for knot in knots)
    # Any centre will do, but a year can only be the centre of years.
    is_year = np.ndim(constant) == 0 and _EARLIEST_YEAR < constant < _LATEST_YEAR
    return bool(is_year and values.max() < _LARGEST_COUNT)


def _is_unmatched(values: pd.Series, constant: Any) -> bool:
    """Tell whether a constant, or an item of it, equals no value. A range needs only one match."""
    is_several = np.iterable(constant) and not isinstance(constant, str)
    items = list(constant) if is_several else [constant]
    matched = [(values == item).any() for item in items]
    if isinstance(constant, range):
        return not any(matched)
    return not all(matched)


def _is_outside(values: pd.Series, constant: Any) -> bool:
    """Tell whether a constant is above all the values, or below them all."""
    return bool((values < constant).all() or (values > constant).all())
