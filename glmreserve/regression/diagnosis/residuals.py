"""Residuals in one form for every regression, and what leaving out a cell would do."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.diagnosis.influence import glm_influence
from glmreserve.regression.families import in_support, unit_deviance
from glmreserve.regression.glm import GLMFit
from glmreserve.regression.problem import Problem
from glmreserve.regression.ratios import RatioFit

_LEAST_FREEDOM = 1e-8  # a leverage this near 1 is 1, but for rounding
_LEAST_SHARE = 1e-9  # a smaller eigenvalue of the hat matrix is 0, but for rounding


@dataclass(frozen=True, eq=False)
class Residuals:
    """What a regression leaves unexplained. The arrays have one entry per fitted cell."""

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
        """Pearson residuals without the scale, as in statsmodels and R."""
        return (self.actual - self.fitted) / np.sqrt(self.unit_variance)

    @property
    def deviance(self) -> Array:
        """Deviance residuals without the scale, and NaN for an amount outside the family."""
        weights = np.abs(self.fitted) ** self.power / self.unit_variance
        squares = np.maximum(weights * unit_deviance(self.actual, self.fitted, self.power), 0.0)
        signed = np.sign(self.actual - self.fitted) * np.sqrt(squares)
        return np.where(in_support(self.actual, self.power), signed, np.nan)

    @property
    def studentised(self) -> Array:
        """Pearson residuals over their own standard deviations."""
        scale = np.where(self.scale > 0, self.scale, np.nan)
        return self.pearson / np.sqrt(scale * self.free)

    @property
    def cooks_distance(self) -> Array:
        """Cook's distances. A column that has its own scale is taken as its own regression."""
        if self.prior is not None:
            parameters = self.leverage.sum()
        elif self.pooled:
            parameters = max(self.design.shape[1], 1)
        else:
            parameters = 1
        return self.studentised**2 * self.leverage / self.free / parameters


def of_rows(whole: Residuals, rows: slice, influence: Callable[[], Array]) -> Residuals:
    """Take the residuals of some origins. What the others tell of shared terms stays as a prior."""
    kept = (whole.rows >= rows.start) & (whole.rows < rows.stop)
    # These cells' block of the hat matrix gives them a design of their own.
    shares, directions = np.linalg.eigh(whole.design[kept] @ whole.design[kept].T)
    fitted_here = shares > _LEAST_SHARE
    shares = shares[fitted_here]
    design = directions[:, fitted_here] * np.sqrt(shares)
    part = replace(
        whole,
        rows=whole.rows[kept] - rows.start,
        cols=whole.cols[kept],
        actual=whole.actual[kept],
        fitted=whole.fitted[kept],
        unit_variance=whole.unit_variance[kept],
        leverage=whole.leverage[kept],
        design=design,
        influence=lambda: influence()[kept],
        pull=None if whole.pull is None else whole.pull[kept],
        prior=None,
    )

    # An added row holds the rest of each direction, with the residual that balances the cells'.
    rest = np.sqrt(np.maximum(1 - shares, 0.0))
    shared = rest > np.sqrt(_LEAST_FREEDOM)
    if not shared.any():
        return part
    added_residuals = -(part.pearson @ design)[shared] / rest[shared]
    return replace(part, prior=(added_residuals, np.diag(rest)[shared]))


def freedom(leverage: Array) -> Array:
    """Give one less the leverage, and NaN where nothing is left."""
    return np.where(leverage < 1 - _LEAST_FREEDOM, 1 - leverage, np.nan)


def by_column(cols: Array, values: Array) -> Array:
    """Make a design with one regressor for each development period."""
    return (cols[:, None] == np.unique(cols)) * values[:, None]


def of_ratios(
    fit: RatioFit, effect: Callable[[Array, Array], Array], response: str, first: int = 1
) -> Residuals:
    """Find the residuals of ratios whose first column ends in development `first`, counted from 0.

    ``effect(columns, shifts)`` is the change in the reserve as each ratio moves by its shift.
    """
    used = fit.regular & np.isfinite(fit.ratio)
    rows, cols = np.nonzero(used)
    actual = fit.y[used]
    fitted = (fit.ratio * fit.x)[used]
    leverage = fit.leverage[used]
    shifts = -fit.pull[used] * (actual - fitted) / freedom(leverage)

    def influence() -> Array:
        return np.where(np.isfinite(shifts), effect(cols, np.nan_to_num(shifts)), np.nan)

    return Residuals(
        rows=rows,
        cols=cols + first,
        actual=actual,
        fitted=fitted,
        unit_variance=fit.unit_variance[used],
        scale=fit.variance[cols],
        leverage=leverage,
        design=by_column(cols, (fit.x / np.sqrt(fit.unit_variance))[used]),
        influence=influence,
        response=response,
    )


def of_glm(fit: GLMFit) -> Residuals:
    """Find the residuals of a GLM."""
    problem = fit.problem
    used = problem.used
    rows, cols = np.divmod(np.flatnonzero(used), problem.grid.shape[1])
    pull = fit.mean[used] / np.sqrt(fit.unit_variance[used])
    return Residuals(
        rows=rows,
        cols=cols,
        actual=problem.y,
        fitted=fit.mean[used],
        unit_variance=fit.unit_variance[used],
        scale=fit.scale,
        leverage=fit.leverage,
        design=fit.whitened[used] * pull[:, None],
        influence=lambda: glm_influence(fit, freedom(fit.leverage)),
        power=fit.power,
        pull=pull,
        prior=prior_rows(problem, fit.coef, fit.root),
    )


def prior_rows(problem: Problem, coef: Array, root: Array) -> tuple[Array, Array] | None:
    """Give the rows that random terms add to a regression. See `Residuals.prior`."""
    random = problem.penalised
    if not random.any():
        return None
    return -coef[random], root[random]
