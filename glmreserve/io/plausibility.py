"""What only the assembled triangle shows: plain labels, zeros for the future, and odd looks."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.triangle.building.valuations import closing_months
from glmreserve.triangle.cells import ages_of
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.time.axes import parse_age, period_lengths
from glmreserve.triangle.time.periods import parse_periods, plain
from glmreserve.warn import reading_doubt


def with_plain_labels(grid: Grid, fiscal: bool) -> Grid:
    """AY2019 and 2019-01-01 as 2019, and "Dev 1" or "12m" as numbers. `fiscal` labels stay."""
    ages = [parse_age(x) for x in grid.devs]
    if all(ages):
        numbers = np.array([age[0] for age in ages if age])
        grid = replace(grid, devs=pd.Index(numbers if (numbers % 1).any() else numbers.astype(int)))
    start, ends = grid.timeline.start, [plain(x) for x in grid.origins[[0, -1]]]
    if start is None or start % grid.origin_months or fiscal:
        return grid
    if all(re.fullmatch(r"\D+\d\d", x) for x in ends) and grid.origin_months == 12:
        return grid  # AY18 may be a count, and stays as it is
    timeline, labels = grid.timeline.with_origin_labels(grid.shape[0])
    return replace(grid, origins=labels, timeline=timeline)


def without_filling(grid: Grid, cumulative: bool) -> Grid:
    """The grid without a lower triangle of zeros or of repeats, or the same grid if it has none."""
    cut = _without_zeros(grid, cumulative)
    moves = np.nan_to_num(grid.incremental[:, 1:]).any(axis=1).mean() >= 0.5
    return _without_zeros(grid, False) if cut is grid and cumulative and moves else cut


def _without_zeros(grid: Grid, cumulative: bool) -> Grid:
    given = grid.cumulative if cumulative else grid.incremental
    nonzero = np.nan_to_num(given) != 0
    if not nonzero.any() or not (given == 0).any():
        return grid
    # The zeros have hidden the staircase, which tells how long the periods are.
    shaped = grid
    if grid.dev_months == grid.origin_months and grid.shape[1] > 1.5 * grid.shape[0]:
        lengths = period_lengths(grid.origin_months, None, ages_of(nonzero), grid.shape[1])
        timeline = replace(grid.timeline, dev_months=lengths[1], first_age=lengths[1])
        shaped = replace(grid, timeline=timeline)
    time, newest = shaped.time, int(shaped.time[-1, 0])
    now = int(time[nonzero].max())
    falls = (nonzero[:, :-1] & (given[:, 1:] == 0) & (time[:, 1:] > now)).any()
    if not (cumulative and falls):
        now = max(now, newest)
        stairs = nonzero[time == now].mean() >= 0.5 and (time == now).sum() > 2
        if not ((given[time > now] == 0).all() and (stairs or now < newest + grid.origin_months)):
            return grid
    if not (given[time > now] == 0).any():
        return grid
    return replace(shaped.until(now), covered=None)


def _falls(values: Array) -> tuple[float, float] | None:
    """The share of steps that fall, and the median of each row's last value over its peak."""
    rows = [row[np.isfinite(row)] for row in values]
    rows = [row for row in rows if len(row) > 2 and row.max() > 0]
    if sum(map(len, rows)) < 7:
        return None
    steps = np.concatenate([np.diff(row) for row in rows])
    ends = [row[-1] / row.max() for row in rows]
    return float((steps < 0).sum() / max((steps != 0).sum(), 1)), float(np.median(ends))


def _jumps_about(values: Array) -> bool:
    """Whether positive amounts often lose a tenth or more in a step, as cumulatives hardly do."""
    before, after = values[:, :-1], values[:, 1:]
    steps = (before > 0) & (after > 0)
    falls = steps & (after < 0.9 * before)
    return bool(falls.sum() >= max(2, steps.sum() / 4) and falls.any(axis=1).sum() > 1)


def title_doubts(title: str, grid: Grid) -> list[str]:
    """Warn where a title says "as at" another month than the latest diagonal's."""
    found = re.search(r"(?i)\b(?:as (?:at|of)|at|per|zum|stand|au|al)\b:? +(.{6,})", title)
    words = found[1].split() if found else []
    for text in (" ".join(words[:k]).strip(".,;)") for k in (3, 2, 1)):
        readings = [x for first in (True, False) if text and (x := parse_periods([text], first))]
        months = {int(closing_months(x)[0]) for x in readings if x.length != 12}
        if months and grid.timeline.dated and grid.timeline.month(grid.now) not in months:
            return [
                reading_doubt(
                    f"The title says {text}, but by its labels the latest diagonal is at "
                    f"{grid.valuation}. Give as_of= the date that the data run to."
                )
            ]
        if months:
            break
    return []


def doubts(grid: Grid, cumulative: bool, stated: set[str]) -> list[str]:
    """Warnings of a likely misreading. An option among those `stated` has settled its own."""
    given = grid.cumulative if cumulative else grid.incremental
    along, down = _falls(given), _falls(given.T)
    notes: list[str] = []
    symmetric = cumulative and grid.timeline.start is None and "transpose" not in stated
    if along and down and symmetric and down[0] < 0.05 and along[0] > 0.2:
        notes.append(
            "The amounts grow down the columns and not along the rows, so the table looks "
            "transposed. Pass transpose=True, or transpose=False if the rows are origins."
        )
    if along and cumulative and along[0] > 0.35 and along[1] < 0.6 and "cumulative" not in stated:
        notes.append(
            "The amounts fall along the rows, so they look incremental, but they were read as "
            "cumulative. Pass cumulative=False, or cumulative=True to confirm."
        )
    if cumulative and "cumulative" not in stated and not notes and _jumps_about(given):
        notes.append(
            "Are the amounts cumulative, or increments? They often fall far along the rows, and "
            "were read as cumulative. Pass cumulative=False, or cumulative=True to confirm."
        )
    if along and not cumulative and along[1] > 0.85 and not _jumps_about(given):
        notes.append(
            "The amounts don't die down along the rows, so they look cumulative, but they were "
            "read as increments. If they are cumulative, pass cumulative=True."
        )
    before, after = grid.cumulative[:, :-1], grid.cumulative[:, 1:]
    if (
        cumulative
        and not notes
        and (collapse := (before > 0) & (np.abs(after) < before / 50)).any()
    ):
        notes.append(
            f"The cumulative all but vanishes after {grid.name_cells(collapse)}. Check for zeros "
            "that stand for the future, and the decimal mark (decimal=)."
        )
    late = grid.future & (grid.time <= grid.now)
    inner = ~grid.observed & ~grid.future & ~grid.absent[:, None]
    unvalued = bool(grid.uneven) & ~np.isin(grid.time, grid.valued)
    if (gaps := (late | inner) & ~unvalued).any():
        notes.append(
            f"No amount stands in {grid.name_cells(gaps)}, on or before the latest diagonal. That "
            "is read as unknown, and not as zero: write 0 where zero is meant."
        )
    return [reading_doubt(note) for note in notes]


def payment_doubts(grid: Grid) -> list[str]:
    """Warn of a stray early date."""
    if np.mean(~np.nan_to_num(grid.incremental).any(axis=1)) <= 0.5 or grid.shape[0] <= 20:
        return []
    text = f"Most origins since {grid.origins[0]} have no payment. Check the earliest dates."
    return [reading_doubt(text)]
