"""Longer periods on either axis. Diagonals count back from the latest valuation."""

from dataclasses import replace

import numpy as np

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.time.periods import GRAINS, month_name
from glmreserve.warn import reading_doubt


def part_origin_note(origin: object, missing: int) -> str:
    """Warn that the oldest origin lacks the claims of its first months."""
    return reading_doubt(
        f"Origin {label(origin)} has no claims from its first {missing} months, so its claims are "
        "younger than the others' at each age, and its link ratios overstate development. Use a "
        'shorter grain=, remove it, or leave it out of a chain ladder with exclude="origin == '
        'origin.min()".'
    )


def _check(grid: Grid, months: int, step: int) -> None:
    for option, wanted, own in (
        ("grain", months, grid.origin_months),
        ("dev_grain", step, grid.dev_months),
    ):
        if wanted < own:
            assumed = "" if grid.timeline.grain_known else " (assumed: build it with grain= if not)"
            raise DataError(
                f"{option}={GRAINS[wanted]!r} is shorter than the triangle's periods of {own} "
                f"months{assumed}, which can't be split. Build it from finer data."
            )
    if step > months:
        raise DataError(
            f"dev_grain={GRAINS[step]!r} is longer than the origins, whose ages would not line "
            f"up. Give grain={GRAINS[step]!r} too."
        )


def _months_before(grid: Grid, months: int, year_end: int | None) -> int:
    """How long before the first origin its longer period begins."""
    timeline = grid.timeline
    if timeline.start is None or (year_end is None and months == grid.origin_months):
        return 0
    year_end = year_end or timeline.year_end or 12
    before = (timeline.start - year_end) % months
    if before % grid.origin_months:
        raise DataError(
            f"The origins straddle the end of {month_name(year_end)}, so they can't be added into "
            "years that end there. Give year_end= a month in which an origin ends."
        )
    return before


def _bridged(grid: Grid, wanted: Array, step: int, notes: list[str]) -> Array:
    """The cumulatives, with those `wanted` at times when nothing was valued interpolated."""
    amounts, ages = grid.cumulative.copy(), grid.timeline.ages(grid.shape[1])
    lacking = wanted & ~np.isin(grid.time, grid.valued) & (grid.time < grid.now)
    for i in np.flatnonzero(lacking.any(axis=1)):
        known = np.isfinite(amounts[i])
        x, y = np.append(0, ages[known]), np.append(0.0, amounts[i, known])
        # A longer span than that is a missing valuation, and stays a gap.
        span = np.append(np.diff(x), np.inf)[np.searchsorted(x, ages) - 1]
        lacking[i] &= span < 1.5 * step
        amounts[i, lacking[i]] = np.interp(ages[lacking[i]], x, y)
    if lacking.any():
        names = [grid.timeline.period_name(t) for t in np.unique(grid.time[lacking]).tolist()]
        gap = grid.now - grid.valued[-2] if len(grid.valued) > 1 else step
        short = f"The latest diagonal, at {grid.valuation}, is short: it covers {gap} months. "
        notes.append(
            reading_doubt(
                f"{short if gap < step else ''}Diagonals count back from {grid.valuation}, and "
                f"nothing was valued at {listed(names, 3)}, so those amounts are interpolated in "
                "a straight line. That is roughest for the newest origin, and makes standard "
                "errors too small. Give those valuations if you have them."
            )
        )
    return amounts


def coarsened(grid: Grid, months: int, step: int, year_end: int | None = None) -> Grid:
    """Origins of `months`, by development periods of `step` months."""
    old, (n, m) = grid.timeline, grid.shape
    before = _months_before(grid, months, year_end)
    if (months, step) == (old.origin_months, old.dev_months):
        return grid
    _check(grid, months, step)
    notes: list[str] = []
    began = np.arange(n) * old.origin_months
    group = (began + before) // months
    # A complete rectangle has no latest diagonal to keep, so it is cut at the periods' ends.
    whole = not grid.future.any() and old.first_age % old.dev_months == 0
    first = int(-(before + old.lag + 1) % step if whole else grid.now % step)
    first -= step * (first + old.lag + before >= step)
    wanted = (grid.time - first) % step == 0
    # Past its last column an origin is complete, as it is for every method without a tail.
    last = min(grid.now + whole * step, int((grid.time[:, -1] - group * months).max()) + step - 1)
    times = first + group[:, None] * months + step * np.arange((last - first) // step + 1)
    cols = (times - began[:, None]) // old.dev_months
    rows, inside = np.arange(n)[:, None], np.clip(cols, 0, m - 1)
    amounts = _bridged(grid, wanted, step, notes)[rows, inside]
    # Sums of increments, and counts of those that are unknown, for origins with a gap.
    sums, gaps = (
        np.diff(np.where(cols < 0, 0, x.cumsum(axis=1)[rows, inside]), axis=1, prepend=0)
        for x in (np.nan_to_num(grid.incremental), np.isnan(grid.incremental))
    )
    unborn = times + old.lag < began[:, None]
    amounts, sums = np.where(cols < 0, np.nan, amounts), np.where(gaps | (cols < 0), np.nan, sums)
    shared = np.bincount(group, ~grid.absent)[group] > 0
    if (idle := grid.absent & shared).any():
        notes.append(
            reading_doubt(f"Origin {listed(grid.origins[idle])} has no data, and counts as zero.")
        )
    starts, parts = np.flatnonzero(np.diff(group, prepend=-1)), []
    for values in (amounts, sums):
        values = np.where(unborn | idle[:, None], 0.0, values)
        parts.append(np.add.reduceat(np.where(whole | (times <= grid.now), values, np.nan), starts))
    timeline = replace(
        old,
        origin_months=months,
        dev_months=step,
        first_age=old.first_age + before + first,
        start=None if old.start is None else old.start - before,
        year_end=year_end or old.year_end,
    )
    origins = grid.origins
    if months > old.origin_months:
        timeline, origins = timeline.with_origin_labels(len(starts))
        if old.start is None:
            notes.append("The origins have no dates, so they are added up from the first on.")
    if np.isnan(parts).all():
        raise DataError(
            "No cell of the longer periods is wholly known. Fill in the gaps, or keep the grain."
        )
    width = int(np.nonzero(~np.isnan(parts).all(axis=0))[1].max()) + 1
    new = replace(
        grid,
        origins=origins,
        devs=timeline.age_labels(width),
        timeline=timeline,
        exposure=None if grid.exposure is None else np.add.reduceat(grid.exposure, starts),
        covered=_covered(grid, starts, before, months),
    ).holding(parts[0][:, :width], parts[1][:, :width])
    if before and not np.isnan(parts[0][0]).all():
        notes.append(part_origin_note(origins[0], before))
    latest = np.add.reduceat(np.where(grid.absent, 0.0, grid.latest), starts)
    known = np.isfinite(latest)
    if not np.isclose(kept := np.nansum(new.latest[known]), all_ := latest[known].sum(), 1e-9, 0):
        notes.append(
            reading_doubt(
                f"Some origins stop between the diagonals that are kept, so the latest amounts "
                f"sum to {number(kept)} and not {number(all_)}. Fill in their latest cells."
            )
        )
    return new.noting(*notes)


def _covered(grid: Grid, starts: Array, before: int, months: int) -> Array:
    """The share of each longer origin that its exposure covers. The oldest has no earlier part."""
    covered = np.add.reduceat(grid.exposure_share * grid.origin_months, starts)
    covered[0] += before
    return covered / months
