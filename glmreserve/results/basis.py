"""What the amounts of some results are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glmreserve._types import Array
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack, segments_of
from glmreserve.triangle.triangle import Triangle

_NOUNS = {"incurred": "IBNR", "count": "future count"}


@dataclass(frozen=True, eq=False)
class Basis:
    """The data that a forecast continues, and what its reserve covers. Arrays are by origin."""

    triangle: Triangle
    grid: Grid  #: the triangle's cells with any tail, which give the kind, timing and segments
    volumes: Array  #: the exposure that goes with each ultimate, and NaN where there is none
    case: Array | None = None  #: the case reserves, where the reserve is of the unpaid
    is_earned: bool = False  #: whether only the claims that have occurred count
    is_timed: bool = False  #: whether the payments' errors include that of their timing
    share: Array | float = 1.0  #: these amounts over those that the model was given
    exposure_remark: str = ""  #: what the model made of the exposure of an origin that isn't over

    @property
    def noun(self) -> str:
        """What the reserve is called: "reserve", "IBNR", "unpaid" or "future count"."""
        if self.case is not None:
            return "unpaid"
        return _NOUNS.get(str(self.grid.kind), "reserve")

    @property
    def measure(self) -> str:
        """The `noun`, with the unpaid as a reserve. Figures of one measure can be compared."""
        return "reserve" if self.noun == "unpaid" else self.noun

    @property
    def part_earned(self) -> bool:
        """Whether the reserve covers claims that have not yet occurred."""
        return not self.is_earned and not self.grid.is_over

    @property
    def counted(self) -> Array:
        """The share of each origin's period that the figures are for."""
        return self.grid.counted(self.is_earned)

    @property
    def to_whole_periods(self) -> Array:
        """The weight on each future cell that undoes the `counted` share of its origin."""
        counted = self.counted
        return 1 / np.where(counted > 0, counted, 1.0)[self.grid.future_cells[0]]

    @property
    def shares(self) -> Array:
        """The `share` of each origin."""
        return np.broadcast_to(self.share, self.grid.shape[:1])

    @property
    def segments(self) -> tuple[Any, ...]:
        """The names of a book's segments, and none for one triangle."""
        return segments_of(self.grid)


def book_basis(
    triangle: Triangle, stack: Stack, parts: Sequence[Basis], exposure_remark: str = ""
) -> Basis:
    """Put the basis of a book together from that of each segment."""
    cases = [part.case for part in parts if part.case is not None]
    return Basis(
        triangle,
        stack,
        volumes=np.concatenate([part.volumes for part in parts]),
        case=np.concatenate(cases) if len(cases) == len(parts) else None,
        is_earned=any(part.is_earned for part in parts),
        is_timed=any(part.is_timed for part in parts),
        share=np.concatenate([part.shares for part in parts]),
        exposure_remark=exposure_remark,
    )


def scaled_grid(grid: Grid, factors: Array) -> Grid:
    """Multiply each origin's amounts and its exposure by its factor."""
    if (factors == 1).all():
        return grid
    exposure = grid.exposure
    if exposure is not None:
        # An origin without data has future cells only as long as it has an exposure.
        is_needed = (factors == 0) & (grid.ages == 0)
        exposure = np.where(is_needed, exposure, exposure * factors)
    by_row = factors[:, None]
    scaled = grid.holding(grid.cumulative * by_row, grid.incremental * by_row)
    return replace(scaled, exposure=exposure)
