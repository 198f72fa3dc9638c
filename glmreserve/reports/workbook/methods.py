"""The table in which each result ends, and the sheets of a chain ladder, a view and values."""

from dataclasses import dataclass, replace

import numpy as np

from glmreserve._text import capital
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet
from glmreserve.results.results import Results

ERROR_HEADING = "Standard error, as fitted"
LATEST = 1  #: the column of the latest amounts, in every table of results
_ROUNDING = 1e-9  # of the largest ultimate, by which a formula may differ from its figure


@dataclass(frozen=True, eq=False)
class MethodPlaces:
    """Where a result's figures stand."""

    ultimates: list[Place]  #: by origin
    ultimate: Place
    reserve: Place
    to_ultimate: list[Place] | None = None  #: a chain ladder's factors, by age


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


def view_formulas(view: Results, source: MethodPlaces) -> list[str | None]:
    """Write each of a view's ultimates as a multiple of that of the fit behind it, at `source`.

    The multiple is what the view changes in the basis: the part of the period that counts, and
    the share of the amounts. An ultimate that this doesn't explain gets no formula.
    """
    new = view._basis
    old = view._unviewed._basis
    multiples = (new.counted / old.counted) * (new.shares / old.shares)
    ultimates = view._forecast.ultimates
    rounding = _ROUNDING * np.abs(np.nan_to_num(ultimates)).max()
    formulas = []
    for place, multiple, ultimate in zip(source.ultimates, multiples, ultimates, strict=True):
        cell = place.times(multiple)
        formulas.append(cell.formula if abs(cell.value - ultimate) <= rounding else None)
    return formulas


def write_ultimates(
    sheet: Sheet, fit: Results, latest: list[Cell], formulas: list[str | None] | None = None
) -> MethodPlaces:
    """Write results whose ultimates are values, or have the given `formulas`."""
    ultimate = LATEST + 1
    sheet.heading(["Origin", "Latest", *closing_headings(fit)])
    rows = []
    for i, origin in enumerate(fit._grid.origins):
        formula = None if formulas is None else formulas[i]
        closing = closing_cells(sheet, fit, i, ultimate, formula)
        rows.append(sheet.row([origin, latest[i], *closing]))
    return write_totals(sheet, fit, rows, ultimate)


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
