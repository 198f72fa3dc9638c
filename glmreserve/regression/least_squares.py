"""Weighted least squares of the logarithms of the increments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.problem import Problem


@dataclass(frozen=True, eq=False)
class LogFit:
    """The logarithms less the offset, fitted on a problem's design."""

    problem: Problem
    given_scale: float | None = None

    @cached_property
    def logs(self) -> Array:
        """The response in the cells of the regression."""
        return np.log(self.problem.y) - self.problem.offset[self.problem.used]

    @cached_property
    def weights(self) -> Array:
        """Of those cells."""
        return self.problem.weights[self.problem.used]

    @cached_property
    def root(self) -> Array:
        """Times its transpose and the scale, the covariance of `coef`."""
        return self.problem.root(self.weights)

    @cached_property
    def whitened(self) -> Array:
        """Rows whose inner products are the covariances of the predictors, over the scale."""
        return self.problem.design @ self.root

    @cached_property
    def coef(self) -> Array:
        """On the problem's basis."""
        return self.root @ (self.whitened[self.problem.used].T @ (self.weights * self.logs))

    @cached_property
    def residuals(self) -> Array:
        """Of the logarithms."""
        return self.logs - self.problem.design[self.problem.used] @ self.coef

    @property
    def pearson(self) -> Array:
        """Without the scale."""
        return self.residuals * np.sqrt(self.weights)

    @property
    def leverage(self) -> Array:
        """Of the cells in the regression."""
        return (self.whitened[self.problem.used] ** 2).sum(axis=1) * self.weights

    @cached_property
    def scale(self) -> float:
        """The residual variance at weight 1, and NaN without degrees of freedom."""
        if self.given_scale is not None:
            return self.given_scale
        squares = float(self.pearson @ self.pearson) * (np.abs(self.residuals).max() > 1e-10)
        return squares / self.problem.df if self.problem.df else np.nan
