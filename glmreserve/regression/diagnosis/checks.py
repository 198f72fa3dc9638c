"""Tests of a regression's assumptions, from its residuals."""

from dataclasses import dataclass

import numpy as np

from glmreserve._lazy import linalg, special
from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.notes import say, segment_name
from glmreserve.regression.diagnosis.residuals import Residuals, freedom
from glmreserve.regression.identify import column_basis
from glmreserve.regression.problem import Problem
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.warn import assumption_warning

# With less data than this, a test isn't made.
_FEWEST_CELLS = 4  # for an F test
_FEWEST_DF = 6  # for the test of dispersion, which estimates a kurtosis too

# What is smaller than these is rounding.
_LEAST_LENGTH = 1e-7  # that an added column of length 1 keeps beside the design
_EXACT_FIT = 1e-20  # the residual sum of squares, over that of the response
_LEAST_SHARE = 1e-15  # of a sum of squares, which is left to keep a statistic finite
_LEAST_INFORMATION = 1e-9  # on a regressor of length 1
_TINY = 1e-300  # added to a length, so that a column of zeros stays zero

# A segment's pattern is warned of only where its misfit is both large and beyond chance.
_MISFIT_RATIO = 3  # of the formula's Pearson statistic to that of the segment's own pattern
_MISFIT_F = 10
_MISFIT_FEWEST_DF = 3
_SCALING_ROUNDS = 30  # of proportional fitting, which need only be rough


@dataclass(frozen=True)
class Check:
    """One test. Without a p-value, the data were too few to make it."""

    subject: str  #: completes "No sign of ..."
    statistic: float = np.nan
    p_value: float = np.nan
    advice: str = ""  #: for when the test rejects
    expected: float = np.nan
    variance: float = np.nan


def f_test(y: Array, design: Array, extra: Array) -> tuple[float, float]:
    """Find the F statistic for adding `extra` to a least-squares fit, and its p-value."""
    if len(y) < _FEWEST_CELLS:
        return np.nan, np.nan
    basis = column_basis(design)
    unexplained = np.column_stack([y, extra / (np.linalg.norm(extra, axis=0) + _TINY)])
    unexplained -= basis @ (basis.T @ unexplained)
    residuals = unexplained[:, 0]
    directions, lengths, _ = np.linalg.svd(unexplained[:, 1:], full_matrices=False)
    added = int((lengths > _LEAST_LENGTH).sum())
    df = len(y) - basis.shape[1] - added
    total = residuals @ residuals
    if added == 0 or df < 1 or not total > _EXACT_FIT * (y @ y):
        return np.nan, np.nan
    explained = ((residuals @ directions[:, :added]) ** 2).sum()
    left = max(total - explained, _LEAST_SHARE * total)
    statistic = explained / added / (left / df)
    return float(statistic), float(special.fdtrc(added, df, statistic))


def calendar_trend(residuals: Residuals, grid: Grid) -> Check:
    """Make the score test for a straight and a bending trend, whichever the design lacks."""
    design = residuals.design
    pull = residuals.pull
    if pull is None:  # a trend in each column's own slope, so that no intercept passes for one
        pull = design @ np.sqrt((design != 0).sum(axis=0) / (design**2).sum(axis=0))
    time = grid.time[residuals.rows, residuals.cols] / max(grid.now, 1)
    trends = np.column_stack([time * pull, time**2 * pull])

    scaled = residuals.pearson / np.sqrt(residuals.scale)
    kept = np.isfinite(scaled)
    y = scaled[kept]
    design = design[kept]
    trends = trends[kept]
    if residuals.prior is not None:
        prior_residuals, prior_design = residuals.prior
        y = np.append(y, prior_residuals / np.sqrt(residuals.scale))
        design = np.vstack([design, prior_design])
        trends = np.pad(trends, ((0, len(prior_residuals)), (0, 0)))
    statistic, p_value = f_test(y, design, trends)
    return Check(
        "a calendar trend beyond the model's own",
        statistic,
        p_value,
        "The residuals drift with the calendar period, as when inflation or the speed of "
        "settlement changes. Model that with a calendar term or an index in a GLM, or leave out "
        "the early diagonals.",
    )


def _nearest_normal(residuals: Residuals) -> Array:
    """Choose deviance residuals, which are nearer normal, or Pearson's if some cell has none."""
    deviance = residuals.deviance
    return deviance if np.isfinite(deviance).all() else residuals.pearson


def dispersion(residuals: Residuals) -> Check:
    """Make Verbyla's score test of squared residuals against the fitted value and the development.

    It allows for the residuals' correlation, which is strong in the corners of a triangle, and
    takes their kurtosis from the data, as Koenker's test does.
    """
    basis = column_basis(residuals.design) if residuals.prior is None else residuals.design
    leverage = (basis**2).sum(axis=1)
    free = np.nan_to_num(freedom(leverage))
    squares = _nearest_normal(residuals) ** 2
    if free.sum() < _FEWEST_DF or not residuals.scale > 0 or not squares.sum() > 0:
        return Check("uneven dispersion")
    squares *= free.sum() / squares.sum()

    level = np.log(np.abs(residuals.fitted)) if residuals.power else residuals.fitted
    regressors = np.array([level, residuals.cols], dtype=float)
    regressors -= (regressors @ free / free.sum())[:, None]
    regressors /= np.linalg.norm(regressors, axis=1, keepdims=True) + _TINY
    projected = np.array([(basis.T * regressor @ basis).ravel() for regressor in regressors])
    information = regressors * (1 - 2 * leverage) @ regressors.T + projected @ projected.T
    information *= np.mean((squares / free - 1) ** 2, where=free > 0)

    score = regressors @ squares
    statistic = float(score @ linalg.pinvh(information, atol=_LEAST_INFORMATION) @ score)
    rank = np.linalg.matrix_rank(information, tol=_LEAST_INFORMATION)
    p_value = float(special.chdtrc(rank, statistic)) if rank else np.nan
    size, direction = ("large", "higher") if score[0] > 0 else ("small", "lower")
    return Check(
        "uneven dispersion",
        statistic,
        p_value,
        f"The residuals spread more in the {size} cells, so one scale doesn't suit all and the "
        f"errors are unreliable. Try a GLM with a {direction} variance power, or weights.",
    )


def outliers(residuals: Residuals, grid: Grid) -> Check:
    """Test the largest deleted residual, with Sidak's allowance for the number of cells."""
    values = _nearest_normal(residuals)
    squares = values**2
    free = residuals.free
    # Each residual is set against the others that share its scale.
    group = np.zeros(len(values), dtype=int) if residuals.pooled else residuals.cols
    df = np.bincount(group, np.nan_to_num(free))[group] - 1
    group_squares = np.bincount(group, np.where(np.isnan(free), 0.0, squares))[group]
    other_squares = np.maximum(group_squares - squares / free, _LEAST_SHARE * squares)
    t = values / np.sqrt(free * other_squares / df)
    testable = (df > 0.5) & (residuals.scale > 0)  # 1 or more, but for rounding
    p_values = np.where(testable, 2 * special.stdtr(df, -np.abs(t)), np.nan)
    if np.isnan(p_values).all():
        return Check("an outlier")

    worst = int(np.nanargmin(p_values))
    p_value = -np.expm1(np.isfinite(p_values).sum() * np.log1p(-p_values[worst]))
    cell = np.zeros(grid.shape, dtype=bool)
    cell[residuals.rows[worst], residuals.cols[worst]] = True
    advice = say(
        "The {} in {} is far {} its fitted value. Check it, and see its influence in residuals() "
        "before you leave it out.",
        residuals.response,
        grid.name_cells(cell),
        "above" if t[worst] > 0 else "below",
    )
    return Check("an outlier", float(t[worst]), float(p_value), advice)


def residual_checks(residuals: Residuals, grid: Grid) -> dict[str, Check]:
    """Make the tests that suit any regression."""
    checks = {"calendar_trend": calendar_trend(residuals, grid)}
    if residuals.pooled:
        checks["dispersion"] = dispersion(residuals)
    checks["outliers"] = outliers(residuals, grid)
    return checks


def _misses_pattern(y: Array, mean: Array, rows: Array, cols: Array) -> bool:
    """Tell whether a level of its own for each origin and period would remove most misfit."""
    rescaled = mean
    for _ in range(_SCALING_ROUNDS):
        for groups in (cols, rows):
            ratios = np.bincount(groups, y) / np.bincount(groups, rescaled)
            rescaled = rescaled * np.where(ratios > 0, ratios, 1.0)[groups]
    before = ((y - mean) ** 2 / mean).sum()
    after = ((y - rescaled) ** 2 / rescaled).sum()
    added = len(np.unique(cols)) - 1
    df = len(y) - len(np.unique(rows)) - added
    is_large = before > _MISFIT_RATIO * after
    is_beyond_chance = (before - after) * df > _MISFIT_F * after * added
    return bool(df >= _MISFIT_FEWEST_DF and is_large and is_beyond_chance)


def misfit_notes(problem: Problem, mean: Array, stack: Stack) -> list[str]:
    """Warn of segments whose development the formula misses by far more than their noise."""
    if problem.has_other_solution:
        return []  # that warning has the same cause, and its cure mends this too
    names = []
    for name in stack.parts:
        places = stack.places(name)
        cells = places[problem.used[places]]
        y = stack.incremental.ravel()[cells]
        rows, cols = np.divmod(cells, stack.shape[1])
        if len(y) > 0 and _misses_pattern(y, mean[cells], rows, cols):
            names.append(segment_name(name))
    if not names:
        return []
    return [
        assumption_warning(
            f"The formula's pattern doesn't suit {listed(names, 3)}, whose reserve may be far off. "
            "Give each segment its own origins and development, as in C(segment):C(origin) + "
            "C(dev) + re(dev, by=C(segment))."
        )
    ]
