"""Residuals in one form for every regression, and what leaving out a cell would do."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.families import in_support, unit_deviance
from glmreserve.regression.glm import GLMFit
from glmreserve.regression.problem import Problem
from glmreserve.regression.ratios import RatioFit
from glmreserve.regression.refits.batched import refitter

_EXACT_CELLS = 300  # the most influential cells of a GLM are refitted, and the rest linearised


@dataclass(frozen=True, eq=False)
class Residuals:
    """Arrays with one entry per cell of a regression."""

    rows: Array
    cols: Array
    actual: Array
    fitted: Array
    unit_variance: Array  #: the variance over the scale
    scale: Array | float  #: an array where each column has its own
    leverage: Array
    design: Array  #: the regressors over each cell's unit standard deviation
    influence: Callable[[], Array]  #: change in the reserve without each cell; costly, so on call
    response: str = "increment"
    power: float = 0.0  #: of the family that measures the deviance
    pull: Array | None = None  #: what a unit in a shared predictor does to the Pearson residual
    #: With random terms, the added rows "0 = effect": their Pearson residuals, and their design.
    prior: tuple[Array, Array] | None = None

    @property
    def pooled(self) -> bool:
        """Whether all cells share one scale."""
        return np.ndim(self.scale) == 0

    @property
    def free(self) -> Array:
        """One less the leverage, and NaN in a cell that determines its own fitted value."""
        return freedom(self.leverage)

    @property
    def pearson(self) -> Array:
        """Without the scale, as in statsmodels and R."""
        return (self.actual - self.fitted) / np.sqrt(self.unit_variance)

    @property
    def deviance(self) -> Array:
        """Without the scale, and NaN for an amount that the family's law can't produce."""
        weights = np.abs(self.fitted) ** self.power / self.unit_variance
        squares = np.maximum(weights * unit_deviance(self.actual, self.fitted, self.power), 0.0)
        signed = np.sign(self.actual - self.fitted) * np.sqrt(squares)
        return np.where(in_support(self.actual, self.power), signed, np.nan)

    @property
    def studentised(self) -> Array:
        """Pearson residuals over their own standard deviations."""
        return self.pearson / np.sqrt(np.where(self.scale > 0, self.scale, np.nan) * self.free)

    @property
    def cooks_distance(self) -> Array:
        """With each column taken as its own regression where it has its own scale."""
        parameters = max(self.design.shape[1], 1) if self.pooled else 1
        parameters = parameters if self.prior is None else self.leverage.sum()
        return self.studentised**2 * self.leverage / self.free / parameters


def of_rows(whole: Residuals, rows: slice, influence: Callable[[], Array]) -> Residuals:
    """Those of some origins. What the others tell of shared terms stays, as added rows."""
    own = (whole.rows >= rows.start) & (whole.rows < rows.stop)
    names = ("cols", "actual", "fitted", "unit_variance", "leverage")
    part = replace(
        whole, rows=whole.rows[own] - rows.start, **{x: getattr(whole, x)[own] for x in names}
    )
    squares, directions = np.linalg.eigh(whole.design[own] @ whole.design[own].T)
    directions, squares = directions[:, squares > 1e-9], squares[squares > 1e-9]
    design = directions * np.sqrt(squares)
    rest, prior = np.sqrt(np.maximum(1 - squares, 0.0)), None
    if (shared := rest > 1e-4).any():
        prior = -(part.pearson @ design)[shared] / rest[shared], np.diag(rest)[shared]
    pull = None if whole.pull is None else whole.pull[own]
    return replace(part, design=design, influence=lambda: influence()[own], pull=pull, prior=prior)


def freedom(leverage: Array) -> Array:
    """One less the leverage, and NaN where nothing is left."""
    return np.where(leverage < 1 - 1e-8, 1 - leverage, np.nan)


def by_column(cols: Array, values: Array) -> Array:
    """A design with one regressor for each development period."""
    return (cols[:, None] == np.unique(cols)) * values[:, None]


def of_ratios(
    fit: RatioFit, effect: Callable[[Array, Array], Array], response: str, first: int = 1
) -> Residuals:
    """Residuals of ratios whose first column ends in development `first`, counted from 0.

    ``effect(columns, shifts)`` is the change in the reserve as each ratio moves by its shift.
    """
    used = fit.regular & np.isfinite(fit.ratio)
    rows, cols = np.nonzero(used)
    actual, fitted, leverage = fit.y[used], (fit.ratio * fit.x)[used], fit.leverage[used]
    shifts = -fit.pull[used] * (actual - fitted) / freedom(leverage)
    return Residuals(
        rows,
        cols + first,
        actual,
        fitted,
        fit.unit_variance[used],
        fit.variance[cols],
        leverage,
        by_column(cols, (fit.x / np.sqrt(fit.unit_variance))[used]),
        lambda: effect(cols, np.nan_to_num(shifts)) + 0 * shifts,
        response,
    )


def of_glm(fit: GLMFit) -> Residuals:
    """Residuals of a GLM."""
    problem, used = fit.problem, fit.problem.used
    rows, cols = np.divmod(np.flatnonzero(used), problem.grid.shape[1])
    pull = fit.mean[used] / np.sqrt(fit.unit_variance[used])
    return Residuals(
        rows,
        cols,
        problem.y,
        fit.mean[used],
        fit.unit_variance[used],
        fit.scale,
        fit.leverage,
        fit.whitened[used] * pull[:, None],
        lambda: _glm_influence(fit),
        power=fit.power,
        pull=pull,
        prior=prior_rows(problem, fit.coef, fit.root),
    )


def prior_rows(problem: Problem, coef: Array, root: Array) -> tuple[Array, Array] | None:
    """The rows that random terms add to a regression. See `Residuals.prior`."""
    random = problem.penalised
    return (-coef[random], root[random]) if random.any() else None


def _glm_influence(fit: GLMFit) -> Array:
    problem, used, future = fit.problem, fit.problem.used, fit.problem.future
    y, mean, free = problem.y, fit.mean[used], freedom(fit.leverage)
    step = -(y - mean) * mean / fit.unit_variance[used] / free
    influence = fit.whitened[used] @ (fit.mean[future] @ fit.whitened[future]) * step
    cells = np.argsort(-np.abs(influence))[: min(_EXACT_CELLS, np.isfinite(free).sum())]
    large_book = problem.segment[-1] > 0 and len(y) > _EXACT_CELLS
    if len(cells) == 0 or problem.penalised.any() or large_book:
        return influence

    # A cell that holds its own fitted value pulls on nothing, so the batched refit can leave it
    # out: solve for that value by secants, on the log scale.
    refit, each = refitter(fit), np.arange(len(cells))
    data = np.repeat(y[:, None], len(cells), axis=1)
    slope = -free[cells]
    move = np.clip((1 - free[cells]) * (y / mean - 1)[cells] / slope, -2, 2)
    value, gap = np.log(mean[cells]) + move, None
    for _ in range(25):
        data[cells, each] = np.exp(value)
        solution = refit.solve(data)
        before, gap = gap, np.log(refit.means(solution, used)[cells, each]) - value
        settled = np.abs(gap) * np.exp(value) < 1e-7 * mean[cells] * free[cells]
        if (settled | np.isnan(gap)).all():
            break
        if before is not None:
            slope = np.where(np.abs(move) > 1e-6, np.minimum((gap - before) / move, -1e-3), slope)
        move = np.nan_to_num(np.clip(-gap / slope, -2, 2))
        value += move
    reserves = refit.means(solution, future).sum(axis=0)
    influence[cells] = np.where(settled, reserves - fit.mean[future].sum(), np.nan)
    return influence
