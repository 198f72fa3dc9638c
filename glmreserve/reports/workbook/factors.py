"""A chain ladder's factors, as formulas whose length doesn't grow with the triangle."""

from collections.abc import Callable

import numpy as np

from glmreserve._types import Array
from glmreserve.methods.chain_ladder.results import ChainLadderResults
from glmreserve.projection.chain import step_names
from glmreserve.reports.workbook.data import DataPlaces
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet, literal, span


def _is_ratio_of_sums(weights: Array, power: float) -> bool:
    """Tell whether a step's average is one plain sum of a range over another."""
    origins = np.flatnonzero(weights)
    is_one_range = np.ptp(origins) < len(origins)
    return bool(power == 1 and is_one_range and np.ptp(weights[origins]) == 0)


def _write_weights(
    sheet: Sheet, fit: ChainLadderResults, steps: list[int]
) -> dict[int, list[Place]]:
    """Write the weight of each link ratio of some steps, and give their places by step."""
    grid = fit.triangle._grid
    names = step_names(grid.devs)
    has_pair = np.isfinite(grid.cumulative[:, :-1] + grid.cumulative[:, 1:])
    weights = np.where(has_pair, fit._record.ratio_fit.weights, np.nan)[:, steps]
    caption = "Type over a weight to change it, and 0 leaves a link ratio out"
    if len(steps) < len(names):
        caption += ". The other steps are ratios of plain sums"
    sheet.heading(["Origin", *(names[step] for step in steps)], caption)
    rows = []
    for origin, row in zip(grid.origins, weights, strict=True):
        cells = [None if np.isnan(weight) else Cell(weight, style="ratio_input") for weight in row]
        rows.append(sheet.row([origin, *cells]))
    return {step: [row[column] for row in rows] for column, step in enumerate(steps, 1)}


def _average_formula(
    data: DataPlaces, step: int, origins: Array, power: float, weights: list[Place] | None
) -> str:
    """Write a step's average from the first of some origins to the last, with any `weights`."""
    earlier = span([data.cumulative[i][step] for i in origins])
    later = span([data.cumulative[i][step + 1] for i in origins])
    if weights is None:
        return f"SUM({later})/SUM({earlier})"
    multiplier = span([weights[i] for i in origins])
    if power != 1:  # A pair that starts at zero counts for nothing, and mustn't divide by it.
        multiplier += f"*{earlier}/(ABS({earlier})+({earlier}=0))^{literal(power)}"
    return f"SUMPRODUCT({multiplier}*{later})/SUMPRODUCT({multiplier}*{earlier})"


def _estimates(
    fit: ChainLadderResults, data: DataPlaces, weights_sheet: Callable[[], Sheet]
) -> list[Cell]:
    """Give each step's average, and write the weights of those that need them."""
    ratios = fit._record.ratio_fit
    estimated = [step for step, weights in enumerate(ratios.weights.T) if weights.any()]
    weighted = [
        step for step in estimated if not _is_ratio_of_sums(ratios.weights[:, step], ratios.power)
    ]
    weights = _write_weights(weights_sheet(), fit, weighted) if weighted else {}
    cells = []
    for step, ratio in enumerate(ratios.ratio):
        formula = None
        if step in weights:  # whose range takes in the ratios that a reader may give a weight
            origins = np.flatnonzero([place.value is not None for place in weights[step]])
            formula = _average_formula(data, step, origins, ratios.power, weights[step])
        elif step in estimated:
            origins = np.flatnonzero(ratios.weights[:, step])
            formula = _average_formula(data, step, origins, ratios.power, None)
        cells.append(Cell(ratio, formula, "ratio"))
    return cells


def write_factors(
    sheet: Sheet, fit: ChainLadderResults, data: DataPlaces, weights_sheet: Callable[[], Sheet]
) -> list[Place]:
    """Write the factors, and give the place of each age's factor to ultimate.

    `weights_sheet` adds a sheet for the weights, and is called only if an average needs them.
    """
    names = step_names(fit.triangle._grid.devs)
    sheet.heading(["", *names, "Tail"], "Type over a factor to change it")
    estimates = sheet.row(["Estimate", *_estimates(fit, data, weights_sheet)])[1:]

    factors = np.nan_to_num(fit._record.chain.factor[: len(estimates)], nan=1.0)
    cells = []
    for estimate, factor in zip(estimates, factors, strict=True):
        is_estimated = estimate.value == factor
        cells.append(Cell(factor, str(estimate) if is_estimated else None, "ratio_input"))
    has_values = fit.tail != 1 or any(cell.formula is None for cell in cells)
    chosen = sheet.row(["Factor", *cells, Cell(fit.tail, style="ratio_input")])[1:]

    products = np.cumprod(np.append(factors, fit.tail)[::-1])[::-1]
    cells = [
        Cell(product, f"PRODUCT({span(chosen[step:])})", "ratio")
        for step, product in enumerate(products)
    ]
    to_ultimate = sheet.row(["To ultimate", *cells])[1:]
    if has_values:
        sheet.caption("The tail and any factor that isn't its estimate are values")
    return to_ultimate
