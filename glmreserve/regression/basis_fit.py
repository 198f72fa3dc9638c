"""Fits by statsmodels, made on columns that keep their precision.

statsmodels solves by a pseudo-inverse, which drops small singular values. A column of 1e11, or a
cubic in the year, would lose a coefficient. So it gets other columns with the same span, and its
answer is turned back. statsmodels is slow to import, so it is loaded by the first fit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from glmreserve._lazy import linear_model, model_warnings
from glmreserve._types import Array
from glmreserve.regression.problem import Problem
from glmreserve.warn import ignoring

# Rounding reaches a cell's predictor multiplied by the entries of its row. Up to this size, nine
# digits are left. It is passed only where a coefficient rests on cells with next to no weight.
_LARGEST_ENTRY = 1e6
# statsmodels starts from a solution, so it should stop after one step. More than a few would only
# let it drift where its iteration is unstable.
_MOST_STEPS = 3
_TOLERANCE = 1e-8  # statsmodels' default, here applied to the coefficients


@dataclass(frozen=True, eq=False)
class Basis:
    """Well-conditioned columns that stand in for those of a design."""

    rows: Array  #: the design times `change`
    change: Array  #: turns coefficients on these columns into those on the design

    @classmethod
    def orthonormal(cls, problem: Problem, root: Array, weights: Array) -> "Basis":
        """Make columns that are uncorrelated under the weights, each with a mean square of 1.

        `root` is the problem's own for these weights.
        """
        change = root * np.sqrt(weights.sum())
        return cls(problem.design[problem.used] @ change, change)

    @classmethod
    def unit_length(cls, design: Array, weights: Array) -> "Basis":
        """Scale each column to a length of 1 under the weights."""
        lengths = np.sqrt(weights @ design**2)
        return cls(design / lengths, np.diag(1 / lengths))

    @property
    def is_precise(self) -> bool:
        """Whether least squares on these columns gives every cell's predictor to rounding."""
        return bool(np.abs(self.rows).max(initial=0.0) < _LARGEST_ENTRY)


@dataclass(frozen=True, eq=False)
class BasisFit:
    """The results of statsmodels on a basis, and the way back to the design."""

    results: Any
    change: Array  #: turns the coefficients of `results` into those on the design

    @property
    def coef(self) -> Array:
        """The coefficients on the design."""
        return self.change @ np.asarray(self.results.params)

    @property
    def covariance(self) -> Array:
        """The covariance of `coef`, over the scale."""
        return self.change @ np.asarray(self.results.normalized_cov_params) @ self.change.T

    @property
    def root(self) -> Array:
        """A matrix whose product with its transpose is `covariance`."""
        return self.change @ np.linalg.cholesky(self.results.normalized_cov_params)


def fit_least_squares(y: Array, basis: Basis, weights: Array, **options: Any) -> BasisFit:
    """Have statsmodels fit weighted least squares. The `options` are those of its ``fit``."""
    model = linear_model.WLS(y, basis.rows, weights, hasconst=False)
    with np.errstate(all="ignore"), ignoring(model_warnings.ModelWarning):
        return BasisFit(model.fit(**options), basis.change)


def fit_log_link(
    problem: Problem, power: float, basis: Basis, start: Array, scale: float | str
) -> BasisFit:
    """Have statsmodels fit a GLM, from the coefficients `start` on the problem's design."""
    from statsmodels.genmod.generalized_linear_model import GLM

    from glmreserve.regression.statsmodels_families import statsmodels_family

    y = problem.y
    # statsmodels takes an exact fit, or tiny amounts, for perfect separation, and warns of it.
    with np.errstate(all="ignore"), ignoring(model_warnings.ModelWarning):
        model = GLM(
            y,
            basis.rows,
            statsmodels_family(y, power),
            offset=problem.offset[problem.used],
            var_weights=problem.weights[problem.used],
        )
        results = model.fit(
            start_params=np.linalg.solve(basis.change, start),
            scale=scale,
            tol_criterion="params",
            atol=_TOLERANCE,
            rtol=_TOLERANCE,
            maxiter=_MOST_STEPS,
        )
    return BasisFit(results, basis.change)
