"""Longer periods on either axis. Diagonals count back from the latest valuation."""

from dataclasses import replace

import numpy as np

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import Option, say
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.time.periods import GRAINS, month_name
from glmreserve.warn import reading_doubt

# In new development periods. Valuations that lie so far apart have one missing between them,
# which stays a gap and isn't interpolated.
_MISSING_SPAN = 1.5
_ROUNDING = 1e-9  # relative difference within which two totals are the same


def part_origin_note(origin: object, missing: int) -> str:
    """Warn that the oldest origin lacks the claims of its first months."""
    return reading_doubt(
        f"Origin {label(origin)} has no claims from its first {missing} months, so its claims are "
        "younger than the others' at each age, and its link ratios overstate development.",
        say(
            "Use a shorter {grain}, remove it, or leave it out of a chain ladder with {exclude}.",
            exclude="origin == origin.min()",
        ),
    )


def coarsened(grid: Grid, months: int, step: int, year_end: int | None = None) -> Grid:
    """Add a grid up into origins of `months`, by development periods of `step` months."""
    old = grid.timeline
    months_before = _months_before(grid, months, year_end)
    if (months, step) == (old.origin_months, old.dev_months):
        return grid
    _check_lengths(grid, months, step)
    new_rows = (grid.time[:, 0] + months_before) // months
    first_rows = np.flatnonzero(np.diff(new_rows, prepend=-1))  # of each new origin, in the old
    first_time = _first_time(grid, months_before, step)
    times = _new_times(grid, first_time, new_rows * months, step)

    interpolated, notes = _interpolated(grid, first_time, step)
    # An origin without data counts as zero if another part of its new origin has some.
    as_zero = grid.absent & (np.bincount(new_rows, ~grid.absent)[new_rows] > 0)
    if as_zero.any():
        names = listed(grid.origins[as_zero])
        notes.append(reading_doubt(f"Origin {names} has no data, and counts as zero."))
    cumulative, incremental = (
        _added_up(grid, amounts, times, as_zero, first_rows)
        for amounts in _amounts_at(grid, interpolated, times)
    )
    width = _known_width(cumulative, incremental)

    timeline = replace(
        old,
        origin_months=months,
        dev_months=step,
        first_age=old.first_age + months_before + first_time,
        start=None if old.start is None else old.start - months_before,
        year_end=year_end or old.year_end,
    )
    origins = grid.origins
    if months > old.origin_months:
        timeline, origins = timeline.with_origin_labels(len(first_rows))
        if old.start is None:
            notes.append("The origins have no dates, so they are added up from the first on.")
    new = replace(
        grid,
        origins=origins,
        devs=timeline.age_labels(width),
        timeline=timeline,
        exposure=None if grid.exposure is None else np.add.reduceat(grid.exposure, first_rows),
        covered=_covered(grid, first_rows, months_before, months),
    ).holding(cumulative[:, :width], incremental[:, :width])
    if months_before and not np.isnan(cumulative[0]).all():
        notes.append(part_origin_note(origins[0], months_before))
    return new.noting(*notes, *_lost_amount_notes(grid, new, first_rows))


def _months_before(grid: Grid, months: int, year_end: int | None) -> int:
    """Count the months by which the first longer period begins before the first origin."""
    timeline = grid.timeline
    if timeline.start is None or (year_end is None and months == grid.origin_months):
        return 0
    year_end = year_end or timeline.year_end or 12
    before = (timeline.start - year_end) % months
    if before % grid.origin_months:
        raise DataError(
            f"The origins straddle the end of {month_name(year_end)}, so they can't be added into "
            "years that end there.",
            say("Give {year_end} a month in which an origin ends."),
        )
    return before


def _check_lengths(grid: Grid, months: int, step: int) -> None:
    """Refuse periods shorter than the grid's, or development periods longer than the origins."""
    for option, wanted, present in (
        ("grain", months, grid.origin_months),
        ("dev_grain", step, grid.dev_months),
    ):
        if wanted >= present:
            continue
        assumed = (
            "" if grid.timeline.grain_known else say(" (assumed: build it with {grain} if not)")
        )
        raise DataError(
            say(
                "{} is shorter than the triangle's periods of {} months{}, which can't be split. "
                "Build it from finer data.",
                Option(option, GRAINS[wanted], repr(GRAINS[wanted])),
                present,
                assumed,
            )
        )
    if step > months:
        raise DataError(
            say(
                "{dev_grain!r} is longer than the origins, whose ages would not line up. Give "
                "{grain!r} too.",
                dev_grain=GRAINS[step],
                grain=GRAINS[step],
            )
        )


def _is_complete(grid: Grid) -> bool:
    """Tell whether a grid is a full rectangle of whole periods, with no latest diagonal to keep."""
    return not grid.future.any() and grid.timeline.first_age % grid.dev_months == 0


def _first_time(grid: Grid, months_before: int, step: int) -> int:
    """Find the time in the old grid of the new grid's first cell. It may be negative."""
    # The months from the start of the first new origin to the old grid's first valuation.
    lag = months_before + grid.timeline.lag
    # A complete grid is cut at the ends of the new periods, and any other at its latest diagonal.
    time = int(-(lag + 1) % step if _is_complete(grid) else grid.now % step)
    if time + lag >= step:  # an earlier diagonal still falls within the first origin
        time -= step
    return time


def _new_times(grid: Grid, first_time: int, offsets: Array, step: int) -> Array:
    """Find the time of each new column, for each old origin.

    `offsets` are the months from the first new origin to the one that each old origin joins.
    """
    last_valued = grid.now + step if _is_complete(grid) else grid.now
    # Past its last column an origin is complete, as it is for every method without a tail.
    last_needed = int((grid.time[:, -1] - offsets).max()) + step - 1
    count = (min(last_valued, last_needed) - first_time) // step + 1
    return first_time + offsets[:, None] + step * np.arange(count)


def _interpolated(grid: Grid, first_time: int, step: int) -> tuple[Array, list[str]]:
    """Interpolate the cumulatives on the new diagonals at which nothing was valued, and say so."""
    amounts = grid.cumulative.copy()
    ages = grid.timeline.ages(grid.shape[1])
    on_new_diagonal = (grid.time - first_time) % step == 0
    lacking = on_new_diagonal & ~np.isin(grid.time, grid.valued) & (grid.time < grid.now)
    for i in np.flatnonzero(lacking.any(axis=1)):
        known = np.isfinite(amounts[i])
        known_ages = np.append(0, ages[known])
        known_amounts = np.append(0.0, amounts[i, known])
        spans = np.append(np.diff(known_ages), np.inf)
        lacking[i] &= spans[np.searchsorted(known_ages, ages) - 1] < _MISSING_SPAN * step
        amounts[i, lacking[i]] = np.interp(ages[lacking[i]], known_ages, known_amounts)
    if not lacking.any():
        return amounts, []
    return amounts, [_interpolation_note(grid, np.unique(grid.time[lacking]).tolist(), step)]


def _interpolation_note(grid: Grid, times: list[int], step: int) -> str:
    """Warn that the diagonals at some times are interpolated."""
    names = [grid.timeline.period_name(time) for time in times]
    last_gap = grid.now - grid.valued[-2] if len(grid.valued) > 1 else step
    short = ""
    if last_gap < step:
        short = f"The latest diagonal, at {grid.valuation}, is short: it covers {last_gap} months."
    return reading_doubt(
        short,
        f"Diagonals count back from {grid.valuation}, and nothing was valued at "
        f"{listed(names, 3)}, so those amounts are interpolated in a straight line. That is "
        "roughest for the newest origin, and makes standard errors too small. Give those "
        "valuations if you have them.",
    )


def _amounts_at(grid: Grid, cumulative: Array, times: Array) -> tuple[Array, Array]:
    """Give each old origin's cumulatives at the new `times`, and its increments between them.

    The increments are summed apart, since some may be known after a gap in the cumulatives.
    """
    n, m = grid.shape
    cols = (times - grid.time[:, :1]) // grid.dev_months
    too_early = cols < 0
    cells = np.arange(n)[:, None], np.clip(cols, 0, m - 1)

    def sums_between(values: Array) -> Array:
        running = np.where(too_early, 0, values.cumsum(axis=1)[cells])
        return np.diff(running, axis=1, prepend=0)

    increments = sums_between(np.nan_to_num(grid.incremental))
    has_gap = sums_between(np.isnan(grid.incremental)) != 0
    return (
        np.where(too_early, np.nan, cumulative[cells]),
        np.where(too_early | has_gap, np.nan, increments),
    )


def _added_up(grid: Grid, amounts: Array, times: Array, as_zero: Array, first_rows: Array) -> Array:
    """Add the old origins' amounts at the new `times` into the new origins."""
    not_begun = times + grid.timeline.lag < grid.time[:, :1]
    amounts = np.where(not_begun | as_zero[:, None], 0.0, amounts)
    if not _is_complete(grid):
        amounts[times > grid.now] = np.nan
    return np.add.reduceat(amounts, first_rows)


def _known_width(cumulative: Array, incremental: Array) -> int:
    """Count the columns up to the last with a known amount, and refuse a grid that has none."""
    known = ~(np.isnan(cumulative) & np.isnan(incremental))
    if not known.any():
        raise DataError(
            "No cell of the longer periods is wholly known. Fill in the gaps, or keep the grain."
        )
    return int(np.nonzero(known)[1].max()) + 1


def _covered(grid: Grid, first_rows: Array, months_before: int, months: int) -> Array:
    """Find the share of each longer origin that its exposure covers."""
    covered = np.add.reduceat(grid.exposure_share * grid.origin_months, first_rows)
    covered[0] += months_before  # no exposure is lacking from before the book began
    return covered / months


def _lost_amount_notes(old: Grid, new: Grid, first_rows: Array) -> list[str]:
    """Warn if the latest amounts of the new grid don't sum to those of the old."""
    latest = np.add.reduceat(np.where(old.absent, 0.0, old.latest), first_rows)
    known = np.isfinite(latest)
    old_total = latest[known].sum()
    new_total = np.nansum(new.latest[known])
    if np.isclose(new_total, old_total, rtol=_ROUNDING, atol=0):
        return []
    doubt = reading_doubt(
        "Some origins stop between the diagonals that are kept, so the latest amounts sum to "
        f"{number(new_total)} and not {number(old_total)}. Fill in their latest cells."
    )
    return [doubt]
