"""Figures that follow from which cells are known, and so are worked out once for all alike."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, Generic, TypeVar, overload

import numpy as np

T = TypeVar("T")


class Likeness:
    """What is known of all grids with the same cells and dates. It is equal only to itself."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}


@lru_cache(maxsize=128)
def likeness_of(key: Hashable) -> Likeness:
    """The same object for the same key, while that is in recent use."""
    return Likeness()


class shared(Generic[T]):
    """A cached property that its owner's `likeness` holds. Its arrays are read-only."""

    def __init__(self, work: Callable[[Any], T]) -> None:
        self._work, self._name, self.__doc__ = work, work.__name__, work.__doc__

    @overload
    def __get__(self, owner: None, kind: type) -> "shared[T]": ...

    @overload
    def __get__(self, owner: object, kind: type | None = None) -> T: ...

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        if owner is None:
            return self
        values = owner.likeness.values
        if self._name not in values:
            value = self._work(owner)
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, np.ndarray):
                    part.flags.writeable = False
            values[self._name] = value
        vars(owner)[self._name] = values[self._name]
        return values[self._name]
