"""A triangle's sheet, and the factors that are worked out from it."""

from dataclasses import dataclass

import numpy as np

from glmreserve.methods.chain_ladder.results import ChainLadderResults
from glmreserve.projection.chain import step_names
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet, span
from glmreserve.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False)
class DataPlaces:
    """Where a triangle's figures stand."""

    cumulative: list[list[Place]]
    latest: list[Place]
    exposure: list[Place]


def write_triangle(sheet: Sheet, triangle: Triangle) -> DataPlaces:
    """The cumulative amounts, the exposure, and the link ratios with their averages."""
    grid, (n, m) = triangle._grid, triangle.shape
    exposure = np.full(n, np.nan) if grid.exposure is None else grid.exposure
    sheet.heading(["Origin", *grid.devs, "Latest", "Exposure"], "Cumulative amounts")
    rows = []
    for i, origin in enumerate(grid.origins):
        latest = Cell(grid.latest[i], str(sheet.place(int(grid.ages[i]))) if grid.ages[i] else None)
        amounts = [
            Cell(x, look="input" if x == x else "amount")
            for x in (*grid.cumulative[i], exposure[i])
        ]
        rows.append(sheet.row([origin, *amounts[:-1], latest, amounts[-1]]))
    places = DataPlaces([x[1 : m + 1] for x in rows], [x[-2] for x in rows], [x[-1] for x in rows])
    sheet.heading(["Origin", *step_names(grid.devs)], "Link ratios")
    for origin, row, ratios in zip(
        grid.origins, places.cumulative, triangle.link_ratios.to_numpy(), strict=True
    ):
        sheet.row(
            [
                origin,
                *(
                    Cell(x, f"{b}/{a}", "ratio")
                    for x, a, b in zip(ratios, row, row[1:], strict=False)
                ),
            ]
        )
    sheet.heading(["Average", *step_names(grid.devs)], "Averages, as values")
    for name, *values in triangle.averages().itertuples():
        sheet.row([name, *(Cell(x, look="ratio") for x in values)])
    return places


def _estimate(fit: ChainLadderResults, data: DataPlaces, step: int) -> str | None:
    """The formula of a step's average, over the pairs that the fit used."""
    ratios = fit._record.ratio_fit
    used = np.flatnonzero(
        (ratios.weights[:, step] > 0) & (ratios.regular[:, step] | (ratios.power == 1))
    )
    if len(used) == 0:
        return None
    weights, power = ratios.weights[used, step].tolist(), ratios.power
    x, y = ([data.cumulative[i][j] for i in used] for j in (step, step + 1))
    if power == 1 and np.ptp(weights) == 0 and np.ptp(used) < len(used):
        return f"SUM({span(y)})/SUM({span(x)})"
    pulls = [
        f"{w!r}*" * (w != 1) + f"{a}/ABS({a})^({power!r})*" * (power != 1)
        for w, a in zip(weights, x, strict=True)
    ]
    top, bottom = (
        "+".join(f"{pull}{at}" for pull, at in zip(pulls, side, strict=True)) for side in (y, x)
    )
    return f"({top})/({bottom})"


def write_factors(sheet: Sheet, fit: ChainLadderResults, data: DataPlaces) -> list[Place]:
    """The factors, and for each age the factor to ultimate, whose places are returned."""
    estimates, steps = fit._record.ratio_fit.ratio, len(fit._record.ratio_fit.ratio)
    factors = np.append(np.nan_to_num(fit._record.chain.factor[:steps], nan=1.0), fit.tail)
    sheet.heading(
        ["", *step_names(fit.triangle._grid.devs), "Tail"], "Type over a factor to change it"
    )
    found = sheet.row(
        ["Estimate", *(Cell(x, _estimate(fit, data, j), "ratio") for j, x in enumerate(estimates))]
    )[1:]
    own = [str(at) if at.value == x else None for at, x in zip(found, factors, strict=False)]
    chosen = sheet.row(
        ["Factor", *(Cell(x, f, "ratio_input") for x, f in zip(factors, [*own, None], strict=True))]
    )[1:]
    products = np.cumprod(factors[::-1])[::-1]
    cells = (Cell(x, f"PRODUCT({span(chosen[j:])})", "ratio") for j, x in enumerate(products))
    return sheet.row(["To ultimate", *cells])[1:]
