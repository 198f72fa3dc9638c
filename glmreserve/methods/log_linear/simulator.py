"""The simulation of the log-linear model, for one triangle and for a book."""

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.regression.diagnosis.residuals import freedom
from glmreserve.regression.least_squares import LogFit
from glmreserve.regression.process import shock_factors
from glmreserve.regression.refits.resampling import TOGETHER, SameCells


class LognormalSimulator(Simulator):
    """Draws the coefficients from their normal distribution, which is that of a refit.

    A solution is the error of the coefficients, in coordinates where it is standard normal. The
    replicates of each cell average to its `mean`.
    """

    description = "normal coefficients, lognormal process"

    def __init__(self, fit: LogFit, mean: Array) -> None:
        self._fit = fit
        self._mean = mean
        self.names = fit.problem.names
        self.size = int(fit.problem.future.sum())

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        problem = self._fit.problem
        solution = self._coefficient_errors(rng, count)
        means = self._means(solution, problem.future)
        if problem.futures:
            means *= shock_factors(rng, problem.shocks[problem.future], count)
        spread = np.sqrt(self._fit.scale / problem.weights[problem.future, None])
        return Draws(means, means * self._process_factors(rng, spread, count), solution)

    def _means(self, solution: Array, cells: Array) -> Array:
        """Give each replicate's means of some cells."""
        loadings = self._fit.whitened[cells] * np.sqrt(self._fit.scale)
        medians = self._mean[cells] * np.exp(-(loadings**2).sum(axis=1) / 2)
        return medians[:, None] * np.exp(loadings @ solution)

    def _coefficient_errors(self, rng: np.random.Generator, count: int) -> Array:
        """Draw each replicate's solution."""
        return rng.standard_normal((len(self.names), count))

    def _process_factors(self, rng: np.random.Generator, spread: Array, count: int) -> Array:
        """Draw a factor of mean 1 for each future cell, whose logarithm has that `spread`."""
        return np.exp(spread * rng.standard_normal((len(spread), count)) - spread**2 / 2)

    def coefficients(self, solution: Array) -> Array:
        """Give each replicate's coefficients, in the terms of the formula."""
        fit = self._fit
        change = fit.problem.change
        errors = change @ fit.root @ solution * np.sqrt(fit.scale)
        return (change @ fit.coef)[:, None] + errors

    def shares(self, solution: Array) -> Array:
        """Give each replicate's means, summed by development."""
        return self._fit.problem.by_development(self._means, solution)


class BookSimulator(LognormalSimulator):
    """Resamples the residuals of a book, so that its segments keep their dependence."""

    description = f"residuals of {TOGETHER}, in the refit and in the future"

    def __init__(self, fit: LogFit, mean: Array) -> None:
        super().__init__(fit, mean)
        problem = fit.problem
        self._cells = SameCells(problem, fit.pearson / np.sqrt(freedom(fit.leverage)))
        #: Takes the standardised errors of the fitted cells to the solution of their refit.
        self._refit = (fit.whitened[problem.used] * np.sqrt(fit.weights)[:, None]).T

    def _coefficient_errors(self, rng: np.random.Generator, count: int) -> Array:
        return self._refit @ self._cells.draw(rng, self._fit.problem.used, count)

    def _process_factors(self, rng: np.random.Generator, spread: Array, count: int) -> Array:
        future = self._fit.problem.future
        mean = self._cells.mean_exponential(future, spread[:, 0])[:, None]
        return np.exp(spread * self._cells.draw(rng, future, count)) / mean
