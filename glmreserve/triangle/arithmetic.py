"""Sums, differences, products and ratios of cumulative amounts, matched by label."""

import operator
from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve._text import label, listed
from glmreserve._types import Array, LabelValues
from glmreserve.errors import DataError
from glmreserve.notes import say
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.warn import data_warning

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def matching_rows(ours: Grid, theirs: Grid, names: str) -> Array:
    """Find their row for each of our origins, and refuse other origins or another valuation.

    `names` is what a refusal calls the two triangles.
    """
    if ours.origins.equals(theirs.origins) and not ours.months_after(theirs):
        return np.arange(ours.shape[0])
    rows = pd.Series(np.arange(theirs.shape[0]), theirs.origins)
    if _start_together(ours, theirs):  # their labels may then be spelled in another way
        rows = rows.iloc[: ours.shape[0]].set_axis(ours.origins[: theirs.shape[0]])
    our_names = [label(x) for x in ours.origins]
    their_names = [label(x) for x in (*rows.index, *theirs.origins[len(rows) :])]
    unmatched = [x for x in our_names if x not in their_names]
    unmatched += [x for x in their_names if x not in our_names]
    if unmatched:
        raise DataError(
            f"{names} differ in their origins: {listed(unmatched)} is in only one of them. Give "
            "both the same origins, with as_of or to_grain where they differ in date or grain."
        )
    order = by_label(rows, ours.origins, "The other triangle", "origin").astype(int)
    same_order = (order == np.arange(len(order))).all()
    if same_order and ours.months_after(theirs):
        raise DataError(
            f"{names} stand at different valuations, {ours.valuation} and {theirs.valuation}. Cut "
            "both at the same one, with as_of."
        )
    return order


def _start_together(ours: Grid, theirs: Grid) -> bool:
    """Tell whether the dates show that two grids' origins are the same periods, row by row."""
    if not (ours.timeline.dated and theirs.timeline.dated):
        return False
    same_start = ours.timeline.start == theirs.timeline.start
    return same_start and ours.origin_months == theirs.origin_months


def _require_same_ages(ours: Grid, theirs: Grid) -> None:
    """Refuse two grids whose columns aren't the same ages."""
    our_ages = ours.timeline.ages(ours.shape[1])
    their_ages = theirs.timeline.ages(theirs.shape[1])
    if not np.array_equal(our_ages, their_ages):
        spans = [f"{len(x)} from {x[0]:.3g} to {x[-1]:.3g} months" for x in (our_ages, their_ages)]
        raise DataError(
            f"The triangles differ in their ages: {spans[0]}, and {spans[1]}. Give both the same "
            "development periods, with to_grain where they differ in grain."
        )


def combined(grid: Grid, sign: str, other: Grid | LabelValues, swapped: bool) -> Grid:
    """Work out ``grid <sign> other``, or the other way round if `swapped`."""
    if isinstance(other, Grid):
        return _with_triangle(grid, sign, other, swapped)
    return _with_numbers(grid, sign, other, swapped)


def _with_triangle(grid: Grid, sign: str, other: Grid, swapped: bool) -> Grid:
    """Combine the amounts of two grids, cell by cell."""
    rows = matching_rows(grid, other, "The triangles")
    _require_same_ages(grid, other)
    is_sum = sign in "+-"
    cumulative = _apply(sign, grid.cumulative, other.cumulative[rows], swapped)
    incremental = None
    exposure = None
    notes: list[str] = []
    if is_sum:
        incremental = _apply(sign, grid.incremental, other.incremental[rows], swapped)
        their_exposure = None if other.exposure is None else other.exposure[rows]
        exposure, notes = _exposure_of_sum(sign, grid.exposure, their_exposure)
    result = replace(
        grid,
        kind=grid.kind if is_sum and grid.kind == other.kind else None,
        exposure=exposure,
        remarks=tuple(dict.fromkeys((*grid.remarks, *other.remarks))),
    )
    in_either = grid.observed | np.isfinite(other.cumulative[rows])
    return _checked(result.holding(cumulative, incremental), in_either, notes)


def _exposure_of_sum(
    sign: str, ours: Array | None, theirs: Array | None
) -> tuple[Array | None, list[str]]:
    """Choose the exposure of a sum or a difference of triangles, and say what was assumed."""
    if ours is None and theirs is None:
        return None, []
    if ours is None or theirs is None or np.array_equal(ours, theirs, equal_nan=True):
        note = "The triangles are taken as measures of one book, so its exposure is kept."
        return (theirs if ours is None else ours), [note]
    note = (
        "The triangles have different exposures, so they are taken as two books, and the "
        "exposures are combined as the amounts are."
    )
    return _OPERATORS[sign](ours, theirs), [note]


def _with_numbers(grid: Grid, sign: str, other: LabelValues, swapped: bool) -> Grid:
    """Combine the amounts of a grid with a number, or with one for each origin."""
    numbers = by_label(other, grid.origins, "The operand", "origin")[:, None]
    cumulative = _apply(sign, grid.cumulative, numbers, swapped)
    incremental = None
    is_scaling = sign == "*" or (sign == "/" and not swapped)
    if is_scaling:
        incremental = _apply(sign, grid.incremental, numbers, swapped)
    if swapped and sign in "-/":
        grid = replace(grid, kind=None)
    notes = []
    if grid.exposure is not None:
        notes.append("The amounts were changed, and the exposure was not.")
    return _checked(grid.holding(cumulative, incremental), grid.observed, notes)


def _apply(sign: str, ours: Array, theirs: Array, swapped: bool) -> Array:
    """Apply an operator to two arrays, with NaN wherever the result isn't finite."""
    left, right = (theirs, ours) if swapped else (ours, theirs)
    with np.errstate(all="ignore"):
        values = _OPERATORS[sign](left, right)
    return np.where(np.isfinite(values), values, np.nan)


def _checked(result: Grid, known_before: Array, notes: list[str]) -> Grid:
    """Refuse a result without amounts, and add the `notes` and a warning of any lost cells."""
    if not result.observed.any():
        raise DataError("The result has no amounts: every cell is unknown or divided by zero.")
    lost = known_before & ~result.observed
    if lost.any():
        text = say(
            "The result in {} is unknown, as an operand is missing there, or a divisor is zero.",
            result.name_cells(lost),
        )
        notes = [*notes, data_warning(text)]
    return result.noting(*(note for note in notes if note not in result.remarks))
