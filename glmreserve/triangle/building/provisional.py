"""Cells put in a grid as their labels give them, and the steps that finish that grid."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmreserve._text import label, listed
from glmreserve._types import Array
from glmreserve.notes import changed, say
from glmreserve.triangle.building.dating import cut_at, dated_at, with_year_end
from glmreserve.triangle.building.frames import not_a_number
from glmreserve.triangle.building.options import Options
from glmreserve.triangle.cells import ages_of
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.regrain import coarsened
from glmreserve.triangle.time.axes import Axis, period_lengths
from glmreserve.triangle.time.fiscal import is_fiscal
from glmreserve.triangle.time.periods import Naming
from glmreserve.triangle.time.timeline import Timeline
from glmreserve.warn import reading_doubt


@dataclass(frozen=True, eq=False)
class ProvisionalGrid:
    """A grid as its labels give it, before it is brought to the user's dates and periods.

    The reader of files may change it first, as when it takes zeros for the future.
    """

    grid: Grid
    options: Options
    naming: Naming = "dated"
    by_age: bool = False  #: whether the labels were ages, which leave the dates to the options
    ages_in_months: bool = False  #: whether those ages were given in months
    #: The months in a development period, where a short latest diagonal made the grid's finer.
    full_period: int | None = None
    #: The row, the column and the development label of each blank past the grid's last column.
    blanks: tuple[tuple[int, int, object], ...] = ()
    of_claims: bool = False  #: whether the cells are sums over single claims

    def settled(self) -> Grid:
        """Finish the grid: date it, bring it to the grain that was asked for, and note doubts."""
        grid = self.grid.noting(*self._lost_column_notes())
        grid = self._at_grain(self._dated(grid))
        has_own_names = isinstance(grid.origins, pd.PeriodIndex) or is_fiscal(grid.origins[0])
        if has_own_names and grid.timeline.year_end != 12:
            grid = replace(grid, timeline=replace(grid.timeline, fiscal_names=True))
        return grid

    def _dated(self, grid: Grid) -> Grid:
        """Apply the options `year_end` and `as_of`."""
        valuation = self.options.valuation
        if self.by_age:
            grid = with_year_end(grid, self.naming, self.ages_in_months, self.options)
        if valuation is None:
            return grid
        if self.by_age:
            return dated_at(grid, valuation.closing, self.ages_in_months, self.options)
        return cut_at(grid, valuation, self.options)

    def _at_grain(self, grid: Grid) -> Grid:
        """Apply the options `grain` and `dev_grain`, where they are longer than the data's."""
        origin_months = max(grid.origin_months, self.options.origin_months or 1)
        default_step = self.full_period or 1
        if origin_months > grid.origin_months:
            default_step = origin_months
        dev_months = max(grid.dev_months, self.options.dev_months or default_step)
        return coarsened(grid, origin_months, dev_months)

    def _lost_column_notes(self) -> list[str]:
        """Warn where the last columns of the table are blank, though they were due."""
        grid = self.grid
        origins = grid.origins.tolist()
        lost = tuple(
            (origins[row], dev)
            for row, col, dev in self.blanks
            if row < grid.shape[0] and grid.time[row, 0] + col * grid.dev_months <= grid.now
        )
        # In a table by valuation, several such blanks are only the end of a trapezoid.
        if not lost or (len(lost) > 1 and not self.by_age):
            return []
        names = [f"origin {label(origin)}, development {dev}" for origin, dev in lost]
        cells = changed(listed(names, 3), cells=lost)
        text = say(
            "No amount stands in {}, on or before the latest diagonal, so the triangle ends at "
            "development {} and the reserve lacks what comes later. Fill that in, or add a tail.",
            cells,
            grid.devs[-1],
        )
        return [reading_doubt(text)]


def timeline_of(
    origins: Axis, devs: Axis, known: Array, options: Options, *, by_age: bool
) -> Timeline:
    """Work out the period lengths from the options, the labels and the `known` cells' shape."""
    origin_months, dev_months = period_lengths(
        origins.months, devs.months, ages_of(known), known.shape[1]
    )
    stated = devs.months
    if by_age:
        stated = _stated_dev_months(origins, devs, origin_months, dev_months, options)
    if stated:
        # With the development period known, the shape can still tell the origin period.
        steps_per_origin = max(1, origin_months // dev_months)
        origin_months = origins.months or min(12, stated * steps_per_origin)
        dev_months = stated
    first_age = devs.first_age if devs.months == dev_months else None
    year_end = None if origins.naming == "split" else origins.year_end or 12
    return Timeline(
        origin_months=origin_months,
        dev_months=dev_months,
        first_age=first_age or dev_months,
        first_origin=origins.first,
        start=origins.start,
        year_end=year_end,
        grain_known=bool(origins.months or devs.months or stated),
    )


def _stated_dev_months(
    origins: Axis, devs: Axis, origin_months: int, dev_months: int, options: Options
) -> int | None:
    """Give the length of `dev_grain`, if it describes the columns of a table by age.

    One that is longer than the data's own periods asks to add them up, which comes later.
    """
    stated = options.dev_months
    if not stated or stated <= dev_months:
        return stated
    if devs.months == dev_months:
        return None
    origins_are_added = (options.origin_months or 0) > origin_months
    if origins.start and (origins_are_added or dev_months < origin_months):
        return None
    return stated


def grid_of(
    origins: Axis,
    devs: Axis,
    amounts: Array,
    exposure: Array | None,
    timeline: Timeline,
    options: Options,
) -> Grid:
    """Make a grid of `amounts`, which are cumulative or not as the `options` say."""
    if exposure is not None and np.isinf(exposure).any():
        names = listed(origins.labels[np.isinf(exposure)])
        raise not_a_number(f"The exposure of origin {names}", np.inf)
    return Grid(
        origins=origins.labels,
        devs=devs.labels[: amounts.shape[1]],
        cumulative=amounts if options.cumulative else amounts.cumsum(axis=1),
        incremental=np.diff(amounts, axis=1, prepend=0.0) if options.cumulative else amounts,
        exposure=exposure,
        timeline=timeline,
        kind=options.kind,
    )
