"""A triangle's sheet, and the factors that are worked out from it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from glmreserve._types import Array
from glmreserve.methods.chain_ladder.results import ChainLadderResults
from glmreserve.projection.chain import step_names
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet, span
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False)
class DataPlaces:
    """Where a triangle's figures stand. Each list is by origin."""

    cumulative: list[list[Place]]
    latest: list[Place]
    exposure: list[Place]

    def latest_times(self, shares: Array) -> list[Cell]:
        """Make cells that show each origin's share of its latest amount."""
        return [place.times(share) for place, share in zip(self.latest, shares, strict=True)]


def _input(amount: float) -> Cell:
    """Make a cell that is marked as an input, unless it is empty."""
    return Cell(amount, style="amount" if np.isnan(amount) else "input")


def _write_amounts(sheet: Sheet, grid: Grid) -> DataPlaces:
    """Write the cumulative amounts, with each origin's latest one and its exposure."""
    sheet.heading(["Origin", *grid.devs, "Latest", "Exposure"], "Cumulative amounts")
    places = DataPlaces([], [], [])
    for i, origin in enumerate(grid.origins):
        age = int(grid.ages[i])
        latest = Cell(grid.latest[i], str(sheet.place(age)) if age else None)
        exposure = _input(np.nan if grid.exposure is None else grid.exposure[i])
        row = sheet.row([origin, *map(_input, grid.cumulative[i]), latest, exposure])
        places.cumulative.append(row[1:-2])
        places.latest.append(row[-2])
        places.exposure.append(row[-1])
    return places


def write_triangle(sheet: Sheet, triangle: Triangle) -> DataPlaces:
    """Write the cumulative amounts, the exposure, and the link ratios with their averages."""
    grid = triangle._grid
    places = _write_amounts(sheet, grid)

    sheet.heading(["Origin", *step_names(grid.devs)], "Link ratios")
    link_ratios = triangle.link_ratios.to_numpy()
    for origin, amounts, ratios in zip(grid.origins, places.cumulative, link_ratios, strict=True):
        cells = [
            Cell(ratio, f"{later}/{earlier}", "ratio")
            for ratio, (earlier, later) in zip(ratios, pairwise(amounts), strict=True)
        ]
        sheet.row([origin, *cells])

    sheet.heading(["Average", *step_names(grid.devs)], "Averages, as values")
    for name, *averages in triangle.averages().itertuples():
        sheet.row([name, *(Cell(average, style="ratio") for average in averages)])
    return places


def _average_formula(fit: ChainLadderResults, data: DataPlaces, step: int) -> str | None:
    """Write the formula of a step's average over the pairs that the fit used, if it used any."""
    ratios = fit._record.ratio_fit
    power = ratios.power
    is_used = (ratios.weights[:, step] > 0) & (ratios.regular[:, step] | (power == 1))
    origins = np.flatnonzero(is_used)
    if len(origins) == 0:
        return None
    weights = ratios.weights[origins, step].tolist()
    earlier = [data.cumulative[i][step] for i in origins]
    later = [data.cumulative[i][step + 1] for i in origins]

    is_one_range = np.ptp(origins) < len(origins)
    if power == 1 and np.ptp(weights) == 0 and is_one_range:
        return f"SUM({span(later)})/SUM({span(earlier)})"

    numerator = []
    denominator = []
    for weight, start, end in zip(weights, earlier, later, strict=True):
        multiplier = "" if weight == 1 else f"{weight!r}*"
        if power != 1:
            multiplier += f"{start}/ABS({start})^({power!r})*"
        numerator.append(f"{multiplier}{end}")
        denominator.append(f"{multiplier}{start}")
    return f"({'+'.join(numerator)})/({'+'.join(denominator)})"


def write_factors(sheet: Sheet, fit: ChainLadderResults, data: DataPlaces) -> list[Place]:
    """Write the factors, and give the place of each age's factor to ultimate."""
    names = step_names(fit.triangle._grid.devs)
    sheet.heading(["", *names, "Tail"], "Type over a factor to change it")

    cells = [
        Cell(ratio, _average_formula(fit, data, step), "ratio")
        for step, ratio in enumerate(fit._record.ratio_fit.ratio)
    ]
    estimates = sheet.row(["Estimate", *cells])[1:]

    factors = np.nan_to_num(fit._record.chain.factor[: len(estimates)], nan=1.0)
    cells = []
    for estimate, factor in zip(estimates, factors, strict=True):
        is_estimated = estimate.value == factor
        cells.append(Cell(factor, str(estimate) if is_estimated else None, "ratio_input"))
    chosen = sheet.row(["Factor", *cells, Cell(fit.tail, style="ratio_input")])[1:]

    products = np.cumprod(np.append(factors, fit.tail)[::-1])[::-1]
    cells = [
        Cell(product, f"PRODUCT({span(chosen[step:])})", "ratio")
        for step, product in enumerate(products)
    ]
    return sheet.row(["To ultimate", *cells])[1:]
