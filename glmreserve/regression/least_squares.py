"""Weighted least squares of the logarithms of the increments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.basis_fit import Basis, BasisFit, fit_least_squares
from glmreserve.regression.problem import Problem
from glmreserve.regression.solver_choice import is_for_statsmodels

_ROUNDING = 1e-10  # a fit with no larger residual is exact, and its scale is zero


@dataclass(frozen=True, eq=False)
class LogFit:
    """The logarithms less the offset, fitted on a problem's design.

    The coefficients, their covariance and the scale are those of statsmodels where it has
    `solved` the problem. Otherwise they come from a QR decomposition of our own.
    """

    problem: Problem
    given_scale: float | None = None
    solved: BasisFit | None = None

    @cached_property
    def logs(self) -> Array:
        """The response in the cells of the regression."""
        return np.log(self.problem.y) - self.problem.offset[self.problem.used]

    @cached_property
    def weights(self) -> Array:
        """The weights of the cells in the regression."""
        return self.problem.weights[self.problem.used]

    @cached_property
    def root(self) -> Array:
        """A matrix whose product with its transpose is the covariance of `coef`, over the scale."""
        if self.solved is not None:
            return self.solved.root
        return self.problem.root(self.weights)

    @cached_property
    def whitened(self) -> Array:
        """Rows whose inner products are the covariances of the predictors, over the scale."""
        return self.problem.design @ self.root

    @cached_property
    def coef(self) -> Array:
        """The coefficients on the problem's design."""
        if self.solved is not None:
            return self.solved.coef
        return self.root @ (self.whitened[self.problem.used].T @ (self.weights * self.logs))

    @cached_property
    def residuals(self) -> Array:
        """The logarithms less the fitted ones."""
        return self.logs - self.problem.design[self.problem.used] @ self.coef

    @property
    def pearson(self) -> Array:
        """The weighted residuals, not divided by the scale."""
        return self.residuals * np.sqrt(self.weights)

    @property
    def leverage(self) -> Array:
        """The leverage of each cell in the regression."""
        return (self.whitened[self.problem.used] ** 2).sum(axis=1) * self.weights

    @cached_property
    def scale(self) -> float:
        """The residual variance at weight 1, which is NaN without degrees of freedom."""
        if self.given_scale is not None:
            return self.given_scale
        if not self.problem.df:
            return np.nan
        if np.abs(self.residuals).max() <= _ROUNDING:
            return 0.0
        if self.solved is not None:
            return float(self.solved.results.scale)
        return float(self.pearson @ self.pearson) / self.problem.df

    @cached_property
    def basis(self) -> Basis:
        """The columns that statsmodels is given."""
        return Basis.orthonormal(self.problem, self.root, self.weights)

    def solve_by_statsmodels(self) -> BasisFit:
        """Have statsmodels fit the same regression."""
        return fit_least_squares(self.logs, self.basis, self.weights)


def fit_final_logarithms(problem: Problem, scale: float | None = None) -> LogFit:
    """Make the fit that a forecast uses, which is that of statsmodels on an ordinary problem."""
    fit = LogFit(problem, scale)
    if is_for_statsmodels(problem) and fit.basis.is_precise:
        return LogFit(problem, scale, fit.solve_by_statsmodels())
    return fit
