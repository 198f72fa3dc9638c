"""The selection's sheet, in which a weight or an override moves the total."""

from typing import Any

import numpy as np

from glmreserve._text import capital, label
from glmreserve.reports.workbook.data import DataPlaces
from glmreserve.reports.workbook.methods import MethodPlaces, finished
from glmreserve.reports.workbook.sheet import Cell, Sheet, span
from glmreserve.results.results import Results


def write_selection(
    sheet: Sheet,
    fit: Results,
    data: DataPlaces,
    parts: dict[Any, MethodPlaces],
    incurred: DataPlaces | None,
) -> MethodPlaces:
    """Each method's ultimate, its weight, any override, and what they come to."""
    grid, tables, count = fit._grid, fit.tables, len(parts)
    weights, table = tables["weights"].to_numpy(), tables["by_origin"]
    override = tables["ultimates"].get("override", table["ultimate"] * np.nan).to_numpy()
    names = [f"{kind}: {label(name)}" for kind in ("Ultimate", "Weight") for name in parts]
    sheet.heading(["Origin", *names, "Override", "Selected"], "Type over a weight or an override")
    rows = []
    for i, origin in enumerate(grid.origins):
        values, shares = (
            span([sheet.place(k), sheet.place(k + count - 1)]) for k in (1, 1 + count)
        )
        own = sheet.place(1 + 2 * count)
        formula = f"IF(ISNUMBER({own}),{own},SUMPRODUCT({values},{shares})/SUM({shares}))"
        cells = [part.ultimates[i].linked() for part in parts.values()]
        cells += [Cell(x, look="share_input") for x in weights[i]]
        rows.append(
            sheet.row(
                [
                    origin,
                    *cells,
                    Cell(override[i], look="input"),
                    Cell(table["ultimate"].iloc[i], formula),
                ]
            )
        )
    sheet.total(rows, [*range(1, 1 + count), 2 + 2 * count])
    cased = "case" in table
    more = ["Case", "IBNR"] * cased + ["Exposure", "Loss ratio"] * ("loss_ratio" in table)
    sheet.heading(
        [
            "Origin",
            "Paid" if cased else "Latest",
            "Ultimate",
            capital(fit._basis.noun),
            *more,
            "Standard error, as fitted",
        ]
    )
    lines = []
    for i, (origin, row) in enumerate(zip(grid.origins, table.to_dict("records"), strict=True)):
        latest, ultimate, reserve, case = (sheet.place(k) for k in range(1, 5))
        cells = [
            data.latest[i].linked(),
            rows[i][-1].linked(),
            Cell(row["reserve"], f"{ultimate}-{latest}"),
        ]
        if cased:
            held = Cell(row["case"], f"{incurred.latest[i]}-{latest}" if incurred else None)
            cells += [held, Cell(row["ibnr"], f"{reserve}-{case}")]
        if "loss_ratio" in table:
            ratio = Cell(row["loss_ratio"], f"{ultimate}/{sheet.place(len(cells) + 1)}", "share")
            cells += [Cell(fit._basis.volumes[i]), ratio]
        lines.append(sheet.row([origin, *cells, Cell(row["se"])]))
    return finished(sheet, fit, lines, 2, [1, *[4, 5] * cased])
