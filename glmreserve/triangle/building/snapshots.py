"""Amounts to date of single claims, which drop out of later snapshots once they are closed."""

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.warn import reading_doubt


def carried(
    claims: tuple[Array, list[object]],
    rows: Array,
    cols: Array,
    values: Array,
    valued: Array,
    duplicates: str,
) -> tuple[Array, list[str]]:
    """The cumulatives of the `valued` cells, with each claim held at its last amount."""
    (codes, names), (n, m) = claims, valued.shape
    keys, where = np.unique((codes.astype(np.int64) * n + rows) * m + cols, return_inverse=True)
    (claim, rows), cols = np.divmod(keys // m, n), keys % m
    if duplicates == "error" and len(keys) < len(values):
        twice = [names[k] for k in np.unique(claim[np.bincount(where) > 1])]
        raise DataError(
            f"Claim {listed(twice, 3)} stands more than once at a valuation. Remove the repeats, "
            'or pass duplicates="sum" to add them up.'
        )
    amounts, first = np.bincount(where, values), np.diff(keys // m, prepend=-1) > 0
    changes = amounts - np.where(first, 0.0, np.roll(amounts, 1))
    sums = np.bincount(rows * m + cols, changes, n * m).reshape(n, m).cumsum(axis=1)
    # A claim should stand in every snapshot from its first on.
    expected = valued[:, ::-1].cumsum(axis=1)[:, ::-1][rows[first], cols[first]]
    absent = claim[first][np.bincount(first.cumsum() - 1) < expected]
    notes: list[str] = []
    if len(absent):
        notes.append(
            reading_doubt(
                f"Claim {listed([names[k] for k in absent], 3)} is absent from some later "
                "valuations, and is carried forward at its last amount. If that amount changed or "
                "was withdrawn, give it a row."
            )
        )
    if len(moved := np.intersect1d(absent, claim[first][1:][np.diff(claim[first]) == 0])):
        notes.append(
            reading_doubt(
                f"Claim {listed([names[k] for k in moved], 3)} stands under more than one origin, "
                "and counts in each. If its date of loss was corrected, use that in all its rows."
            )
        )
    return np.where(valued, sums, np.nan), notes
