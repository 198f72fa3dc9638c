"""A paid and an incurred triangle of one book."""

import numpy as np

from glmreserve._text import listed, number
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.triangle.arithmetic import matching_rows
from glmreserve.triangle.grid import Grid
from glmreserve.warn import data_warning

_ROUNDING = 1e-9  # of an amount, by which another that is the same may differ from it
# Incurred amounts over so many times the paid ones suggest two units. Only a very young triangle,
# of at most `_YOUNG_PERIODS` columns, may have paid so little.
_UNIT_RATIO = 100
_YOUNG_PERIODS = 2


def require_same_origins(paid: Grid, incurred: Grid, names: str) -> None:
    """Refuse other origins, another order of them, or another valuation."""
    order = matching_rows(paid, incurred, names)
    if (order != np.arange(len(order))).any():
        raise DataError(f"{names} list their origins in different orders. Give both the same.")
    in_only_one = (paid.ages > 0) != (incurred.ages > 0)
    if in_only_one.any():
        raise DataError(
            f"Origin {listed(paid.origins[in_only_one])} has data in only one of the two "
            "triangles. Add its amounts, as zeros if it had none."
        )


def same_amounts(a: Grid, b: Grid) -> bool:
    """Tell whether two grids have the same amounts and dates, whatever their exposures."""
    if a is b:
        return True
    if a.shape != b.shape or not a.origins.equals(b.origins) or a.months_after(b):
        return False
    same_ages = np.array_equal(a.timeline.ages(2), b.timeline.ages(2))
    return same_ages and all(
        np.allclose(ours, theirs, rtol=_ROUNDING, atol=0, equal_nan=True)
        for ours, theirs in ((a.cumulative, b.cumulative), (a.latest, b.latest))
    )


def check_pair(paid: Grid, incurred: Grid, call: str) -> None:
    """Refuse two triangles that aren't paid and incurred amounts of the same cells."""
    if paid.kind in ("incurred", "count") or incurred.kind in ("paid", "count"):
        raise DataError(
            f"{call} takes paid amounts and then incurred ones, but was given "
            f"{paid.kind or 'other'} and then {incurred.kind or 'other'} ones."
        )
    require_same_cells(paid, incurred, "The paid and the incurred triangle")


def require_same_cells(first: Grid, second: Grid, names: str) -> None:
    """Refuse two triangles that don't run to the same cells."""
    require_same_origins(first, second, names)
    first_ages = first.timeline.ages(first.shape[1])
    second_ages = second.timeline.ages(second.shape[1])
    if not np.array_equal(first_ages, second_ages) or (first.ages != second.ages).any():
        raise DataError(
            f"{names} differ in their development periods, or in how far some origin has come. "
            "Give both the same cells."
        )


def case_reserves(paid: Grid, incurred: Grid, notes: list[str]) -> Array:
    """Take the latest paid from the latest incurred, and add to `notes` if the total is odd."""
    case = incurred.latest - paid.latest
    is_nearly_unpaid = 0 < _UNIT_RATIO * np.nansum(paid.latest) < np.nansum(incurred.latest)
    if np.nansum(case) < -_ROUNDING * np.nansum(np.abs(paid.latest)):
        notes.append(
            data_warning(
                f"The paid amounts exceed the incurred ones by {number(-np.nansum(case))}, so the "
                "case reserves are negative. Check that the two aren't swapped, or in other units."
            )
        )
    elif is_nearly_unpaid and paid.shape[1] > _YOUNG_PERIODS:
        notes.append(
            data_warning(
                "The paid amounts are under a hundredth of the incurred ones. Check that the two "
                "are in one unit."
            )
        )
    return case
