"""What a formula gives on one shape of triangle, kept for the next fit that has both."""

import builtins
import re
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from glmreserve.formula.variables import Scope, names_in
from glmreserve.triangle.grid import DATA_COLUMNS, Grid
from glmreserve.triangle.stack import Stack

T = TypeVar("T")

# The columns that can differ between two triangles of one shape.
_VARYING_COLUMNS = set(DATA_COLUMNS) - {"origin", "dev", "calendar", "future"}
# Signs that a formula names something that `names_in` can't see, or asks numpy for the time.
_OPAQUE = re.compile(r"[@`]|\b(Q|now|today)\b", flags=re.IGNORECASE)
_CALLED = re.compile(r"(?<![\w.])([^\W\d]\w*)\s*\(")
_ATTRIBUTE = re.compile(r"\.\s*([^\W\d]\w*)")
# What gives the same answer whenever it has the same arguments. Anything else may read a file,
# the clock or a random number.
_PURE_NAMES = {
    *("C", "I", "Treatment", "Sum", "Diff", "Helmert", "Poly"),
    *("bs", "cr", "cc", "te", "center", "scale", "standardize"),
    *("trend", "poly", "re", "rw", "s", "log", "exp", "sqrt"),
    *("abs", "min", "max", "round", "int", "float", "bool", "str", "list", "tuple", "range", "len"),
    *("and", "or", "not", "in", "True", "False", "None"),
}
_PURE_ATTRIBUTES = {
    *(name for name, value in vars(np).items() if isinstance(value, np.ufunc)),
    *("where", "clip", "isin", "digitize", "interp", "select", "round", "between", "astype"),
    *("array", "asarray", "arange", "linspace", "min", "max", "mean", "pi", "e", "inf", "nan"),
}
# These two bound the memory that stays in use after the fits are gone.
_MOST_CELLS = 1000
_MOST_KEPT = 48


class Memo:
    """A store for the work on one formula and one shape of triangle.

    It keeps nothing where the formula may depend on more than the places of the cells.
    """

    def __init__(self, key: Hashable) -> None:
        self._key = key

    @classmethod
    def of(cls, formula: str, grid: Grid, scope: Scope, plain: bool, *more: Hashable) -> "Memo":
        """Find the memo of a formula on a grid.

        `plain` says that the long table has no covariates, and `more` is whatever else the work
        depends on.
        """
        is_small = grid.cumulative.size <= _MOST_CELLS and not isinstance(grid, Stack)
        if not (plain and is_small and _depends_on_places_alone(formula)):
            return cls(None)
        variables = scope.key(formula)
        if variables is None:
            return cls(None)
        return cls((formula, grid.likeness, variables, *more))

    def kept(self, name: Hashable, work: Callable[[], T]) -> T:
        """Do some `work`, or return what it gave before under this `name`.

        The result is shared, so it must not be changed. A refusal is never kept.
        """
        if self._key is None:
            return work()
        slot = _slot((self._key, name))
        if not slot:
            slot.append(work())
        return slot[0]


@lru_cache(maxsize=_MOST_KEPT)
def _slot(key: Hashable) -> list[Any]:
    """Return the list that holds the result for a key. It is empty until the work is done."""
    return []


@lru_cache(maxsize=256)
def _depends_on_places_alone(formula: str) -> bool:
    """Tell whether a formula is pure, and names no amount, exposure or label, even in quotes."""
    if names_in(formula) & _VARYING_COLUMNS or _OPAQUE.search(formula):
        return False
    return _is_pure(formula)


def _is_pure(formula: str) -> bool:
    """Tell whether every function and attribute that a formula names is known to be pure."""
    functions = {*_CALLED.findall(formula), *(names_in(formula) & vars(builtins).keys())}
    return functions <= _PURE_NAMES and set(_ATTRIBUTE.findall(formula)) <= _PURE_ATTRIBUTES
