"""Forecasts that a formula has carried away from the data.

Here `shape` is the exponential of the predictor without the offset, origin by development.
"""

import re

import numpy as np

from glmreserve._text import listed, number
from glmreserve._types import Array
from glmreserve.notes import about_segment, in_python, say
from glmreserve.regression.problem import Problem
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.warn import extrapolation_warning

_FAR = 3.0  # a forecast has left the data if it is this many times above or below their pattern
_MATERIAL = 0.1  # the share of the reserve that such forecasts must move, to be warned of
_FAR_SCALE = 5  # the same for a scale. The warning says "fivefold"
_ROUNDING = 1e-9  # a smaller change is none
_SPLINE = re.compile(r"bs\((\w+)[,)]")
_SEE_THE_PLOT = in_python("plot_terms() shows it.")


def extrapolation_notes(problem: Problem, predictor: Array) -> list[str]:
    """Warn where the forecast turns upward or leaves the range of the data.

    `predictor` is without the offset, which is the user's own assumption.
    """
    shape = np.where(problem.zero, 0.0, np.exp(predictor)).reshape(problem.grid.shape)
    mean = shape * np.exp(problem.offset).reshape(shape.shape)
    notes = _upturn_notes(problem, shape)
    # A spline past its range is the cause of any departure, and says more.
    notes += _spline_notes(problem) or _departure_notes(problem, mean, shape)
    notes += _second_trend_notes(problem)
    notes += _scale_notes(problem)
    return notes


def _upturn_notes(problem: Problem, shape: Array) -> list[str]:
    """Warn if the forecast doesn't fall from each period of the tail to the next."""
    grid = problem.grid
    if not grid.tail:
        return []
    _, fitted_cols = np.nonzero(problem.used.reshape(grid.shape))
    first = max(int(fitted_cols.max()), 1)
    if problem.penalised.any() and grid.tail > 1:
        first += 1  # past the last column's own random effect
    before = shape[:, first:-1]
    after = shape[:, first + 1 :]
    rising = (after >= before * (1 - _ROUNDING)) & (before > 0) & grid.future[:, first + 1 :]
    if not rising.any():
        return []
    start = first + 1 + int(rising.any(axis=0).argmax())
    return [
        extrapolation_warning(
            f"The forecast turns upward, or stops falling, at development {grid.devs[start]}, past "
            "the data. So the reserve grows without limit with tail_periods. Use a curve that "
            'keeps falling, such as "dev + np.log(dev)".',
            _SEE_THE_PLOT,
        )
    ]


def _departure_notes(problem: Problem, mean: Array, shape: Array) -> list[str]:
    """Warn of the triangle, or of each segment of a book, whose forecast leaves its data."""
    grid = problem.grid
    used = problem.used.reshape(grid.shape)
    if not isinstance(grid, Stack):
        return _triangle_departure_notes(grid, used, mean, shape)
    notes: list[str] = []
    for name, part in grid.parts.items():
        arrays = [grid.part_of(name, array) for array in (used, mean, shape)]
        notes += [about_segment(name, note) for note in _triangle_departure_notes(part, *arrays)]
    return notes


def _triangle_departure_notes(grid: Grid, used: Array, mean: Array, shape: Array) -> list[str]:
    """Set each forecast against the development that the model gives the last origin to show it."""
    rows, cols = np.nonzero(grid.future & used.any(axis=0) & (mean > 0))
    guides = grid.shape[0] - 1 - used[::-1].argmax(axis=0)[cols]
    latest = np.maximum(grid.ages[rows] - 1, 0)
    development = shape[rows, cols] / shape[rows, latest]
    guides_development = shape[guides, cols] / shape[guides, latest]
    # An origin without data has no level of its own to start from.
    over_highest = shape[rows, cols] / np.nanmax(shape, axis=0, where=used, initial=0.0)[cols]
    has_data = np.any(used, axis=1)[rows]
    ratio = np.where(has_data, development / guides_development, np.maximum(over_highest, 1.0))

    forecast = mean[rows, cols]
    guided = forecast / ratio
    known = np.isfinite(ratio) & (ratio > 0)
    far = known & (np.abs(np.log(ratio)) > np.log(_FAR))
    gaps = np.where(far, np.abs(forecast - guided), 0.0)
    if not gaps.sum() > _MATERIAL * guided[known].sum():
        return []
    worst = int(gaps.argmax())
    cell = np.zeros(grid.shape, dtype=bool)
    cell[rows[worst], cols[worst]] = True
    place = grid.name_cells(cell)
    return [
        extrapolation_warning(
            say("The forecast leaves the range of the data: {}", place),
            f"gets {number(forecast[worst])}, where the fitted development of earlier origins "
            f"gives {number(guided[worst])}. Use a term that goes on in a straight line, such as "
            "trend() or cr().",
            _SEE_THE_PLOT,
        )
    ]


def _spline_notes(problem: Problem) -> list[str]:
    """Warn of B-splines in a variable that leaves its fitted range in the future."""
    variables = []
    for code in dict.fromkeys(code for term in problem.terms for code in term):
        spline = _SPLINE.match(code)
        if spline is None or spline[1] not in problem.table:
            continue
        column = problem.table[spline[1]]
        seen = column[problem.used]
        ahead = column[problem.future]
        if ahead.max() > seen.max() or ahead.min() < seen.min():
            variables.append(spline[1])
    if not variables:
        return []
    return [
        extrapolation_warning(
            f"bs() carries its last cubic on where {listed(variables)} leaves the range of the "
            "data, so the forecast there is arbitrary. Use cr(), which goes on in a straight line."
        )
    ]


def _second_trend_notes(problem: Problem) -> list[str]:
    """Warn of terms in the calendar that go on moving beside a future trend that the user set."""
    if not problem.futures:
        return []
    ahead = (problem.grid.time.ravel() >= problem.grid.now) & np.isfinite(problem.matrix[:, 0])
    moving = []
    columns = problem.matrix[ahead].T
    for term, column, is_random in zip(problem.terms, columns, problem.penalised, strict=True):
        is_calendar_term = len(term) == 1 and "calendar" in term[0]
        if is_calendar_term and not is_random and np.ptp(column) > _ROUNDING:
            moving.append(term[0])
    if not moving:
        return []
    names = listed(dict.fromkeys(moving))
    return [
        extrapolation_warning(
            say("{} goes on into the future too, on top of {future}.", names),
            "For that rate alone, give the bend to trend() as one of its knots.",
        )
    ]


def _scale_notes(problem: Problem) -> list[str]:
    """Warn of future cells whose scale lies far outside the range of the fitted ones."""
    if problem.dispersion is None and problem.spread is None:
        return []
    scales = problem.given_weights / problem.weights
    seen = scales[problem.used]
    outside = (scales > _FAR_SCALE * seen.max()) | (scales < seen.min() / _FAR_SCALE)
    far = outside & problem.future & ~problem.zero
    if not far.any():
        return []
    return [
        extrapolation_warning(
            say("Under {dispersion} the scale leaves the range of the data, more than fivefold,"),
            say("in {}. The errors rest on that.", problem.grid.name_cells(far, 2)),
            'Use a formula that levels off, such as "C(dev > 3)".',
        )
    ]
