"""Figures that follow from which cells are known, worked out once for all grids that agree."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, Generic, TypeVar, overload

import numpy as np

T = TypeVar("T")
_MOST_REMEMBERED = 128  # sets of shared figures, which bounds the memory that they hold


class Likeness:
    """The figures shared by all grids with the same cells and dates. It is equal only to itself."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}


@lru_cache(maxsize=_MOST_REMEMBERED)
def likeness_of(key: Hashable) -> Likeness:
    """Give the same object for the same key, while that key is in recent use."""
    return Likeness()


class shared(Generic[T]):
    """A cached property that its owner's `likeness` holds. Its arrays are read-only."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self._name = compute.__name__
        self.__doc__ = compute.__doc__

    @overload
    def __get__(self, owner: None, kind: type) -> "shared[T]": ...

    @overload
    def __get__(self, owner: object, kind: type | None = None) -> T: ...

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        if owner is None:
            return self
        values = owner.likeness.values
        if self._name not in values:
            value = self._compute(owner)
            parts = value if isinstance(value, tuple) else (value,)
            for part in parts:
                if isinstance(part, np.ndarray):
                    part.flags.writeable = False
            values[self._name] = value
        # From now on the owner finds the value in its own attributes, without this call.
        vars(owner)[self._name] = values[self._name]
        return values[self._name]
