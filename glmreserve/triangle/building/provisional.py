"""Cells put in a grid, and that grid brought to the dates and the periods that the user gave."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmreserve._text import label, listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.triangle.building.frames import not_a_number
from glmreserve.triangle.building.options import Options, Valuation
from glmreserve.triangle.cells import ages_of
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.regrain import coarsened
from glmreserve.triangle.time.axes import Axis, period_lengths
from glmreserve.triangle.time.fiscal import guessed_year_end, is_fiscal, placed
from glmreserve.triangle.time.periods import Naming, date_in, spacing
from glmreserve.triangle.time.timeline import Timeline
from glmreserve.warn import reading_doubt


@dataclass(frozen=True, eq=False)
class ProvisionalGrid:
    """A grid as its labels give it. The reader may take zeros for the future before it settles."""

    grid: Grid
    options: Options
    naming: Naming = "dated"
    by_age: bool = False  #: whether the labels were ages, which leave the dates to the options
    ages_told: bool = False  #: whether they were in months
    restate: int | None = None  #: the development period to come back to from a short diagonal
    blanks: tuple[tuple[int, int, object], ...] = ()  #: row, column and label past the last column
    of_claims: bool = False  #: whether the cells are sums over single claims

    def settled(self) -> Grid:
        """The finished grid."""
        grid, options = self.grid.noting(*self._lost_column()), self.options
        if self.by_age:
            grid = _with_year_end(grid, self.naming, self.ages_told, options)
            if options.valuation is not None:
                grid = _at_valuation(grid, options.valuation.closing, self.ages_told, options)
        elif options.valuation is not None:
            grid = _cut(grid, options.valuation, options)
        months = max(grid.origin_months, options.origin_months or 1)
        usual = months if months > grid.origin_months else self.restate or 1
        step = max(grid.dev_months, options.dev_months or usual)
        grid = coarsened(grid, months, step)
        own_names = isinstance(grid.origins, pd.PeriodIndex) or is_fiscal(grid.origins[0])
        if own_names and grid.timeline.year_end != 12:
            grid = replace(grid, timeline=replace(grid.timeline, fiscal_names=True))
        return grid

    def _lost_column(self) -> list[str]:
        grid = self.grid
        lost = [
            f"origin {label(grid.origins[i])}, development {name}"
            for i, j, name in self.blanks
            if i < grid.shape[0] and grid.time[i, 0] + j * grid.dev_months <= grid.now
        ]
        if not lost or (len(lost) > 1 and not self.by_age):  # by valuation, those end a trapezoid
            return []
        return [
            reading_doubt(
                f"No amount stands in {listed(lost, 3)}, on or before the latest diagonal, so the "
                f"triangle ends at development {grid.devs[-1]} and the reserve lacks what comes "
                "later. Fill that in, or add a tail."
            )
        ]


def timeline_of(origins: Axis, devs: Axis, known: Array, options: Options, dated: bool) -> Timeline:
    """The period lengths, from the options, the labels and the shape of the `known` cells."""
    months, step = period_lengths(origins.months, devs.months, ages_of(known), known.shape[1])
    stated = devs.months if dated else options.dev_months
    # A dev_grain longer than the labels' own periods asks to add them up, which comes later.
    if not dated and stated and stated > step and (devs.months == step or origins.start):
        adds_up = devs.months == step or (options.origin_months or 0) > months or step < months
        stated = None if adds_up else stated
    if stated:
        # With the development period known, the shape can still tell the origin period.
        months, step = origins.months or min(12, stated * max(1, months // step)), stated
    told = devs.first_age if devs.months == step else None
    year_end = None if origins.naming == "split" else origins.year_end or 12
    known_grain = bool(origins.months or devs.months or stated)
    return Timeline(months, step, told or step, origins.first, origins.start, year_end, known_grain)


def grid_of(
    origins: Axis,
    devs: Axis,
    given: Array,
    exposure: Array | None,
    timeline: Timeline,
    options: Options,
) -> Grid:
    """A grid of the amounts as they were `given`."""
    if exposure is not None and np.isinf(exposure).any():
        name = listed(origins.labels[np.isinf(exposure)])
        raise not_a_number(f"The exposure of origin {name}", np.inf)
    return Grid(
        origins=origins.labels,
        devs=devs.labels[: given.shape[1]],
        cumulative=given if options.cumulative else given.cumsum(axis=1),
        incremental=np.diff(given, axis=1, prepend=0.0) if options.cumulative else given,
        exposure=exposure,
        timeline=timeline,
        kind=options.kind,
    )


def _with_year_end(grid: Grid, naming: Naming, ages_told: bool, options: Options) -> Grid:
    timeline, year_end, earliest = grid.timeline, options.last_month, None
    if timeline.start is None:
        return grid
    if options.valuation is not None:
        earliest = options.valuation.closing.month - timeline.start - grid.now
        if naming == "split" and year_end is None:
            year_end = earliest - timeline.lag
            if not 0 < year_end < 12:
                raise DataError(
                    f"Origins such as {label(grid.origins[0])} don't say when a year ends, and "
                    "as_of doesn't settle it. Give year_end= too."
                )
            text = guessed_year_end(year_end, "as_of")
            grid = grid.noting(text if ages_told and timeline.lag != 11 else reading_doubt(text))
        elif year_end is None and is_fiscal(grid.origins[0]) and grid.origin_months == 12:
            year_end = (earliest - timeline.lag - 1) % 12 + 1
            grid = grid.noting(reading_doubt(guessed_year_end(year_end, "as_of")))
    if naming == "dated" and grid.origin_months < 12:
        year_end = year_end or timeline.year_end
    place = placed(naming, timeline.start, grid.origin_months, year_end, grid.origins[0], earliest)
    timeline = replace(timeline, start=timeline.start + place.shift, year_end=place.year_end)
    return replace(grid, timeline=timeline).noting(*place.notes)


def _at_valuation(grid: Grid, valuation: Valuation, ages_told: bool, options: Options) -> Grid:
    """A triangle by ages whose latest diagonal is at `valuation`."""
    timeline, step, date = grid.timeline, grid.dev_months, label(date_in(*valuation))
    if timeline.start is None:
        start = valuation.month - grid.now - timeline.lag
        if options.last_month and not ages_told:
            start += (options.last_month - start) % min(step, grid.origin_months)
        year_end = (start - 1) % 12 + 1 if grid.origin_months == 12 else options.last_month or 12
        timeline = replace(timeline, start=start, year_end=year_end)
        grid = replace(grid, timeline=timeline)
    later = valuation.month - timeline.month(grid.now)
    labelled = f"By its labels the latest diagonal is at {grid.valuation}"
    if later >= step:
        raise DataError(
            f"{labelled}, a period or more before as_of, {date}. Correct as_of, add the latest "
            "amounts, or give year_end= if the years are fiscal."
        )
    if later <= -step or timeline.first_age + later <= 0:
        text = f"{labelled}, so the diagonals after as_of, {date}, are left out."
        return grid.until(grid.now + later).noting(reading_doubt(text))
    if later < 0 and ages_told:
        return coarsened(_shortened(grid, -later), grid.origin_months, step)
    first_age = timeline.first_age + later - valuation.short
    closes = {valuation.month - t: valuation.day for t in range(0, grid.now + 1, step)}
    timeline = replace(
        timeline, first_age=first_age, closes={k: day for k, day in closes.items() if day}
    )
    if not later:
        return replace(grid, timeline=timeline)
    text = (
        f"Every diagonal is taken to count back from {date}, so the ages in months are "
        f"{first_age:.3g}, {first_age + step:.3g} and so on. If only the "
        "latest diagonal is short, head the columns with their valuation dates. If the years are "
        "fiscal, give year_end=."
    )
    return replace(grid, timeline=timeline).noting(reading_doubt(text))


def _cut(grid: Grid, valuation: Valuation, options: Options) -> Grid:
    """A triangle by valuations, without those after `valuation`."""
    date = label(date_in(*valuation))
    if not grid.timeline.dated:
        cure = "year_end= too" if grid.timeline.start is not None else "the labels as years"
        raise DataError(f"The labels give no dates for as_of to go by. Give {cure}.")
    time = grid.timeline.time_of(date, grid.now)
    if valuation.closing.month > grid.timeline.month(grid.now):
        text = (
            f"The last valuation is {grid.valuation}, so the triangle stands there, not at {date}."
        )
        return grid.noting(reading_doubt(text))
    if valuation.month >= grid.timeline.month(grid.now) and not valuation.short:
        return grid
    if (cut := grid.until(time)).now == grid.now:
        return grid
    if options.dev_grain is None:  # what was left out may have been all that needed finer periods
        step = min(spacing(np.array(cut.valued)) or 12, cut.origin_months)
        cut = coarsened(cut, cut.origin_months, max(step, cut.dev_months))
    return cut.noting(reading_doubt(f"The valuations after as_of, {date}, are left out."))


def _shortened(grid: Grid, months: int) -> Grid:
    """The grid by month, with the latest diagonal so many `months` before its labels put it."""
    step, lag = grid.dev_months, grid.timeline.lag
    rows, cols = np.nonzero(np.isfinite(grid.cumulative))
    places = lag + cols * step - months * (grid.time[rows, cols] == grid.now)
    amounts = np.full((grid.shape[0], places.max() + 1), np.nan)
    amounts[rows, places] = grid.cumulative[rows, cols]
    timeline = replace(grid.timeline, dev_months=1, first_age=1)
    devs = timeline.age_labels(amounts.shape[1])
    return replace(grid, timeline=timeline, devs=devs).holding(amounts)
