"""Random-walk results: exact moments, parameter risk by refitting, and simulated paths."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.random_walk.walk import Estimator, Refit
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.plots import methods
from glmreserve.projection.chain import Chain, step_names
from glmreserve.regression.diagnosis.residuals import Residuals, of_ratios
from glmreserve.regression.ratios import RatioFit, shares_of
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from glmreserve.methods.random_walk.model import RandomWalk

_REFITS, _SEED = 2000, 0


@dataclass(frozen=True, eq=False)
class Walk:
    """A fitted walk. Arrays have one entry per step."""

    estimator: Estimator
    drift: str
    volatility: str
    growth: Array  #: integral of the drift
    variance: Array
    forms: pd.DataFrame


class _Paths(Simulator):
    def __init__(self, chain: Chain, walk: Walk, parameter_risk: bool) -> None:
        self._chain, self._walk, self._refit = chain, walk, None
        if parameter_risk:
            self._refit = Refit(
                walk.estimator, walk.drift, walk.volatility, walk.growth, walk.variance
            )
        self.names, self.size = step_names(chain.grid.devs), 16 * len(walk.growth)
        self.description = "lognormal paths" + (", curves refitted" if parameter_risk else "")

    def means(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Expected factors and future increments under refitted parameters."""
        growth = (
            self._refit(rng, count) if self._refit else np.tile(self._walk.growth[:, None], count)
        )
        factor = np.exp(growth)
        return factor, self._chain.increments(lambda step, amounts: amounts * factor[step], count)

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        factor, means = self.means(rng, count)

        def advance(step: int, amounts: Array) -> Array:
            spread = np.sqrt(self._walk.variance[step])
            noise = spread * rng.standard_normal(amounts.shape) - spread**2 / 2
            return amounts * factor[step] * np.exp(noise)

        return Draws(means, self._chain.increments(advance, count), factor)

    def shares(self, solution: Array) -> Array:
        return shares_of(solution)


class RandomWalkSolution(Solution):
    """Results of a `RandomWalk`."""

    model: "RandomWalk"
    title = "Random walk"

    def __init__(
        self, model: "RandomWalk", grid: Grid, walk: Walk, fit: RatioFit, notes: list[str]
    ) -> None:
        self._walk, self._fit = walk, fit
        self._chain = Chain(grid, np.exp(walk.growth))
        super().__init__(model, grid, Forecast(self._chain.fitted, notes=notes))

    @cached_property
    def regression(self) -> Any:
        """The statsmodels results for the mean logarithm of each column, with its own variance."""
        from glmreserve.regression import reporting

        fitted = self._walk.estimator.to_columns @ self._walk.variance
        variance = np.where(np.isnan(self._fit.variance), fitted, self._fit.variance)
        return reporting.of_ratios(
            self._fit, variance, response="log link ratio", width=self.grid.shape[1], first=1
        )

    @property
    def params(self) -> pd.Series:
        """The expected factor of each step. The curves' own parameters are in `forms`."""
        return pd.Series(self._chain.factor, step_names(self.grid.devs), copy=True)

    @property
    def forms(self) -> pd.DataFrame:
        """Each form's parameters and sum of squares, best first within drift and volatility."""
        return self._walk.forms.copy()

    @cached_property
    def _refitted_means(self) -> Array:
        paths, rng = _Paths(self._chain, self._walk, True), np.random.default_rng(_SEED)
        return np.hstack([paths.means(rng, _REFITS // 10)[1] for _ in range(10)])

    def variances(self, weights: Array) -> tuple[Array, Array]:
        chain, variance = self._chain, self._walk.variance
        so_far = np.append(0.0, variance.cumsum())
        since = so_far[:-1] - so_far[np.maximum(self.grid.ages, 1) - 1, None]
        # A step adds the second moment of the amount before it, times the ratio's variance.
        added = chain.path[:, :-1] ** 2 * np.exp(since) * chain.factor**2 * np.expm1(variance)
        process = (chain.sensitivities(weights) ** 2 @ added.T[:, :, None]).sum(axis=(0, 2))
        if not self.model.parameter_risk or np.isnan(variance).any():
            return process, 0 * process
        return process, (weights @ self._refitted_means).var(axis=1, ddof=1)

    def past_variances(self) -> Array:
        chain, counts = self._chain, np.append(self._walk.estimator.counts, [0] * self.grid.tail)
        relative = np.expm1(self._walk.variance * (1 + 1 / np.maximum(counts, 1)))
        variances = (self.grid.cumulative[:, :-1] * chain.factor) ** 2 * relative
        return np.pad(variances, ((0, 0), (1, 0)), "edge")

    def simulator(self) -> Simulator:
        if np.isnan(self.total.se):
            raise ModelError("No column has two link ratios, so there is no variance to simulate.")
        return _Paths(self._chain, self._walk, self.model.parameter_risk)

    def responsiveness(self) -> Responsiveness:
        return Responsiveness(credibility=1.0)

    def residuals(self) -> dict[str, Residuals]:
        walk, grid, estimator = self._walk, self.grid, self._walk.estimator

        def effect(cols: Array, shifts: Array) -> Array:
            """The drift is fitted again, and the volatility is held. The last row is as it was."""
            means = np.tile(self._fit.ratio, (len(cols) + 1, 1))
            means[np.arange(len(cols)), cols] += shifts
            targets = estimator.drift_targets(means, np.nan_to_num(walk.variance))
            free = walk.drift == "free"
            growth = (estimator.free if free else estimator.family(walk.drift, 1).refit)(targets)
            reserves = np.expm1(growth @ grid.future[:, 1:].T) @ np.nan_to_num(grid.latest)
            return reserves[:-1] - reserves[-1]

        return {"": of_ratios(self._fit, effect, "log link ratio")}

    def shares(self) -> Array:
        return shares_of(self._chain.factor)

    def facts(self) -> dict[str, str]:
        risk = f"from {_REFITS:,} refits, fixed seed" if self.model.parameter_risk else "left out"
        return {
            "Drift": self._walk.drift,
            "Volatility": self._walk.volatility,
            "Fitted to": self.model.fit_to,
            "Parameter risk": risk,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        walk, fit, devs = self._walk, self._fit, self.grid.devs
        cumulative = walk.estimator.cumulative
        mean, variance = walk.growth - walk.variance / 2, walk.variance
        blank = [np.nan] * self.grid.tail
        columns = {
            "mean": np.append(fit.ratio, blank),
            "fitted_mean": mean.cumsum() if cumulative else mean,
            "variance": np.append(fit.variance, blank),
            "fitted_variance": variance.cumsum() if cumulative else variance,
        }
        steps = pd.Index(step_names(devs, from_first=cumulative), name="step")
        tables = {"logarithms": pd.DataFrame(columns, steps)}
        return {**tables, "forms": self.forms} if len(walk.forms) else tables

    def plot_curves(self) -> "Figure":
        """Draw the fitted curves over the columns' means and variances.

        Returns
        -------
        Figure
        """
        walk = self._walk
        return methods.curves(self.tables()["logarithms"], walk.drift, walk.volatility)


class RandomWalkResults(Results):
    """Results of a `RandomWalk`."""

    _record: RandomWalkSolution

    @property
    def forms(self) -> pd.DataFrame:
        """Each form's parameters and sum of squares, best first within drift and volatility."""
        return self._record.forms

    def plot_curves(self) -> "Figure":
        """Draw the fitted curves over the columns' means and variances.

        Returns
        -------
        Figure
        """
        return self._record.plot_curves()
