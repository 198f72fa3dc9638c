"""How much a GLM's reserve would change without each of its cells."""

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.glm import GLMFit
from glmreserve.regression.refits.batched import refitter

_EXACT_CELLS = 300  # the most influential cells are refitted, and the rest linearised, for speed
_MOST_SECANTS = 25
_TOLERANCE = 1e-7  # of the value that a cell is given, as a share of its mean

# Bounds on the secant method, which works on the logarithm of a cell's value.
_LONGEST_MOVE = 2
_SHORTEST_SECANT = 1e-6  # the slope of a shorter one is mostly rounding
_FLATTEST_SLOPE = -1e-3  # the true slope is negative, so a move never turns the wrong way


def glm_influence(fit: GLMFit, free: Array) -> Array:
    """Find the change in the reserve without each fitted cell, or NaN where it can't be spared.

    `free` is one less each cell's leverage, and NaN in a cell that determines its own mean.
    """
    problem = fit.problem
    used = problem.used
    future = problem.future
    mean = fit.mean[used]
    step = -(problem.y - mean) * mean / fit.unit_variance[used] / free
    influence = fit.whitened[used] @ (fit.mean[future] @ fit.whitened[future]) * step

    count = min(_EXACT_CELLS, np.isfinite(free).sum())
    is_large_book = problem.segment[-1] > 0 and len(mean) > _EXACT_CELLS
    if count == 0 or problem.penalised.any() or is_large_book:
        return influence
    cells = np.argsort(-np.abs(influence))[:count]
    influence[cells] = _reserves_without(fit, cells, free[cells]) - fit.mean[future].sum()
    return influence


def _reserves_without(fit: GLMFit, cells: Array, free: Array) -> Array:
    """Refit the reserve without each of some fitted cells. It is NaN where a refit doesn't settle.

    A cell that holds its own fitted value pulls on nothing, so the batched refit can leave it out.
    That value is found by secants, on the log scale.
    """
    problem = fit.problem
    refit = refitter(fit)
    mean = fit.mean[problem.used][cells]
    each = np.arange(len(cells))
    data = np.repeat(problem.y[:, None], len(cells), axis=1)

    slope = -free
    move = (1 - free) * (problem.y[cells] / mean - 1) / slope
    move = np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)
    log_value = np.log(mean) + move
    last_gap = None
    for _ in range(_MOST_SECANTS):
        value = np.exp(log_value)
        data[cells, each] = value
        solution = refit.solve(data)
        gap = np.log(refit.means(solution, problem.used)[cells, each]) - log_value
        settled = np.abs(gap) * value < _TOLERANCE * mean * free
        if (settled | np.isnan(gap)).all():
            break
        if last_gap is not None:
            secant = np.minimum((gap - last_gap) / move, _FLATTEST_SLOPE)
            slope = np.where(np.abs(move) > _SHORTEST_SECANT, secant, slope)
        move = np.nan_to_num(np.clip(-gap / slope, -_LONGEST_MOVE, _LONGEST_MOVE))
        log_value += move
        last_gap = gap
    return np.where(settled, refit.means(solution, problem.future).sum(axis=0), np.nan)
