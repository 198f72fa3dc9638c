"""The table in which each result ends, and the sheets of a chain ladder, a view and values."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from glmreserve._text import capital, listed
from glmreserve._types import Array
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet
from glmreserve.results.results import Results

ERROR_HEADING = "Standard error, as fitted"
LATEST = 1  #: the column of the latest amounts, in every table of results
_ROUNDING = 1e-9  # of the largest ultimate, by which a formula may differ from its figure

Liveness: TypeAlias = Literal["formulas", "partly values", "values"]


@dataclass(frozen=True, eq=False)
class MethodPlaces:
    """Where a result's figures stand."""

    ultimates: list[Place]  #: by origin
    ultimate: Place
    reserve: Place
    to_ultimate: list[Place] | None = None  #: a chain ladder's factors, by age
    #: Whether the ultimates follow a change: in all that they rest on, in part of it, or not.
    liveness: Liveness = "formulas"


def closing_headings(fit: Results) -> list[str]:
    """Give the headings of the `closing_cells`."""
    return ["Ultimate", capital(fit._basis.noun), ERROR_HEADING]


def closing_cells(
    sheet: Sheet, fit: Results, i: int, column: int, formula: str | None
) -> list[Cell]:
    """Give origin `i` its ultimate, by a `formula` in a `column`, its reserve and its error."""
    reserve = fit._forecast.by_origin[i]
    ultimate = fit._grid.latest[i] + reserve.mean
    difference = f"{sheet.place(column)}-{sheet.place(LATEST)}" if np.isfinite(ultimate) else None
    return [Cell(ultimate, formula), Cell(reserve.mean, difference), Cell(reserve.se)]


def write_totals(
    sheet: Sheet, fit: Results, rows: list[list[Place]], ultimate: int, others: tuple[int, ...] = ()
) -> MethodPlaces:
    """Total a table's latest amounts, its `ultimate` column, the reserve after it and any `others`.

    The error of the total goes under the last column.
    """
    reserve = ultimate + 1
    totals = sheet.total(rows, [LATEST, ultimate, reserve, *others])
    blanks = [None for _ in totals[1:-1]]
    sheet.row([ERROR_HEADING, *blanks, Cell(fit.se)])
    return MethodPlaces([row[ultimate] for row in rows], totals[ultimate], totals[reserve])


def joint_liveness(parts: Iterable[Liveness]) -> Liveness:
    """Tell how far a figure follows a change, from how far each of its parts does."""
    kinds = set(parts)
    return kinds.pop() if len(kinds) == 1 else "partly values"


def view_multiples(view: Results) -> Array:
    """Give each of a view's ultimates as a multiple of that of the fit behind it.

    The multiple is what the view changes in the basis: the part of the period that counts, and
    the share of the amounts. It is NaN for an ultimate that this doesn't explain.
    """
    source = view._unviewed
    new = view._basis
    old = source._basis
    multiples = (new.counted / old.counted) * (new.shares / old.shares)
    ultimates = view._forecast.ultimates
    rounding = _ROUNDING * np.abs(np.nan_to_num(ultimates)).max()
    is_explained = np.abs(multiples * source._forecast.ultimates - ultimates) <= rounding
    return np.where(is_explained, multiples, np.nan)


def _write_ultimates(
    sheet: Sheet, fit: Results, latest: list[Cell], formulas: Sequence[str | None]
) -> MethodPlaces:
    """Write a table in which each ultimate has its formula, or is a value where that is None."""
    ultimate = LATEST + 1
    sheet.heading(["Origin", "Latest", *closing_headings(fit)])
    rows = []
    for i, origin in enumerate(fit._grid.origins):
        closing = closing_cells(sheet, fit, i, ultimate, formulas[i])
        rows.append(sheet.row([origin, latest[i], *closing]))
    return write_totals(sheet, fit, rows, ultimate)


def write_values(sheet: Sheet, fit: Results, latest: list[Cell]) -> MethodPlaces:
    """Write results whose ultimates no formula gives, and say so."""
    places = _write_ultimates(sheet, fit, latest, [None for _ in latest])
    sheet.caption("The ultimates are values, which don't follow a change")
    return replace(places, liveness="values")


def write_view(
    sheet: Sheet, view: Results, latest: list[Cell], source: MethodPlaces
) -> MethodPlaces:
    """Write a view's ultimates as multiples of those at `source`, and name any that aren't."""
    multiples = view_multiples(view)
    formulas = [
        None if np.isnan(multiple) else place.times(multiple).formula
        for place, multiple in zip(source.ultimates, multiples, strict=True)
    ]
    places = _write_ultimates(sheet, view, latest, formulas)
    is_value = np.isnan(multiples) & np.isfinite(view._forecast.ultimates)
    if not is_value.any():
        return replace(places, liveness=source.liveness)
    origins = listed(view._grid.origins[is_value])
    sheet.caption(f"The ultimate of origin {origins} is a value, which doesn't follow a change")
    return replace(places, liveness=joint_liveness([source.liveness, "values"]))


def write_chain_ladder(
    sheet: Sheet, fit: Results, latest: list[Cell], to_ultimate: list[Place]
) -> MethodPlaces:
    """Write each ultimate as the latest amount times its factor to ultimate."""
    factor = LATEST + 1
    ultimate = LATEST + 2
    grid = fit._grid
    sheet.heading(["Origin", "Latest", "To ultimate", *closing_headings(fit)])
    rows = []
    for i, origin in enumerate(grid.origins):
        age = max(grid.ages[i], 1)  # an origin without data shows the first factor
        formula = f"{sheet.place(LATEST)}*{sheet.place(factor)}"
        closing = closing_cells(sheet, fit, i, ultimate, formula)
        rows.append(sheet.row([origin, latest[i], to_ultimate[age - 1].linked("ratio"), *closing]))
    return replace(write_totals(sheet, fit, rows, ultimate), to_ultimate=to_ultimate)
