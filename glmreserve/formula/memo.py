"""What a formula gives on one shape of triangle, kept for the next fit that has both."""

import re
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, TypeVar

from glmreserve.formula.variables import Scope, names_in
from glmreserve.triangle.grid import DATA_COLUMNS, Grid
from glmreserve.triangle.stack import Stack

T = TypeVar("T")
_OF_THE_DATA = set(DATA_COLUMNS) - {"origin", "dev", "calendar", "future"}
_MOST_CELLS = 1000


@lru_cache(maxsize=48)
def _slot(key: Hashable) -> list[Any]:
    return []


@lru_cache(maxsize=256)
def _is_pure(formula: str) -> bool:
    """Whether it names no amount, exposure or label, not even within quotation marks."""
    return not (names_in(formula) & _OF_THE_DATA or re.search(r"[@`]|\bQ\b|random", formula))


class Memo:
    """Keeps nothing where a formula may depend on more than the places of the cells."""

    def __init__(self, key: Hashable) -> None:
        self._key = key

    @classmethod
    def of(cls, formula: str, grid: Grid, scope: Scope, plain: bool, *more: Hashable) -> "Memo":
        """`plain` says that the long table has no covariates, and `more` what else matters."""
        small = grid.cumulative.size <= _MOST_CELLS and not isinstance(grid, Stack)
        values = scope.key(formula) if plain and small and _is_pure(formula) else None
        return cls(None if values is None else (formula, grid.likeness, values, *more))

    def kept(self, name: Hashable, work: Callable[[], T]) -> T:
        """What `work` gives, which must not be changed. A refusal is never kept."""
        slot = [] if self._key is None else _slot((self._key, name))
        if not slot:
            slot.append(work())
        return slot[0]
