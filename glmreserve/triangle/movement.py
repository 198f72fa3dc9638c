"""What a later triangle shows of an earlier one's origins."""

from dataclasses import dataclass

import numpy as np

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.warn import data_warning


def _places(before: Grid, after: Grid) -> tuple[Array, Array]:
    """The earlier row of each later origin or -1, and the months by which it starts within it."""
    old, new, count = before.timeline, after.timeline, after.shape[0]
    if old.dated and new.dated:
        starts = (new.start or 0) - (old.start or 0) + new.origin_months * np.arange(count)
        rows, within = np.divmod(starts, old.origin_months)
        if (within + new.origin_months <= old.origin_months).all():
            return np.where((rows >= 0) & (rows < before.shape[0]), rows, -1), within
    elif old.origin_months == new.origin_months:
        known = {label(x): k for k, x in enumerate(before.origins)}
        return np.array([known.get(label(x), -1) for x in after.origins]), np.zeros(count)
    raise DataError(
        "The later triangle's origins don't fit within the earlier one's. Build it with the same "
        "grain and year_end, or with dates and a finer grain."
    )


@dataclass(frozen=True, eq=False)
class Movement:
    """Arrays by origin of the earlier triangle, with NaN for one that the later lacks."""

    rows: Array  #: the earlier row of each later origin, and -1 for a new one
    ages: Array  #: in months, at the later triangle's latest amount
    actual: Array  #: the change in the cumulative amount
    notes: list[str]

    @classmethod
    def of(cls, before: Grid, after: Grid) -> "Movement":
        """After refusing another kind, other origins, or a valuation that isn't later."""
        if isinstance(after, Stack):
            raise DataError("The later figures are of a whole book. Give one segment's, by name.")
        if before.kind and after.kind and before.kind != after.kind:
            raise DataError(
                f"The earlier figures are of {before.kind} amounts, and the later ones of "
                f"{after.kind} amounts. Give the same kind."
            )
        rows, within = _places(before, after)
        if not (shared := (rows >= 0) & (after.ages > 0)).any():
            raise DataError(
                f"The two triangles share no origin: {listed(before.origins, 2)}, and then "
                f"{listed(after.origins, 2)}. Give both the same labels."
            )
        if (months := after.months_after(before)) <= 0:
            raise DataError(
                f"The later triangle stands at {after.valuation}, which is not after "
                f"{before.valuation}. Give newer data, with as_of= if no label dates them."
            )

        def summed(values: Array) -> Array:
            sums = np.bincount(rows[shared], values[shared], before.shape[0])
            return np.where(np.isin(np.arange(len(sums)), rows[shared]), sums, np.nan)

        ages = np.full(before.shape[0], np.nan)
        own = after.timeline.ages(after.shape[1])[after.ages - 1] + within
        np.fmax.at(ages, rows[shared], own[shared])
        actual, notes = summed(after.latest) - before.latest, []
        if (lost := np.isnan(actual) & ~before.absent).any():
            notes.append(
                data_warning(
                    f"Origin {listed(before.origins[lost])} has no latest amount in one of the "
                    "triangles, so nothing is counted as having come, or as expected."
                )
            )
        if months % after.dev_months == 0:
            column = (after.now - months - after.time[:, 0]) // after.dev_months
            then = after.cumulative[np.arange(len(rows)), np.clip(column, 0, after.shape[1] - 1)]
            current = before.ages * before.dev_months + before.time[:, 0] > before.now
            gaps = np.nan_to_num(summed(np.where(column < 0, 0.0, then)) - before.latest) * current
            if (restated := np.abs(gaps) > 1e-6 * np.abs(before.latest) + 1e-9).any():
                notes.append(
                    data_warning(
                        f"The later triangle restates origin {listed(before.origins[restated])} at "
                        f"{before.valuation}, by {number(gaps.sum())} in all. That counts as "
                        "having come since. Check that both are of one book, in one unit."
                    )
                )
        elif (held := np.nansum(before.latest[~np.isnan(actual)])) > 0:
            growth = 1 + np.nansum(actual) / held
            if growth < 0.5 or (growth > 20 and before.shape[0] > 2):
                notes.append(
                    data_warning(
                        f"The earlier origins go from {number(held)} to {number(held * growth)} in "
                        "all. Check that both triangles are of one book, in one unit."
                    )
                )
        return cls(rows, np.where(np.isnan(actual), np.nan, ages), actual, list(notes))
