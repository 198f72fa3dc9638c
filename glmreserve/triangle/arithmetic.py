"""Sums, differences, products and ratios of cumulative amounts, matched by label."""

import operator
from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve._text import label, listed
from glmreserve._types import Array, LabelValues
from glmreserve.errors import DataError
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.warn import data_warning

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def matching_rows(ours: Grid, theirs: Grid, names: str) -> Array:
    """Their row for each of our origins, after refusing other origins or another valuation."""
    a, b = ours.timeline, theirs.timeline
    rows = pd.Series(np.arange(theirs.shape[0]), theirs.origins)
    if a.dated and b.dated and (a.start, a.origin_months) == (b.start, b.origin_months):
        rows = rows.iloc[: ours.shape[0]].set_axis(ours.origins[: theirs.shape[0]])
    keys, others = ([label(x) for x in labels] for labels in (ours.origins, rows.index))
    others += [label(x) for x in theirs.origins[len(rows) :]]
    if odd := [x for x in (*keys, *others) if x not in keys or x not in others]:
        raise DataError(
            f"{names} differ in their origins: {listed(odd)} is in only one of them. Give both the "
            "same origins, with as_of or to_grain where they differ in date or grain."
        )
    order = by_label(rows, ours.origins, "The other triangle", "origin").astype(int)
    same_order = (order == np.arange(len(order))).all()
    if same_order and ours.months_after(theirs):
        raise DataError(
            f"{names} stand at different valuations, {ours.valuation} and {theirs.valuation}. Cut "
            "both at the same one, with as_of."
        )
    return order


def _aligned(ours: Grid, theirs: Grid) -> tuple[Array, Array, Array | None]:
    """Their cumulatives, increments and exposure, in our order."""
    rows = matching_rows(ours, theirs, "The triangles")
    a, b = (grid.timeline.ages(grid.shape[1]) for grid in (ours, theirs))
    if not np.array_equal(a, b):
        spans = [f"{len(x)} from {x[0]:.3g} to {x[-1]:.3g} months" for x in (a, b)]
        raise DataError(
            f"The triangles differ in their ages: {spans[0]}, and {spans[1]}. Give both the same "
            "development periods, with to_grain where they differ in grain."
        )
    exposure = None if theirs.exposure is None else theirs.exposure[rows]
    return theirs.cumulative[rows], theirs.incremental[rows], exposure


def _exposure(sign: str, ours: Array | None, theirs: Array | None) -> tuple[Array | None, str]:
    if sign in "*/" or (ours is None and theirs is None):
        return None, ""
    if ours is None or theirs is None or np.array_equal(ours, theirs, equal_nan=True):
        kept = "The triangles are taken as measures of one book, so its exposure is kept."
        return theirs if ours is None else ours, kept
    text = "The triangles have different exposures, so they are taken as two books, and the"
    return _OPERATORS[sign](ours, theirs), f"{text} exposures are combined as the amounts are."


def combined(grid: Grid, sign: str, other: Grid | LabelValues, swapped: bool) -> Grid:
    """``grid <sign> other``, or the other way round."""
    kind, exposure, remarks = grid.kind, grid.exposure, grid.remarks
    if isinstance(other, Grid):
        amounts, steps, volumes = _aligned(grid, other)
        exposure, note = _exposure(sign, exposure, volumes)
        kind = kind if sign in "+-" and kind == other.kind else None
        linear, remarks = sign in "+-", tuple(dict.fromkeys((*remarks, *other.remarks)))
    else:
        amounts = steps = by_label(other, grid.origins, "The operand", "origin")[:, None]
        kind = None if swapped and sign in "-/" else kind
        linear = sign == "*" or (sign == "/" and not swapped)
        note = "" if exposure is None else "The amounts were changed, and the exposure was not."

    def apply(a: Array, b: Array) -> Array:
        with np.errstate(all="ignore"):
            values = _OPERATORS[sign](*((b, a) if swapped else (a, b)))
        return np.where(np.isfinite(values), values, np.nan)

    new = replace(grid, kind=kind, exposure=exposure, remarks=remarks).holding(
        apply(grid.cumulative, amounts), apply(grid.incremental, steps) if linear else None
    )
    if not new.observed.any():
        raise DataError("The result has no amounts: every cell is unknown or divided by zero.")
    notes = [note] if note else []
    either = grid.observed | (isinstance(other, Grid) and np.isfinite(amounts))
    if (lost := either & ~new.observed).any():
        text = "is unknown, as an operand is missing there, or a divisor is zero."
        notes.append(data_warning(f"The result in {grid.name_cells(lost)} {text}"))
    return new.noting(*(x for x in notes if x not in remarks))
