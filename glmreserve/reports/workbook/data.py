"""A triangle's sheet."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from glmreserve._types import Array
from glmreserve.projection.chain import step_names
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet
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
