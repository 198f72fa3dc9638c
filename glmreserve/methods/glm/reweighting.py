"""The fits of a GLM's means while its scales are being estimated."""

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.dispersion import MeanFit
from glmreserve.regression.families import in_support, unit_deviance
from glmreserve.regression.glm import GLMFit, refuse_negative_sums, solve, solver
from glmreserve.regression.newton import Newton
from glmreserve.regression.problem import Problem


class Reweighting:
    """Fits one problem under one set of weights after another, each from the last solution."""

    def __init__(self, power: float) -> None:
        self._power = power
        self._coef: Array | None = None
        self._newton: Newton | None = None

    def __call__(self, problem: Problem) -> MeanFit:
        """Fit the means under the problem's present weights."""
        power = self._power
        coef = self._from_last(problem)
        if coef is None:
            coef = solve(problem, power)
        self._coef = coef
        fit = GLMFit(problem, power, coef, problem.means(coef), scale=1.0)

        y = problem.y
        pearson = fit.pearson
        deviances = problem.weights[problem.used] * unit_deviance(y, fit.mean[problem.used], power)
        deviances = np.where(in_support(y, power), deviances, pearson**2)
        return MeanFit(pearson, fit.leverage, deviances, fit.working_weights, fit.root)

    def _from_last(self, problem: Problem) -> Array | None:
        """Go on from the last solution, or give None if that fails or the start could matter."""
        power = self._power
        is_convex = power == 1 or (1 < power <= 2 and (problem.y >= 0).all())
        if self._coef is None or not is_convex:
            return None
        if power == 1:
            refuse_negative_sums(problem)
        if self._newton is None:
            self._newton = solver(problem, power)
        self._newton.weights = problem.weights[problem.used, None]
        try:
            coef = self._newton.solve(problem.y[:, None], self._coef[:, None])[:, 0]
        except np.linalg.LinAlgError:
            return None
        return coef if np.isfinite(coef).all() else None
