"""A grid brought to the dates that the user gave with `as_of` and `year_end`."""

from dataclasses import replace

import numpy as np

from glmreserve._text import label
from glmreserve.errors import DataError
from glmreserve.notes import say
from glmreserve.triangle.building.options import Options, Valuation
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.regrain import coarsened
from glmreserve.triangle.time.fiscal import guessed_year_end, is_fiscal, place_origins
from glmreserve.triangle.time.periods import Naming, spacing
from glmreserve.warn import reading_doubt


def with_year_end(grid: Grid, naming: Naming, ages_in_months: bool, options: Options) -> Grid:
    """Set the origins of a table by age in the calendar, by `year_end` or else by `as_of`."""
    timeline = grid.timeline
    if timeline.start is None:
        return grid
    year_end = options.last_month
    earliest = None
    if options.valuation is not None:
        earliest = options.valuation.closing.month - timeline.start - grid.now
        if year_end is None:
            year_end, notes = _infer_year_end(grid, naming, ages_in_months, earliest)
            grid = grid.noting(*notes)
    if naming == "dated" and grid.origin_months < 12:
        year_end = year_end or timeline.year_end
    placement = place_origins(
        naming, timeline.start, grid.origin_months, year_end, grid.origins[0], earliest
    )
    start = timeline.start + placement.shift
    timeline = replace(timeline, start=start, year_end=placement.year_end)
    return replace(grid, timeline=timeline).noting(*placement.notes)


def _infer_year_end(
    grid: Grid, naming: Naming, ages_in_months: bool, earliest: int
) -> tuple[int | None, list[str]]:
    """Tell from `as_of` when fiscal years end, and say what was assumed.

    `earliest` is the months from January of an origin's year to its first valuation.
    """
    lag = grid.timeline.lag
    year_end = earliest - lag
    if naming == "split":
        if not 0 < year_end < 12:
            raise DataError(
                f"Origins such as {label(grid.origins[0])} don't say when a year ends, and as_of "
                "doesn't settle it.",
                say("Give {year_end} too."),
            )
        note = guessed_year_end(year_end, "as_of")
        # Ages such as 9, 21 and 33 are surely exact, but 12, 24 and 36 may only count years.
        is_sure = ages_in_months and lag != 11
        return year_end, [note if is_sure else reading_doubt(note)]
    if is_fiscal(grid.origins[0]) and grid.origin_months == 12:
        year_end = (year_end - 1) % 12 + 1
        return year_end, [reading_doubt(guessed_year_end(year_end, "as_of"))]
    return None, []


def dated_at(grid: Grid, valuation: Valuation, ages_in_months: bool, options: Options) -> Grid:
    """Put the latest diagonal of a table by age at `valuation`."""
    if grid.timeline.start is None:
        grid = _with_start(grid, valuation, ages_in_months, options)
    step = grid.dev_months
    months_later = valuation.month - grid.timeline.month(grid.now)
    by_labels = f"By its labels the latest diagonal is at {grid.valuation}"
    if months_later >= step:
        raise DataError(
            f"{by_labels}, a period or more before as_of, {valuation.text}.",
            say(
                "Correct as_of, add the latest amounts, or give {year_end} if the years are fiscal."
            ),
        )
    if months_later <= -step or grid.timeline.first_age + months_later <= 0:
        text = f"{by_labels}, so the diagonals after as_of, {valuation.text}, are left out."
        return grid.until(grid.now + months_later).noting(reading_doubt(text))
    if months_later < 0 and ages_in_months:
        return coarsened(_with_short_diagonal(grid, -months_later), grid.origin_months, step)
    return _counted_back(grid, valuation, months_later)


def _with_start(grid: Grid, valuation: Valuation, ages_in_months: bool, options: Options) -> Grid:
    """Date origins that are only counted, so that the latest diagonal falls at `valuation`."""
    start = valuation.month - grid.now - grid.timeline.lag
    if options.last_month and not ages_in_months:
        start += (options.last_month - start) % min(grid.dev_months, grid.origin_months)
    year_end = options.last_month or 12
    if grid.origin_months == 12:
        year_end = (start - 1) % 12 + 1
    return replace(grid, timeline=replace(grid.timeline, start=start, year_end=year_end))


def _with_short_diagonal(grid: Grid, months: int) -> Grid:
    """Lay the grid out by month, with the latest diagonal `months` before its labels put it."""
    rows, cols = np.nonzero(np.isfinite(grid.cumulative))
    monthly_cols = grid.timeline.lag + cols * grid.dev_months
    monthly_cols[grid.time[rows, cols] == grid.now] -= months
    amounts = np.full((grid.shape[0], monthly_cols.max() + 1), np.nan)
    amounts[rows, monthly_cols] = grid.cumulative[rows, cols]
    timeline = replace(grid.timeline, dev_months=1, first_age=1)
    devs = timeline.age_labels(amounts.shape[1])
    return replace(grid, timeline=timeline, devs=devs).holding(amounts)


def _counted_back(grid: Grid, valuation: Valuation, months_later: int) -> Grid:
    """Move every diagonal by `months_later`, and to the day of the month of `valuation`."""
    step = grid.dev_months
    first_age = grid.timeline.first_age + months_later - valuation.share_to_come
    closes = {}
    if valuation.day:
        closes = {valuation.month - back: valuation.day for back in range(0, grid.now + 1, step)}
    grid = replace(grid, timeline=replace(grid.timeline, first_age=first_age, closes=closes))
    if months_later == 0:
        return grid
    doubt = reading_doubt(
        f"Every diagonal is taken to count back from {valuation.text}, so the ages in months are "
        f"{first_age:.3g}, {first_age + step:.3g} and so on. If only the latest diagonal is short, "
        "head the columns with their valuation dates.",
        say("If the years are fiscal, give {year_end}."),
    )
    return grid.noting(doubt)


def cut_at(grid: Grid, valuation: Valuation, options: Options) -> Grid:
    """Leave out of a table by valuation the diagonals that come after `valuation`."""
    date = valuation.text
    if not grid.timeline.dated:
        cure = say("Give {year_end} too.")
        if grid.timeline.start is None:
            cure = say("Give the labels as years.")
        raise DataError("The labels give no dates for as_of to go by.", cure)
    time = grid.timeline.time_of(date, grid.now)
    last_month = grid.timeline.month(grid.now)
    if valuation.closing.month > last_month:
        text = (
            f"The last valuation is {grid.valuation}, so the triangle stands there, not at {date}."
        )
        return grid.noting(reading_doubt(text))
    if valuation.month >= last_month and not valuation.share_to_come:
        return grid
    cut = grid.until(time)
    if cut.now == grid.now:
        return grid
    if options.dev_grain is None:
        # What was left out may have been all that needed finer periods.
        step = min(spacing(np.array(cut.valued)) or 12, cut.origin_months)
        cut = coarsened(cut, cut.origin_months, max(step, cut.dev_months))
    return cut.noting(reading_doubt(f"The valuations after as_of, {date}, are left out."))
