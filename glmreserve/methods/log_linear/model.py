"""The log-linear model: its options, and the data that it accepts."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.methods.log_linear.results import LogLinearResults
from glmreserve.methods.log_linear.solution import LogLinearSolution
from glmreserve.model.formula import FormulaModel
from glmreserve.notes import say
from glmreserve.regression.dispersion import MeanFit
from glmreserve.regression.least_squares import LogFit, fit_final_logarithms
from glmreserve.regression.mixed.fit import Mixed, Response
from glmreserve.regression.problem import Problem
from glmreserve.triangle.grid import Grid
from glmreserve.validation import check_choice


@dataclass(frozen=True, eq=False, repr=False)
class LogLinear(FormulaModel[LogLinearResults]):
    """A normal linear model of the logarithms of the increments.

    Parameters
    ----------
    triangle, formula, offset, weights, exclude, covariates, tail_periods, full_exposure
        As for `GLM`. Weights divide the variance of a cell's logarithm.
    dispersion, variables
        As for `GLM`.
    mean : {"predictive", "unbiased"}, default "predictive"
        The mean of the predictive distribution, or Finney's unbiased estimate, which is lower. The
        cells have the same relative covariance under both.

    Examples
    --------
    >>> fit = gr.LogLinear(gr.datasets.load("taylor_ashe")).fit()
    >>> round(fit.reserve), round(fit.se)
    (19511625, 3194056)
    """

    _: KW_ONLY
    mean: Literal["predictive", "unbiased"] = "predictive"

    def _check(self) -> None:
        super()._check()
        check_choice("mean", self.mean, ("predictive", "unbiased"))

    def _check_amounts(self, grid: Grid, fitted: Array) -> None:
        """Refuse increments that have no logarithm."""
        not_positive = fitted & (grid.incremental <= 0)
        if not not_positive.any():
            return
        positive = fitted & ~not_positive
        # Leaving them out would empty an origin or a period that has no other cell.
        empties = any((not_positive.any(axis) & ~positive.any(axis)).any() for axis in (0, 1))
        cure = "ChainLadder, or a formula that smooths over it with" if empties else "a GLM, or"
        raise ModelError(
            say(
                "The increment is zero or negative in {}, and has no logarithm.",
                grid.name_cells(not_positive),
            ),
            say("Use {} {exclude}, which biases the reserve up.", cure, exclude="incremental <= 0"),
        )

    def _fit(self) -> LogLinearResults:
        problem = self._problem()
        if problem.random:
            penalised, _, _, mixed = self._fit_random_terms(
                problem, Response(None), forecast=self._means
            )
            fit = fit_final_logarithms(penalised, mixed.scale)
        else:
            mixed = None
            fit = fit_final_logarithms(self._dispersed(problem, _refit, self._means), None)
        return LogLinearSolution(self, fit, mixed, self.mean).results(LogLinearResults)

    def _means(self, problem: Problem, mixed: Mixed | None = None) -> Array:
        """Give the mean of every cell under a problem's weights, and any random terms."""
        fit = LogFit(problem) if mixed is None else fit_final_logarithms(problem, mixed.scale)
        return LogLinearSolution(self, fit, mixed, self.mean).fitted.ravel()


def _refit(problem: Problem) -> MeanFit:
    """Fit the logarithms under a problem's weights, with no work on the future cells."""
    fit = LogFit(problem)
    weights = fit.weights
    whitened = problem.design[problem.used] @ fit.root
    residuals = fit.logs - whitened @ (whitened.T @ (weights * fit.logs))
    pearson = residuals * np.sqrt(weights)
    leverage = np.einsum("ij,ij->i", whitened, whitened) * weights
    return MeanFit(pearson, leverage, pearson**2, weights, fit.root)
