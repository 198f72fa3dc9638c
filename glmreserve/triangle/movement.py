"""What a later triangle shows of an earlier one's origins."""

from dataclasses import dataclass

import numpy as np

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import say
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.warn import data_warning

# An amount is restated if it changes by more than rounding could explain.
_RELATIVE_ROUNDING = 1e-6
_ABSOLUTE_ROUNDING = 1e-9
# Growth outside these bounds suggests another unit or another book. Only a triangle of at most
# `_YOUNG_ORIGINS` origins may well grow faster.
_LEAST_GROWTH = 0.5
_MOST_GROWTH = 20
_YOUNG_ORIGINS = 2


@dataclass(frozen=True, eq=False)
class Movement:
    """How the origins of an earlier triangle have moved, with NaN for one that the later lacks."""

    rows: Array  #: the earlier row of each later origin, and -1 for a new one
    ages: Array  #: in months, at the later triangle's latest amount
    actual: Array  #: the change in the cumulative amount
    notes: list[str]

    @classmethod
    def of(cls, before: Grid, after: Grid) -> "Movement":
        """Compare two grids. Refuse another kind, other origins or a valuation that isn't later."""
        _require_same_kind(before, after)
        rows, months_in = _earlier_rows(before, after)
        shared = (rows >= 0) & (after.ages > 0)
        if not shared.any():
            raise DataError(
                f"The two triangles share no origin: {listed(before.origins, 2)}, and then "
                f"{listed(after.origins, 2)}. Give both the same labels."
            )
        months = after.months_after(before)
        if months <= 0:
            raise DataError(
                f"The later triangle stands at {after.valuation}, which is not after "
                f"{before.valuation}.",
                say("Give newer data, with {as_of} if no label dates them."),
            )

        def by_earlier_origin(values: Array) -> Array:
            sums = np.bincount(rows[shared], values[shared], before.shape[0])
            return np.where(np.isin(np.arange(len(sums)), rows[shared]), sums, np.nan)

        actual = by_earlier_origin(after.latest) - before.latest
        later_ages = after.timeline.ages(after.shape[1])[after.ages - 1] + months_in
        ages = np.full(before.shape[0], np.nan)
        np.fmax.at(ages, rows[shared], later_ages[shared])
        ages[np.isnan(actual)] = np.nan

        notes = _lost_origin_notes(before, actual)
        if months % after.dev_months == 0:  # the later triangle has the earlier diagonal too
            restated = by_earlier_origin(_diagonal(after, after.now - months))
            notes += _restatement_notes(before, restated)
        else:
            notes += _growth_notes(before, actual)
        return cls(rows, ages, actual, notes)


def _require_same_kind(before: Grid, after: Grid) -> None:
    """Refuse later figures that are of a whole book, or of another kind of amounts."""
    if isinstance(after, Stack):
        raise DataError("The later figures are of a whole book. Give one segment's, by name.")
    if before.kind and after.kind and before.kind != after.kind:
        raise DataError(
            f"The earlier figures are of {before.kind} amounts, and the later ones of "
            f"{after.kind} amounts. Give the same kind."
        )


def _earlier_rows(before: Grid, after: Grid) -> tuple[Array, Array]:
    """Find the earlier row of each later origin or -1, and how many months into it that starts."""
    old, new = before.timeline, after.timeline
    count = after.shape[0]
    if old.dated and new.dated:
        starts = (new.start or 0) - (old.start or 0) + new.origin_months * np.arange(count)
        rows, months_in = np.divmod(starts, old.origin_months)
        if (months_in + new.origin_months <= old.origin_months).all():
            return np.where((rows >= 0) & (rows < before.shape[0]), rows, -1), months_in
    elif old.origin_months == new.origin_months:
        row_of = {label(x): row for row, x in enumerate(before.origins)}
        return np.array([row_of.get(label(x), -1) for x in after.origins]), np.zeros(count)
    raise DataError(
        "The later triangle's origins don't fit within the earlier one's. Build it with the same "
        "grain and year_end, or with dates and a finer grain."
    )


def _diagonal(grid: Grid, time: int) -> Array:
    """Give each origin's cumulative at a time, which is zero before its first valuation."""
    n, m = grid.shape
    cols = (time - grid.time[:, 0]) // grid.dev_months
    amounts = grid.cumulative[np.arange(n), np.clip(cols, 0, m - 1)]
    return np.where(cols < 0, 0.0, amounts)


def _lost_origin_notes(before: Grid, actual: Array) -> list[str]:
    """Warn of the origins whose movement is unknown."""
    lost = np.isnan(actual) & ~before.absent
    if not lost.any():
        return []
    return [
        data_warning(
            f"Origin {listed(before.origins[lost])} has no latest amount in one of the triangles, "
            "so nothing is counted as having come, or as expected."
        )
    ]


def _restatement_notes(before: Grid, restated: Array) -> list[str]:
    """Warn where the later triangle gives other amounts for the earlier one's latest diagonal."""
    on_diagonal = before.ages * before.dev_months + before.time[:, 0] > before.now
    changes = np.where(on_diagonal, np.nan_to_num(restated - before.latest), 0.0)
    differs = np.abs(changes) > _RELATIVE_ROUNDING * np.abs(before.latest) + _ABSOLUTE_ROUNDING
    if not differs.any():
        return []
    return [
        data_warning(
            f"The later triangle restates origin {listed(before.origins[differs])} at "
            f"{before.valuation}, by {number(changes.sum())} in all. That counts as having come "
            "since. Check that both are of one book, in one unit."
        )
    ]


def _growth_notes(before: Grid, actual: Array) -> list[str]:
    """Warn where the total of the earlier origins has moved too far to be of the same book."""
    total = np.nansum(before.latest[~np.isnan(actual)])
    if total <= 0:
        return []
    growth = 1 + np.nansum(actual) / total
    too_fast = growth > _MOST_GROWTH and before.shape[0] > _YOUNG_ORIGINS
    if not (growth < _LEAST_GROWTH or too_fast):
        return []
    return [
        data_warning(
            f"The earlier origins go from {number(total)} to {number(total * growth)} in all. "
            "Check that both triangles are of one book, in one unit."
        )
    ]
