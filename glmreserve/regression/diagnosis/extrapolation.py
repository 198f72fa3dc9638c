"""Forecasts that a formula has carried away from the data."""

import re

import numpy as np

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.notes import about_segment
from glmreserve.regression.problem import Problem
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.warn import extrapolation_warning

_FAR, _MATERIAL = 3.0, 0.1


def _upturn(problem: Problem, shape: Array) -> list[str]:
    grid = problem.grid
    if not grid.tail:
        return []
    first = max(int(np.nonzero(problem.used.reshape(grid.shape))[1].max()), 1)
    first += bool(problem.penalised.any() and grid.tail > 1)  # past the last column's own effect
    before, after = shape[:, first:-1], shape[:, first + 1 :]
    rising = (after >= before * (1 - 1e-9)) & (before > 0) & grid.future[:, first + 1 :]
    if not rising.any():
        return []
    start = first + 1 + int(rising.any(axis=0).argmax())
    return [
        f"The forecast turns upward, or stops falling, at development {grid.devs[start]}, past the "
        "data. So the reserve grows without limit with tail_periods. Use a curve that keeps "
        'falling, such as "dev + np.log(dev)". In Python, plot_terms() shows it.'
    ]


def _departure(grid: Grid, used: Array, mean: Array, shape: Array) -> list[str]:
    """Set each forecast against the development that the model gives the last origin to show it."""
    rows, cols = np.nonzero(grid.future & used.any(axis=0) & (mean > 0))
    guide = grid.shape[0] - 1 - used[::-1].argmax(axis=0)[cols]
    at = np.maximum(grid.ages[rows] - 1, 0)
    growth = shape[rows, cols] / shape[rows, at] / (shape[guide, cols] / shape[guide, at])
    # An origin without data has no level of its own to start from.
    level = shape[rows, cols] / np.nanmax(shape, axis=0, where=used, initial=0.0)[cols]
    growth = np.where(np.any(used, axis=1)[rows], growth, np.maximum(level, 1.0))
    known = np.isfinite(growth) & (growth > 0)
    far, held = known & (np.abs(np.log(growth)) > np.log(_FAR)), mean[rows, cols] / growth
    gaps = np.where(far, np.abs(mean[rows, cols] - held), 0.0)
    if not gaps.sum() > _MATERIAL * held[known].sum():
        return []
    k = int(gaps.argmax())
    return [
        f"The forecast leaves the range of the data: origin {label(grid.origins[rows[k]])}, "
        f"development {grid.devs[cols[k]]} gets {number(mean[rows[k], cols[k]])}, where the fitted "
        f"development of earlier origins gives {number(held[k])}. Use a term "
        "that goes on in a straight line, such as trend() or cr(). In Python, plot_terms() shows "
        "it."
    ]


def _departures(problem: Problem, mean: Array, shape: Array) -> list[str]:
    grid, arrays = problem.grid, (problem.used.reshape(shape.shape), mean, shape)
    if not isinstance(grid, Stack):
        return _departure(grid, *arrays)
    return [
        about_segment(name, text)
        for name, own in grid.parts.items()
        for text in _departure(own, *(grid.part_of(name, x) for x in arrays))
    ]


def _splines(problem: Problem) -> list[str]:
    codes = dict.fromkeys(code for term in problem.terms for code in term)
    past = []
    for found in filter(None, (re.match(r"bs\((\w+)[,)]", code) for code in codes)):
        if found[1] in (table := problem.table):
            seen, ahead = (table[found[1]][cells] for cells in (problem.used, problem.future))
            past += [found[1]] * bool(ahead.max() > seen.max() or ahead.min() < seen.min())
    text = (
        f"bs() carries its last cubic on where {listed(past)} leaves the range of the data, so the "
        "forecast there is arbitrary. Use cr(), which goes on in a straight line."
    )
    return [text] if past else []


def _second_trend(problem: Problem) -> list[str]:
    """Terms in the calendar that go on moving beside a future trend that the user has set."""
    if not problem.futures:
        return []
    time = problem.grid.time.ravel()
    ahead = (time >= problem.grid.now) & np.isfinite(problem.matrix[:, 0])
    moving = [
        term[0]
        for term, column, random in zip(
            problem.terms, problem.matrix[ahead].T, problem.penalised, strict=True
        )
        if len(term) == 1 and not random and "calendar" in term[0] and np.ptp(column) > 1e-9
    ]
    text = (
        f"{listed(dict.fromkeys(moving))} goes on into the future too, on top of future=. For that "
        "rate alone, give the bend to trend() as one of its knots."
    )
    return [text] if moving else []


def _scale_departure(problem: Problem) -> list[str]:
    if problem.dispersion is None and problem.spread is None:
        return []
    scales = problem.given_weights / problem.weights
    seen, ahead = scales[problem.used], problem.future & ~problem.zero
    if not (far := ahead & ((scales > 5 * seen.max()) | (scales < seen.min() / 5))).any():
        return []
    return [
        f"Under dispersion= the scale leaves the range of the data, more than fivefold, in "
        f"{problem.grid.name_cells(far, 2)}. The errors rest on that. Use a formula that levels "
        'off, such as "C(dev > 3)".'
    ]


def extrapolation_notes(problem: Problem, predictor: Array) -> list[str]:
    """Warn where the forecast turns upward or leaves the range of the data.

    `predictor` is without the offset, which is the user's own assumption.
    """
    shape = np.where(problem.zero, 0.0, np.exp(predictor)).reshape(problem.grid.shape)
    mean = shape * np.exp(problem.offset).reshape(shape.shape)
    found = _upturn(problem, shape) + (_splines(problem) or _departures(problem, mean, shape))
    return [
        extrapolation_warning(x)
        for x in (*found, *_second_trend(problem), *_scale_departure(problem))
    ]
