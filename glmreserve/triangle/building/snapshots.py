"""Amounts to date of single claims, which drop out of later snapshots once they are closed."""

from typing import Any, NamedTuple

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import say
from glmreserve.triangle.building.options import Options
from glmreserve.triangle.grid import Grid
from glmreserve.warn import reading_doubt


class Claims(NamedTuple):
    """The claim that each row of a table is of."""

    codes: Array  #: each row's place among the `names`
    names: list[Any]

    def named(self, codes: Array) -> str:
        """Name the first few of some claims."""
        return listed([self.names[code] for code in codes], 3)


def with_snapshots(grid: Grid, options: Options) -> tuple[Grid, Array]:
    """Extend a grid to the last snapshot for every origin, and mark the cells of all snapshots."""
    step = grid.dev_months
    times = grid.valued
    if options.valuation is not None and grid.timeline.dated:
        months_left = options.valuation.closing.month - grid.timeline.month(grid.now)
        times = [*times, *range(grid.now + step, grid.now + months_left + 1, step)]
    width = times[-1] // step + 1
    grid = grid.extended(max(0, width - grid.shape[1]))
    return grid, np.isin(grid.time, times)


def carried_forward(
    claims: Claims, rows: Array, cols: Array, values: Array, snapshots: Array, duplicates: str
) -> tuple[Array, list[str]]:
    """Sum the cumulatives of the cells in `snapshots`, with each claim held at its last amount."""
    n, m = snapshots.shape
    # A history is the amounts of one claim under one origin. These keys sort each by its age.
    keys = (claims.codes.astype(np.int64) * n + rows) * m + cols
    keys, key_of_row = np.unique(keys, return_inverse=True)
    history, cols = np.divmod(keys, m)
    claim, rows = np.divmod(history, n)
    if duplicates == "error" and len(keys) < len(values):
        repeated = np.unique(claim[np.bincount(key_of_row) > 1])
        raise DataError(
            f"Claim {claims.named(repeated)} stands more than once at a valuation.",
            say("Remove the repeats, or pass {duplicates} to add them up.", duplicates="sum"),
        )
    amounts = np.bincount(key_of_row, values)
    is_first = np.diff(history, prepend=-1) > 0
    changes = amounts - np.where(is_first, 0.0, np.roll(amounts, 1))
    sums = np.bincount(rows * m + cols, changes, n * m).reshape(n, m).cumsum(axis=1)

    # A claim should stand in every snapshot from its first on.
    snapshots_from = snapshots[:, ::-1].cumsum(axis=1)[:, ::-1]
    expected = snapshots_from[rows[is_first], cols[is_first]]
    present = np.bincount(is_first.cumsum() - 1)
    notes = _absence_notes(claims, claim[is_first], present < expected)
    return np.where(snapshots, sums, np.nan), notes


def _absence_notes(claims: Claims, claim_of_history: Array, is_broken: Array) -> list[str]:
    """Warn of the claims whose history lacks a snapshot, and of those that changed their origin."""
    notes: list[str] = []
    absent = claim_of_history[is_broken]
    if len(absent):
        notes.append(
            reading_doubt(
                f"Claim {claims.named(absent)} is absent from some later valuations, and is "
                "carried forward at its last amount. If that amount changed or was withdrawn, "
                "give it a row."
            )
        )
    with_several_origins = claim_of_history[1:][np.diff(claim_of_history) == 0]
    moved = np.intersect1d(absent, with_several_origins)
    if len(moved):
        notes.append(
            reading_doubt(
                f"Claim {claims.named(moved)} stands under more than one origin, and counts in "
                "each. If its date of loss was corrected, use that in all its rows."
            )
        )
    return notes
