"""The forecast and the record of a random walk: exact moments, and parameter risk by refitting."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.random_walk.simulator import LognormalPaths
from glmreserve.methods.random_walk.walk import Walk
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.projection.chain import Chain, step_names
from glmreserve.regression.diagnosis.residuals import Residuals, of_ratios
from glmreserve.regression.ratios import RatioFit, shares_of
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.triangle.grid import Grid

_REFITS = 2000  # these give a parameter error to within about 2%
_BATCHES = 10  # in which they are made, to keep the arrays small
_SEED = 0  # fixed, so that a fit's errors are the same every time


class RandomWalkSolution(Solution):
    """The projection by a fitted walk. `fit` has the mean and the variance of each column."""

    title = "Random walk"

    def __init__(
        self,
        model: Model[Any],
        grid: Grid,
        walk: Walk,
        fit: RatioFit,
        notes: list[str],
        *,
        parameter_risk: bool,
    ) -> None:
        self.walk = walk
        self._fit = fit
        self._parameter_risk = parameter_risk
        self._chain = Chain(grid, np.exp(walk.growth))
        params = dict(zip(step_names(grid.devs), self._chain.factor, strict=True))
        super().__init__(model, grid, Forecast(self._chain.fitted, params=params, notes=notes))

    @cached_property
    def _refitted_means(self) -> Array:
        """The expected future increments under each refit of the curves, cell by refit."""
        paths = LognormalPaths(self._chain, self.walk, parameter_risk=True)
        rng = np.random.default_rng(_SEED)
        return np.hstack([paths.means(rng, _REFITS // _BATCHES)[1] for _ in range(_BATCHES)])

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Add up what each step brings, as the matrix of the dependent cells would be too large.

        The parameter variance is that of the refits, which are made only when it is asked for.
        """
        chain = self._chain
        variance = self.walk.variance
        from_first = np.append(0.0, variance.cumsum())
        from_latest = from_first[:-1] - from_first[np.maximum(self.grid.ages, 1) - 1, None]
        # A step adds the second moment of the amount before it, times the ratio's variance.
        second_moments = chain.path[:, :-1] ** 2 * np.exp(from_latest)
        added = second_moments * chain.factor**2 * np.expm1(variance)
        process = (chain.sensitivities(weights) ** 2 @ added.T[:, :, None]).sum(axis=(0, 2))
        if not self._parameter_risk or np.isnan(variance).any():
            return process, 0 * process  # which is NaN where the process variance is
        return process, (weights @ self._refitted_means).var(axis=1, ddof=1)

    def past_variances(self) -> Array:
        """Give the error of each past cell given the one before, as no moments are passed on."""
        counts = np.append(self.walk.estimator.counts, np.zeros(self.grid.tail))
        relative = np.expm1(self.walk.variance * (1 + 1 / np.maximum(counts, 1)))
        expected = self.grid.cumulative[:, :-1] * self._chain.factor
        return np.pad(expected**2 * relative, ((0, 0), (1, 0)), "edge")

    def simulator(self) -> Simulator:
        """Give lognormal paths with the curves refitted, which two moments can't describe."""
        if np.isnan(self.total.se):
            raise ModelError("No column has two link ratios, so there is no variance to simulate.")
        return LognormalPaths(self._chain, self.walk, parameter_risk=self._parameter_risk)

    @cached_property
    def regression(self) -> Any:
        """The statsmodels results for the mean logarithm of each column, with its own variance.

        They are too slow to make for every `Forecast`.
        """
        from glmreserve.regression import reporting

        fitted = self.walk.estimator.to_columns @ self.walk.variance
        variance = np.where(np.isnan(self._fit.variance), fitted, self._fit.variance)
        return reporting.of_ratios(
            self._fit, variance, response="log link ratio", width=self.grid.shape[1], first=1
        )

    def residuals(self) -> dict[str, Residuals]:
        """Give the residuals of the log link ratios, in place of the increments'."""
        return {"": of_ratios(self._fit, self._effect, "log link ratio")}

    def _effect(self, cols: Array, shifts: Array) -> Array:
        """Tell how far shifts of single columns' means move the reserve, the volatility held."""
        walk = self.walk
        estimator = walk.estimator
        # The last row isn't shifted, so that the error of a quick refit cancels.
        means = np.tile(self._fit.ratio, (len(cols) + 1, 1))
        means[np.arange(len(cols)), cols] += shifts
        targets = estimator.drift_targets(means, np.nan_to_num(walk.variance))
        if walk.drift == "free":
            growth = estimator.free(targets)
        else:
            growth = estimator.family(walk.drift, 1).refit(targets)
        ahead = self.grid.future[:, 1:]
        reserves = np.expm1(growth @ ahead.T) @ np.nan_to_num(self.grid.latest)
        return reserves[:-1] - reserves[-1]

    def shares(self) -> Array:
        """Give the pattern of the expected factors, which the cells' sums would only approach."""
        return shares_of(self._chain.factor)

    def responsiveness(self) -> Responsiveness:
        """Say that the ultimates follow the claims in full."""
        return Responsiveness(credibility=1.0)

    def facts(self) -> dict[str, str]:
        """Name the curves and what they were fitted to, for the summary."""
        risk = f"from {_REFITS:,} refits, fixed seed" if self._parameter_risk else "left out"
        return {
            "Drift": self.walk.drift,
            "Volatility": self.walk.volatility,
            "Fitted to": "cumulative" if self.walk.estimator.cumulative else "ratios",
            "Parameter risk": risk,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the observed and the fitted moments of the logarithms, and any curves' forms."""
        walk = self.walk
        mean = walk.growth - walk.variance / 2
        variance = walk.variance
        if walk.estimator.cumulative:
            mean = mean.cumsum()
            variance = variance.cumsum()
        unobserved = np.full(self.grid.tail, np.nan)
        columns = {
            "mean": np.append(self._fit.ratio, unobserved),
            "fitted_mean": mean,
            "variance": np.append(self._fit.variance, unobserved),
            "fitted_variance": variance,
        }
        steps = step_names(self.grid.devs, from_first=walk.estimator.cumulative)
        tables = {"logarithms": pd.DataFrame(columns, pd.Index(steps, name="step"))}
        if len(walk.forms):
            tables["forms"] = walk.forms.copy()
        return tables
