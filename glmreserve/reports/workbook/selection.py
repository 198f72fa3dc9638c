"""The selection's sheet, in which a weight or an override moves the total."""

from dataclasses import replace
from typing import Any

import numpy as np

from glmreserve._text import capital, label
from glmreserve.reports.workbook.methods import (
    ERROR_HEADING,
    LATEST,
    MethodPlaces,
    joint_liveness,
    write_totals,
)
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet, span
from glmreserve.results.results import Results

# The columns of the second table after the latest amounts. The last two aren't always there.
_ULTIMATE, _RESERVE, _CASE, _IBNR = range(LATEST + 1, LATEST + 5)


def _write_blend(sheet: Sheet, fit: Results, parts: dict[Any, MethodPlaces]) -> list[Place]:
    """Write each fit's ultimates and weights and any overrides, and give the selected places."""
    tables = fit.tables
    weights = tables["weights"].to_numpy()
    selected = tables["by_origin"]["ultimate"].to_numpy()
    overrides = np.asarray(tables["ultimates"].get("override", np.full(len(selected), np.nan)))

    ultimate_columns = range(1, 1 + len(parts))
    weight_columns = range(1 + len(parts), 1 + 2 * len(parts))
    override_column = weight_columns[-1] + 1
    selected_column = override_column + 1

    names = [f"{kind}: {label(name)}" for kind in ("Ultimate", "Weight") for name in parts]
    sheet.heading(["Origin", *names, "Override", "Selected"], "Type over a weight or an override")
    rows = []
    for i, origin in enumerate(fit._grid.origins):
        ultimate_range = span([sheet.place(column) for column in ultimate_columns])
        weight_range = span([sheet.place(column) for column in weight_columns])
        override = sheet.place(override_column)
        blend = f"SUMPRODUCT({ultimate_range},{weight_range})/SUM({weight_range})"
        cells = [
            *(part.ultimates[i].linked() for part in parts.values()),
            *(Cell(weight, style="share_input") for weight in weights[i]),
            Cell(overrides[i], style="input"),
            Cell(selected[i], f"IF(ISNUMBER({override}),{override},{blend})"),
        ]
        rows.append(sheet.row([origin, *cells]))
    sheet.total(rows, [*ultimate_columns, selected_column])
    return [row[selected_column] for row in rows]


def write_selection(
    sheet: Sheet,
    fit: Results,
    latest: list[Cell],
    parts: dict[Any, MethodPlaces],
    incurred: list[Cell] | None,
) -> MethodPlaces:
    """Write the blend of the `parts`, and what it comes to.

    With the latest `incurred` amounts, the case reserves are formulas too.
    """
    selected = _write_blend(sheet, fit, parts)
    table = fit.tables["by_origin"]
    has_case = "case" in table
    has_exposure = "loss_ratio" in table

    names = ["Origin", "Paid" if has_case else "Latest", "Ultimate", capital(fit._basis.noun)]
    if has_case:
        names += ["Case", "IBNR"]
    exposure_column = len(names)
    if has_exposure:
        names += ["Exposure", "Loss ratio"]
    sheet.heading([*names, ERROR_HEADING])

    rows = []
    for i, figures in enumerate(table.to_dict("records")):
        paid = sheet.place(LATEST)
        ultimate = sheet.place(_ULTIMATE)
        cells = [latest[i], selected[i].linked(), Cell(figures["reserve"], f"{ultimate}-{paid}")]
        if has_case:
            case = None if incurred is None else f"{incurred[i].formula}-{paid}"
            cells.append(Cell(figures["case"], case))
            cells.append(Cell(figures["ibnr"], f"{sheet.place(_RESERVE)}-{sheet.place(_CASE)}"))
        if has_exposure:
            loss_ratio = f"{ultimate}/{sheet.place(exposure_column)}"
            cells.append(Cell(fit._basis.volumes[i]))
            cells.append(Cell(figures["loss_ratio"], loss_ratio, "share"))
        rows.append(sheet.row([fit._grid.origins[i], *cells, Cell(figures["se"])]))
    places = write_totals(sheet, fit, rows, _ULTIMATE, (_CASE, _IBNR) if has_case else ())
    if has_case and incurred is None:
        sheet.caption("The case reserves are values, which don't follow a change")
    if has_exposure:
        sheet.caption("The exposures are values, which don't follow a change")
    return replace(places, liveness=joint_liveness(part.liveness for part in parts.values()))
