"""Triangles with the same cells, fitted at once. One triangle is a batch of one."""

from collections.abc import Callable, Sequence

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ReservingError
from glmreserve.triangle.grid import Grid


class Batch:
    """Holds the cumulatives of some triangles, and collects each one's notes or its refusal.

    A refusal is recorded and not raised, so that one bad triangle doesn't stop the others.
    """

    def __init__(self, grids: Sequence[Grid], option: str = "factors") -> None:
        self.option = option  #: the keyword with which the user selects a factor
        self.grids = grids
        self.cells = grids[0]  #: stands for them all, in which cells are known or future
        self.amounts = np.array([grid.cumulative for grid in grids])
        #: Whether every known amount is positive, which spares most of the checks.
        self.positive = not np.count_nonzero(self.amounts <= 0)
        self.notes: list[list[str]] = [[] for _ in grids]
        self.errors: list[ReservingError | None] = [None] * len(grids)

    @property
    def latest(self) -> Array:
        """The latest cumulatives, triangle by origin, with zeros where there is no amount."""
        ages = self.cells.ages
        latest = self.amounts[:, np.arange(len(ages)), ages - 1]
        return np.where(np.isnan(latest), 0.0, latest)

    def flagged(self, mask: Array) -> list[int]:
        """List the triangles that aren't refused, and in which `mask` holds anywhere."""
        if not np.count_nonzero(mask):
            return []
        triangles = np.flatnonzero(mask.reshape(len(mask), -1).any(axis=1))
        return [k for k in triangles.tolist() if self.errors[k] is None]

    def note(self, mask: Array, write: Callable[[Grid, Array], str]) -> None:
        """Add the note ``write(grid, its part of the mask)`` to each triangle that is `flagged`.

        The note may use only the grid's labels. Triangles that agree in both then share it.
        """
        written: dict[tuple[int, int, bytes], str] = {}
        for k in self.flagged(mask):
            grid = self.grids[k]
            key = id(grid.origins), id(grid.devs), mask[k].tobytes()
            if key not in written:
                written[key] = write(grid, mask[k])
            self.notes[k].append(written[key])
