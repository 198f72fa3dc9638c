"""Warning once for a triangle that an origin isn't over. Each fit keeps its own note of that."""

import warnings
from collections import deque
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary, WeakSet, ref

import numpy as np

from glmreserve.notes import is_warning
from glmreserve.results.basis import Basis
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import parts_of
from glmreserve.warn import is_quiet


@dataclass
class _Warned:
    """A line of business, of which the user has been told."""

    kinds: set[str | None] = field(default_factory=set)  #: of its triangles, so far
    #: As with Python's own warnings, what is guessed is forgotten inside `catch_warnings`.
    filters: object = field(default_factory=lambda: warnings.filters)


_WARNED: WeakKeyDictionary[Grid, _Warned] = WeakKeyDictionary()
#: Those whose last exposure has been said to look like a whole period's.
_DOUBTED: WeakSet[Grid] = WeakSet()
#: The latest that were warned of, among which a triangle's line is sought. All would be slow.
_LATEST: deque[ref[Grid]] = deque(maxlen=30)


def _same_line(grid: Grid, other: Grid, warned: _Warned) -> bool:
    """Tell whether a grid has another's amounts, or seems to be another measure of its claims."""
    if grid.cumulative is other.cumulative:
        return True
    if grid.kind in warned.kinds or warned.filters is not warnings.filters:
        return False
    if not grid.origins.equals(other.origins) or grid.valuation != other.valuation:
        return False
    if grid.exposure is None or other.exposure is None:
        return True
    return np.array_equal(grid.exposure, other.exposure, equal_nan=True)


def _warned_of(grid: Grid) -> _Warned | None:
    if grid in _WARNED:
        return _WARNED[grid]
    for reference in _LATEST.copy():
        other = reference()
        if other is not None and _same_line(grid, other, _WARNED[other]):
            return _WARNED[other]
    return None


def is_news(grid: Grid, of_exposure: bool = False) -> bool:
    """Tell whether a warning on a triangle's last origin says anything new, and remember it."""
    has_news = False
    for part in parts_of(grid).values():
        known = _warned_of(part)
        warned = _WARNED[part] = known or _Warned()
        if known is None:
            _LATEST.append(ref(part))
            has_news = True
        warned.kinds.add(part.kind)
        if of_exposure and part not in _DOUBTED:
            _DOUBTED.add(part)
            has_news = True
    return has_news


def was_warned_of(basis: Basis) -> bool:
    """Tell whether to leave out the warning that an origin of these results isn't over.

    If it is not left out, the caller must issue it: the triangle then counts as warned of.
    """
    if is_quiet() or not basis.part_earned:
        return True
    return not is_news(basis.triangle._grid, is_warning(basis.exposure_remark))
