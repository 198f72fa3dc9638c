"""The part of a reserve that is for the claims that have occurred."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.forecast.cell_maps import CellMap, within_origins
from glmreserve.forecast.estimate import Estimate
from glmreserve.notes import say
from glmreserve.results.core import Core
from glmreserve.results.views.base import Change, View, viewed
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning, quietly


def require_ultimates(grid: Grid, needed: Array, what: str) -> None:
    """Refuse those of the `needed` origins whose latest amount a gap leaves unknown."""
    unknown = needed & np.isnan(grid.latest)
    if unknown.any():
        raise DataError(
            f"The latest {what} amount of origin {listed(grid.origins[unknown])} is unknown, and "
            "so is its ultimate. Fill in the missing increments, with 0 where there were none."
        )


@dataclass(frozen=True, eq=False)
class Earned(View):
    """Each origin's ultimate, times the share of its period that is over."""

    step = "earned"

    def applies_to(self, source: Core) -> bool:
        """Tell whether the reserve covers any claims that have yet to occur."""
        return source._basis.part_earned

    def for_refit(self, moved: Callable[[Triangle], Triangle]) -> None:
        """Give none, since a refit is set against later amounts, which are of whole periods."""

    def change(self, source: Core) -> Change:
        """Take the unearned share off the future cells, and that of the latest amount too."""
        basis = source._basis
        grid = basis.grid
        rows = grid.future_cells[0]
        unearned = grid.unearned if basis.part_earned else np.zeros(grid.shape[0])
        require_ultimates(grid, unearned > 0, "cumulative")
        timing = within_origins(grid, np.abs(source._forecast.mean))
        shift = -(unearned * np.nan_to_num(grid.latest))[rows] * timing
        return Change(
            CellMap.times(1 - unearned[rows], shift),
            replace(basis, is_earned=True, volumes=basis.volumes * (1 - unearned)),
            past=np.ones(grid.shape[0]),
            notes=_remarks(source, unearned),
        )


def _remarks(source: Core, unearned: Array) -> list[str]:
    grid = source._grid
    notes: list[str] = []
    earned_ultimates = source._forecast.ultimates * (1 - unearned)
    passed = (unearned > 0) & (earned_ultimates < grid.latest * (1 - 1e-9))
    if grid.kind != "incurred" and passed.any():
        notes.append(
            assumption_warning(
                f"Origin {listed(grid.origins[passed])} has already passed the earned share of its "
                "ultimate, so its earned reserve is negative.",
                say("Its claims may not be spread evenly over the period: use a shorter {grain}."),
            )
        )
    begun = unearned[(unearned > 0) & (unearned < 1)]
    if len(begun):
        notes.append(
            "The error is that of a share of the whole period's claims. Those that have occurred "
            f"vary more: that origin's process error may be {(1 - begun.max()) ** -0.5:.2f} times "
            "what is given."
        )
    if source._record.blend():
        notes.append("The table of ultimates is of whole origin periods.")
    return notes


def earned_total(fit: Core) -> Estimate:
    """Estimate the reserve for the claims that have occurred, or NaN where a gap prevents it."""
    try:
        with quietly():
            return viewed(fit, Earned())._forecast.total
    except DataError:
        return Estimate(np.nan, np.nan, np.nan)


def whole_means(fit: Core) -> Array:
    """Give the means of the future cells for whole origin periods, even if the fit is earned."""
    forecast = fit._forecast
    if not fit._basis.is_earned:
        return forecast.mean
    grid = forecast.grid
    earned_ultimates = np.nan_to_num(grid.latest) + forecast.reserves
    earned_share = np.where(grid.unearned < 1, 1 - grid.unearned, np.inf)
    rest = earned_ultimates * grid.unearned / earned_share
    timing = within_origins(grid, np.abs(forecast.mean))
    return forecast.mean + rest[grid.future_cells[0]] * timing
