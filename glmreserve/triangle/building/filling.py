"""The values of a table put in their cells, once each has its origin and its age."""

from dataclasses import replace

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import say
from glmreserve.triangle.building.options import Options
from glmreserve.triangle.building.provisional import ProvisionalGrid, grid_of, timeline_of
from glmreserve.triangle.building.snapshots import Claims, carried_forward, with_snapshots
from glmreserve.triangle.building.valuations import PlacedCells
from glmreserve.triangle.grid import Grid
from glmreserve.warn import reading_doubt


def fill_cells(
    cells: PlacedCells,
    rows: Array,
    values: Array,
    exposure: Array | None,
    options: Options,
    *,
    by_age: bool,
    claims: Claims | None = None,
    carry: bool = True,
) -> ProvisionalGrid:
    """Put each value in its cell. With `carry`, a claim that drops out keeps its last amount."""
    origins, devs = cells.origins, cells.devs
    cols = devs.positions
    known = ~np.isnan(values)
    if not known.any():
        raise DataError("The table holds no amounts. A triangle needs at least one.")
    sums, counts = _sum_by_cell(rows[known], cols[known], values[known], len(origins.labels))
    timeline = timeline_of(origins, devs, counts > 0, options, by_age=by_age)
    timeline = replace(timeline, closes=cells.closes)
    grid = grid_of(origins, devs, sums, exposure, timeline, options)

    notes = list(cells.notes)
    carry = carry and options.cumulative
    if claims is None:
        if options.duplicates == "error":
            _refuse_repeats(grid, counts)
        if carry:
            notes += _dropped_row_notes(grid, counts)
    else:
        grid, snapshots = with_snapshots(grid, options)
        if carry:
            with_amounts = Claims(claims.codes[known], claims.names)
            sums, absences = carried_forward(
                with_amounts, rows[known], cols[known], values[known], snapshots, options.duplicates
            )
            notes += absences
        else:
            sums = np.pad(np.nan_to_num(sums), ((0, 0), (0, grid.shape[1] - sums.shape[1])))
        notes += _blank_claim_notes(claims, known)
        devs = replace(devs, labels=grid.devs)
        sums = np.where(snapshots, sums, np.nan)
        grid = grid_of(origins, devs, sums, exposure, timeline, options)
    if not by_age and not options.cumulative and grid.uneven:
        grid = _accumulated_over_gaps(grid)

    past_end = ~known & (cols >= grid.shape[1])
    dev_labels = cells.devs.labels.tolist()
    blank_cells = zip(rows[past_end], cols[past_end], strict=True)
    return ProvisionalGrid(
        grid.noting(*notes),
        options,
        naming=origins.naming,
        by_age=by_age,
        ages_in_months=devs.first_age is not None and devs.months == timeline.dev_months,
        full_period=cells.full_period,
        blanks=tuple((row, col, dev_labels[col]) for row, col in blank_cells),
        of_claims=claims is not None,
    )


def _sum_by_cell(rows: Array, cols: Array, values: Array, n: int) -> tuple[Array, Array]:
    """Sum the values in each cell of `n` origins, and count them. A cell with none is NaN."""
    m = int(cols.max()) + 1
    places = rows * m + cols
    counts = np.bincount(places, minlength=n * m).reshape(n, m)
    sums = np.bincount(places, values, n * m).reshape(n, m)
    return np.where(counts > 0, sums, np.nan), counts


def _refuse_repeats(grid: Grid, counts: Array) -> None:
    """Refuse cells that have more than one row."""
    if (counts > 1).any():
        raise DataError(
            say("These cells stand more than once: {}.", grid.name_cells(counts > 1)),
            say("Remove the repeats, or pass {duplicates} to add them up.", duplicates="sum"),
        )


def _dropped_row_notes(grid: Grid, counts: Array) -> list[str]:
    """Warn where a cumulative is the sum of fewer rows than the one before it."""
    fewer = (np.diff(counts, axis=1) < 0) & (counts[:, 1:] > 0)
    if not fewer.any():
        return []
    text = say(
        "Fewer rows are added up after {}, so amounts to date drop out of the sum. If those are "
        "closed claims, name their column with {claim}, which carries them forward.",
        grid.name_cells(fewer, 2),
    )
    return [reading_doubt(text)]


def _blank_claim_notes(claims: Claims, known: Array) -> list[str]:
    """Warn of the claims that have a row whose amount isn't `known`."""
    if known.all():
        return []
    names = claims.named(np.unique(claims.codes[~known]))
    return [reading_doubt(f"Claim {names} has a row with no amount, and counts as absent there.")]


def _accumulated_over_gaps(grid: Grid) -> Grid:
    """Add up increments that each run from the valuation before, however long ago that was."""
    longest_gap = int(np.diff(grid.valued).max())
    within_reach = (grid.time > grid.valued[0] - longest_gap) & (grid.time < grid.now)
    between = within_reach & ~np.isin(grid.time, grid.valued)
    sums = np.where(between, 0.0, grid.incremental).cumsum(axis=1)
    sums = np.where(between, np.nan, sums)
    cure = say(
        "Add the earlier valuations, or give amounts to date with {cumulative}.", cumulative=True
    )
    if np.isnan(sums).all():
        raise DataError(
            "No amount to date can be worked out: the valuations are further apart than the "
            "development periods, and every origin lacks its first increments.",
            cure,
        )
    lost = (np.isnan(sums) & (np.nan_to_num(grid.incremental) != 0)).any(axis=1)
    grid = grid.holding(sums)
    if not lost.any():
        return grid
    text = (
        f"Origin {listed(grid.origins[lost], 3)} lacks an increment, so its later ones give no "
        "amount to date, and are left out."
    )
    return grid.noting(reading_doubt(text, cure))
