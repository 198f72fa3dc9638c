"""Triangles with the same cells, fitted at once. One triangle is a batch of one."""

from collections.abc import Callable, Sequence

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ReservingError
from glmreserve.triangle.grid import Grid


class Batch:
    """The amounts with a leading axis, and each triangle's own notes or refusal."""

    def __init__(self, grids: Sequence[Grid], option: str = "factors") -> None:
        self.option = option  #: the keyword with which the user selects a factor
        self.grids, self.cells = grids, grids[0]
        self.amounts = np.array([grid.cumulative for grid in grids])
        #: Whether every known amount is positive, which spares most of the checks.
        self.positive = not np.count_nonzero(self.amounts <= 0)
        self.notes: list[list[str]] = [[] for _ in grids]
        self.errors: list[ReservingError | None] = [None] * len(grids)

    @property
    def latest(self) -> Array:
        """Triangle by origin, with zeros where there is no amount."""
        ages = self.cells.ages
        latest = self.amounts[:, np.arange(len(ages)), ages - 1]
        return np.where(np.isnan(latest), 0.0, latest)

    def flagged(self, mask: Array) -> list[int]:
        """The triangles that aren't refused, and in which `mask` holds anywhere."""
        if not np.count_nonzero(mask):
            return []
        found = np.flatnonzero(mask.reshape(len(mask), -1).any(axis=1))
        return [k for k in found.tolist() if self.errors[k] is None]

    def note(self, mask: Array, text: Callable[[Grid, Array], str]) -> None:
        """Record ``text(grid, its mask)`` for each triangle that is `flagged`."""
        for k in self.flagged(mask):
            self.notes[k].append(text(self.grids[k], mask[k]))
