"""Tests of a regression's assumptions, from its residuals."""

from dataclasses import dataclass

import numpy as np

from glmreserve._lazy import linalg, special
from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.notes import segment_name
from glmreserve.regression.diagnosis.residuals import Residuals, freedom
from glmreserve.regression.identify import column_basis
from glmreserve.regression.problem import Problem
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.warn import assumption_warning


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
    """The F statistic for adding `extra` to a least-squares fit, and its p-value."""
    if len(y) < 4:
        return np.nan, np.nan
    rest, basis = (
        np.column_stack([y, extra / (np.linalg.norm(extra, axis=0) + 1e-300)]),
        column_basis(design),
    )
    rest -= basis @ (basis.T @ rest)
    directions, sizes, _ = np.linalg.svd(rest[:, 1:], full_matrices=False)
    added = int((sizes > 1e-7).sum())
    df = len(y) - basis.shape[1] - added
    total, explained = rest[:, 0] @ rest[:, 0], ((rest[:, 0] @ directions[:, :added]) ** 2).sum()
    if added == 0 or df < 1 or not total > 1e-20 * (y @ y):
        return np.nan, np.nan
    statistic = explained / added / (max(total - explained, 1e-15 * total) / df)
    return float(statistic), float(special.fdtrc(added, df, statistic))


def calendar_trend(residuals: Residuals, grid: Grid) -> Check:
    """The score test for a straight and a bending trend, whichever the design doesn't hold."""
    scaled = residuals.pearson / np.sqrt(residuals.scale)
    kept = np.isfinite(scaled)
    time = grid.time[residuals.rows, residuals.cols] / max(grid.now, 1)
    pull, design = residuals.pull, residuals.design
    if pull is None:  # a trend in each column's own slope, so that no intercept passes for one
        pull = design @ np.sqrt((design != 0).sum(axis=0) / (design**2).sum(axis=0))
    extra = np.column_stack([time * pull, time**2 * pull])
    y, design, extra = scaled[kept], design[kept], extra[kept]
    if residuals.prior is not None:
        y = np.append(y, residuals.prior[0] / np.sqrt(residuals.scale))
        design = np.vstack([design, residuals.prior[1]])
        extra = np.pad(extra, ((0, len(y) - len(extra)), (0, 0)))
    return Check(
        "a calendar trend beyond the model's own",
        *f_test(y, design, extra),
        "The residuals drift with the calendar period, as when inflation or the speed of "
        "settlement changes. Model that with a calendar term or an index in a GLM, or leave out "
        "the early diagonals.",
    )


def _symmetric(residuals: Residuals) -> Array:
    """Deviance residuals, which are nearer the normal law, where every cell has one."""
    deviance = residuals.deviance
    return deviance if np.isfinite(deviance).all() else residuals.pearson


def dispersion(residuals: Residuals) -> Check:
    """Verbyla's score test: squared residuals against the fitted value and the development.

    It allows for the residuals' correlation, which is strong in the corners of a triangle, and
    takes their kurtosis from the data, as Koenker's test does.
    """
    basis = column_basis(residuals.design) if residuals.prior is None else residuals.design
    squares, free = _symmetric(residuals) ** 2, np.nan_to_num(freedom((basis**2).sum(axis=1)))
    if free.sum() < 6 or not residuals.scale > 0 or not squares.sum() > 0:
        return Check("uneven dispersion")
    squares *= free.sum() / squares.sum()
    level = np.log(np.abs(residuals.fitted)) if residuals.power else residuals.fitted
    extra = np.array([level, residuals.cols], dtype=float)
    extra -= (extra @ free / free.sum())[:, None]
    extra /= np.linalg.norm(extra, axis=1, keepdims=True) + 1e-300
    projected = np.array([(basis.T * z @ basis).ravel() for z in extra])
    information = extra * (1 - 2 * (basis**2).sum(axis=1)) @ extra.T + projected @ projected.T
    information *= np.mean((squares / free - 1) ** 2, where=free > 0)
    score, rank = extra @ squares, np.linalg.matrix_rank(information, tol=1e-9)
    statistic = float(score @ linalg.pinvh(information, atol=1e-9) @ score)
    p_value, grows = float(special.chdtrc(rank, statistic)) if rank else np.nan, score[0] > 0
    return Check(
        "uneven dispersion",
        statistic,
        p_value,
        f"The residuals spread more in the {'large' if grows else 'small'} cells, so one scale "
        f"doesn't suit all and the errors are unreliable. Try a GLM with a "
        f"{'higher' if grows else 'lower'} variance power, or weights.",
    )


def outliers(residuals: Residuals, grid: Grid) -> Check:
    """The largest deleted residual, with Sidak's allowance for the number of cells."""
    values, free = _symmetric(residuals), residuals.free
    group = np.zeros(len(values), dtype=int) if residuals.pooled else residuals.cols
    df = np.bincount(group, np.nan_to_num(free))[group] - 1
    others = np.bincount(group, np.where(np.isnan(free), 0.0, values**2))[group] - values**2 / free
    t = values / np.sqrt(free * np.maximum(others, 1e-15 * values**2) / df)
    p = np.where((df > 0.5) & (residuals.scale > 0), 2 * special.stdtr(df, -np.abs(t)), np.nan)
    if np.isnan(p).all():
        return Check("an outlier")
    worst, cell = int(np.nanargmin(p)), np.zeros(grid.shape, dtype=bool)
    cell[residuals.rows[worst], residuals.cols[worst]] = True
    return Check(
        "an outlier",
        float(t[worst]),
        float(-np.expm1(np.isfinite(p).sum() * np.log1p(-p[worst]))),
        f"The {residuals.response} in {grid.name_cells(cell)} is far "
        f"{'above' if t[worst] > 0 else 'below'} its fitted value. Check it, and see its influence "
        "in residuals() before you leave it out.",
    )


def residual_checks(residuals: Residuals, grid: Grid) -> dict[str, Check]:
    """The tests that suit any regression."""
    spread = {"dispersion": dispersion(residuals)} if residuals.pooled else {}
    return {
        "calendar_trend": calendar_trend(residuals, grid),
        **spread,
        "outliers": outliers(residuals, grid),
    }


def _misses_pattern(y: Array, mean: Array, rows: Array, cols: Array) -> bool:
    """Whether a level for each origin and period of its own would remove most of the misfit."""
    own = mean
    for groups in (cols, rows) * 30:
        ratios = np.bincount(groups, y) / np.bincount(groups, own)
        own = own * np.where(ratios > 0, ratios, 1.0)[groups]
    before, after = (((y - x) ** 2 / x).sum() for x in (mean, own))
    added = len(np.unique(cols)) - 1
    df = len(y) - len(np.unique(rows)) - added
    return bool(df > 2 and before > 3 * after and (before - after) * df > 10 * after * added)


def misfit_notes(problem: Problem, mean: Array, stack: Stack) -> list[str]:
    """Warn of segments whose development the formula misses by far more than their noise."""
    names = []
    for name in stack.parts:
        cells = (places := stack.places(name))[problem.used[places]]
        y, place = stack.incremental.ravel()[cells], np.divmod(cells, stack.shape[1])
        names += [segment_name(name)] * (len(y) > 0 and _misses_pattern(y, mean[cells], *place))
    text = (
        f"The formula's pattern doesn't suit {listed(names, 3)}, whose reserve may be far off. "
        "Give each segment its own origins and development, as in C(segment):C(origin) + C(dev) + "
        "re(dev, by=C(segment))."
    )
    return [assumption_warning(text)] if names else []
