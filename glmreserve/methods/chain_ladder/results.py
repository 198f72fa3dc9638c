"""Chain-ladder results: Mack's formula for any exponent and any weighted sum."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ReservingError
from glmreserve.forecast.base import Distribution
from glmreserve.forecast.estimate import Estimate
from glmreserve.forecast.prediction import column_freedom
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.chain_ladder import checks
from glmreserve.methods.chain_ladder.one_year import by_formula, refuse_options
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.plots import methods
from glmreserve.projection.bootstrap import CumulativeBootstrap, MackBootstrap, require_error
from glmreserve.projection.chain import MackChain, step_names
from glmreserve.projection.tail import CURVES, Tail
from glmreserve.regression.diagnosis.checks import Check
from glmreserve.regression.diagnosis.residuals import Residuals, of_ratios
from glmreserve.regression.ratios import RatioFit, shares_of
from glmreserve.results.core import Core
from glmreserve.results.one_year import OneYear
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.results.results import Results
from glmreserve.validation import check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmreserve.methods.chain_ladder.model import ChainLadder


class ChainLadderSolution(Solution):
    """Results of a `ChainLadder`."""

    model: "ChainLadder"
    title = "Chain ladder (Mack)"

    def __init__(
        self, model: "ChainLadder", chain: MackChain, fit: RatioFit, notes: list[str]
    ) -> None:
        self.chain, self.ratio_fit = chain, fit
        super().__init__(model, chain.grid, Forecast(chain.fitted, notes=notes))

    @cached_property
    def regression(self) -> Any:
        """The statsmodels results: one slope per step, with Mack's standard errors."""
        from glmreserve.regression import reporting

        variance = self.chain.variance[: len(self.ratio_fit.ratio)]
        width = self.grid.shape[1]
        return reporting.of_ratios(
            self.ratio_fit, variance, response="cumulative", width=width, first=1
        )

    @property
    def params(self) -> pd.Series:
        """The factors in use, selections and tail included, named by their two ages."""
        devs = self.grid.devs
        return pd.Series(self.chain.factor, step_names(devs), copy=True)

    @property
    def factors(self) -> pd.Series:
        """The factors in use, by their earlier age, without the tail."""
        return self.grid.by_dev(self.chain.factor[: len(self.ratio_fit.ratio)], "factor")

    @property
    def sigma(self) -> pd.Series:
        """Mack's sigma for each of `factors`."""
        return self.grid.by_dev(np.sqrt(self.chain.variance[: len(self.ratio_fit.ratio)]), "sigma")

    @property
    def tail(self) -> float:
        """The tail factor, 1 where there is none."""
        return float(self.chain.factor[-1]) if self.grid.tail else 1.0

    def variances(self, weights: Array) -> tuple[Array, Array]:
        return self.chain.variances(weights)

    def past_variances(self) -> Array:
        chain, before = self.chain, self.grid.cumulative[:, :-1]
        process = chain.variance * np.abs(before) ** chain.power / chain.weights
        return np.pad(process + before**2 * chain.factor_variance, ((0, 0), (1, 0)), "edge")

    def one_year_formula(self, results: Core, factors: Array) -> OneYear:
        refuse_options(self.model, self.chain)
        return by_formula(self.chain, self.ratio_fit, results, factors)

    def responsiveness(self) -> Responsiveness:
        return Responsiveness(credibility=1.0)

    def plot_tail(self, ax: "Axes | None" = None) -> "Axes":
        """Draw both tail curves against the factors, and the tail in use.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        grid, factors, tail = (
            self.model._triangle._grid,
            self.factors.to_numpy(),
            self.model._tail or Tail(),
        )
        steps, curves = len(factors), {}
        with np.errstate(all="ignore"):
            for curve in CURVES:
                used, line, slope = tail._line(curve, factors, grid)
                if slope < 0:
                    name = (
                        f"{curve.replace('_', ' ').capitalize()}: {np.prod(1 + line[steps:]):.4f}"
                    )
                    curves[name + " (in use)" * (self.grid.tail and curve == tail.curve)] = line
        if self.grid.tail_timing is not None and not isinstance(tail.curve, str):
            amounts = 1 + (self.tail - 1) * np.append(0, np.cumsum(self.grid.tail_timing))
            growth = amounts[1:] / amounts[:-1] - 1
            curves[f"Given: {self.tail:.4f} (in use)"] = np.append(np.full(steps, np.nan), growth)
        ages = grid.timeline.ages(2 * steps + 5) / 12
        return methods.tail(ages, factors - 1, np.isfinite(used), curves, ax)

    def cell_distribution(self) -> tuple[Distribution, Array]:
        return "normal", column_freedom(self.residuals()[""], self.grid.shape[1])

    def residuals(self) -> dict[str, Residuals]:
        chain, steps = self.chain, len(self.ratio_fit.ratio)
        moves = chain.sensitivities(self.grid.everything)[:, 0]
        slopes = (moves * chain.path[:, :-1].T).sum(axis=1)[:steps]
        slopes[chain.factor[:steps] != self.ratio_fit.ratio] = 0.0  # a selection doesn't move
        return {
            "": of_ratios(self.ratio_fit, lambda cols, shift: slopes[cols] * shift, "cumulative")
        }

    def checks(self) -> dict[str, Check]:
        return {
            "calendar_effect": checks.calendar_effect(self.ratio_fit, self.grid),
            "correlation": checks.correlation(self.ratio_fit),
            "intercept": checks.intercept(self.ratio_fit, self.grid),
        }

    def link_ratio_tables(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        return (
            checks.pair_tables(self.ratio_fit, self.grid) if self.ratio_fit.regular.any() else None
        )

    def shares(self) -> Array:
        return shares_of(np.where(np.isnan(self.chain.factor), np.inf, self.chain.factor))

    def simulator(self, method: str = "mack", process: str | None = "gamma") -> Simulator:
        check_choice("method", method, ("mack", "cumulative"))
        if method == "cumulative":
            return CumulativeBootstrap(self.chain, self.ratio_fit)
        require_error(self.total.se)
        return MackBootstrap(self.chain, self.ratio_fit, process)

    def facts(self) -> dict[str, str]:
        power = self.chain.power
        kinds = {0: "ordinary regression", 1: "volume-weighted", 2: "simple average"}
        name = f"{kinds[int(power)]}, " if power in kinds else ""
        facts = {"Average": f"{name}variance_power {power:g} (alpha {2 - power:g})"}
        if self.grid.tail and (tail := self.model._tail):
            curve, timing = tail.curve, np.asarray(self.grid.tail_timing)
            years = timing @ (np.arange(len(timing)) + 0.5) * self.grid.dev_months / 12
            facts["Tail"] = (
                f"{number(self.tail)} ({curve if isinstance(curve, str) else 'given'}), on average "
                f"{years:.1f} years after the last development"
            )
        return facts

    def tables(self) -> dict[str, pd.DataFrame]:
        chain = self.chain
        columns = {
            "factor": chain.factor,
            "to_ultimate": np.cumprod(chain.factor[::-1])[::-1],
            "factor_se": np.sqrt(chain.factor_variance),
            "sigma": np.sqrt(chain.variance),
            "ratios": np.append(self.ratio_fit.regular.sum(axis=0), [0] * self.grid.tail).astype(
                int
            ),
        }
        return {"factors": pd.DataFrame(columns, self.params.index.rename("step"))}


class ChainLadderResults(Results):
    """Results of a `ChainLadder`."""

    _record: ChainLadderSolution

    @property
    def factors(self) -> pd.Series:
        """The factors in use, by their earlier age, without the tail."""
        return self._record.factors

    @property
    def sigma(self) -> pd.Series:
        """Mack's sigma for each of `factors`."""
        return self._record.sigma

    @property
    def tail(self) -> float:
        """The tail factor, 1 where there is none."""
        return self._record.tail

    def plot_tail(self, ax: "Axes | None" = None) -> "Axes":
        """Draw both tail curves against the factors, and the tail in use.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        return self._record.plot_tail(ax)


def with_main_figures(
    fits: Sequence[ChainLadderResults | ReservingError], chain: MackChain
) -> None:
    """Work out the total and the next period of a whole batch at once."""
    grid = chain.grid
    weights = np.array([np.ones(len(grid.due)), grid.due == 1])
    means = np.ascontiguousarray(chain.fitted[:, grid.future])
    errors = np.sqrt(np.maximum(chain.variances(weights), 0.0))
    figures = np.stack([(means[:, None] * weights).sum(axis=2), *errors], axis=2)
    sound = ~np.isinf(figures).any(axis=(1, 2))  # the others are refused when they are asked for
    for fit, (total, ahead), known in zip(fits, figures.tolist(), sound.tolist(), strict=True):
        if known and isinstance(fit, Results):
            vars(fit._forecast).update(total=Estimate(*total), next_period=Estimate(*ahead))
