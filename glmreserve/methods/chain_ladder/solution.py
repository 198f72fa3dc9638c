"""The forecast and the record of a chain ladder, with Mack's errors for any weighted sum."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.forecast.base import Distribution
from glmreserve.forecast.estimate import Estimate
from glmreserve.forecast.prediction import column_freedom
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.chain_ladder import checks
from glmreserve.methods.chain_ladder.choices import Choices
from glmreserve.methods.chain_ladder.one_year import by_formula, refuse_options
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.projection.bootstrap import CumulativeBootstrap, MackBootstrap, require_error
from glmreserve.projection.chain import MackChain, step_names
from glmreserve.projection.tail import Tail
from glmreserve.regression.diagnosis.checks import Check
from glmreserve.regression.diagnosis.residuals import Residuals, of_ratios
from glmreserve.regression.ratios import RatioFit, shares_of
from glmreserve.results.core import Core
from glmreserve.results.one_year import OneYear
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.validation import check_choice

_AVERAGES: dict[float, str] = {0: "ordinary regression", 1: "volume-weighted", 2: "simple average"}


class ChainLadderSolution(Solution):
    """A triangle that is projected step by step, with the regression behind its factors.

    Attributes
    ----------
    chain : MackChain
        The factors in use and their variances, with selections and any tail.
    ratio_fit : RatioFit
        The regression of each column on the one before.
    """

    title = "Chain ladder (Mack)"

    def __init__(
        self,
        model: Model[Any],
        chain: MackChain,
        ratio_fit: RatioFit,
        choices: Choices,
        notes: list[str],
    ) -> None:
        super().__init__(model, chain.grid, Forecast(chain.fitted, notes=notes))
        self.chain = chain
        self.ratio_fit = ratio_fit
        self.choices = choices

    @property
    def step_count(self) -> int:
        """The number of steps, without the tail."""
        return len(self.ratio_fit.ratio)

    # The forecast.

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give Mack's variances by recursion, as a matrix of dependent cells would be too large."""
        return self.chain.variances(weights)

    def past_variances(self) -> Array:
        """Give each cell's squared error given the cell before, which a `Forecast` can't hold."""
        chain = self.chain
        before = self.grid.cumulative[:, :-1]
        process = chain.variance * np.abs(before) ** chain.power / chain.weights
        parameter = before**2 * chain.factor_variance
        return np.pad(process + parameter, ((0, 0), (1, 0)), "edge")

    def cell_distribution(self) -> tuple[Distribution, Array]:
        """Count each column's degrees of freedom on demand, so that a fit doesn't pay for it."""
        return self.distribution, column_freedom(self.residuals()[""], self.grid.shape[1])

    def shares(self) -> Array:
        """Give the factors' own pattern, in which nothing precedes a step without a factor."""
        factor = self.chain.factor
        return shares_of(np.where(np.isnan(factor), np.inf, factor))

    def simulator(self, method: str = "mack", process: str | None = "gamma") -> Simulator:
        """Give a bootstrap that estimates the factors again, which two moments can't do."""
        check_choice("method", method, ("mack", "cumulative"))
        if method == "cumulative":
            return CumulativeBootstrap(self.chain, self.ratio_fit)
        require_error(self.total.se)
        return MackBootstrap(self.chain, self.ratio_fit, process)

    # The regression.

    @cached_property
    def regression(self) -> Any:
        """The statsmodels results, made on demand: one slope per step, with Mack's errors."""
        from glmreserve.regression import reporting

        variance = self.chain.variance[: self.step_count]
        return reporting.of_ratios(
            self.ratio_fit, variance, response="cumulative", width=self.grid.shape[1], first=1
        )

    @property
    def params(self) -> pd.Series:
        """The factors in use with the tail, named by their two ages, and made on demand."""
        return pd.Series(self.chain.factor, step_names(self.grid.devs), copy=True)

    def residuals(self) -> dict[str, Residuals]:
        """Give the residuals of the cumulatives, since the regression isn't of the increments."""
        chain = self.chain
        by_amount = chain.sensitivities(self.grid.everything)[:, 0]
        by_factor = (by_amount * chain.path[:, :-1].T).sum(axis=1)[: self.step_count]
        is_selected = chain.factor[: self.step_count] != self.ratio_fit.ratio
        by_factor[is_selected] = 0.0  # a selection doesn't move with the data

        def change_in_reserve(steps: Array, change_in_factor: Array) -> Array:
            return by_factor[steps] * change_in_factor

        return {"": of_ratios(self.ratio_fit, change_in_reserve, "cumulative")}

    def checks(self) -> dict[str, Check]:
        """Test the link ratios for calendar effects, for correlation and for an intercept."""
        return {
            "calendar_effect": checks.calendar_effect(self.ratio_fit, self.grid),
            "correlation": checks.correlation(self.ratio_fit),
            "intercept": checks.intercept(self.ratio_fit, self.grid),
        }

    def link_ratio_tables(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """Give the pairs of cumulatives and their residuals, if there is any link ratio."""
        if not self.ratio_fit.regular.any():
            return None
        return checks.pair_tables(self.ratio_fit, self.grid)

    # The review.

    def one_year_formula(self, results: Core, factors: Array) -> OneYear:
        """Give Merz and Wüthrich's view, unless the options break its assumptions."""
        refuse_options(self.choices, self.chain)
        return by_formula(self.chain, self.ratio_fit, results, factors)

    def responsiveness(self) -> Responsiveness:
        """Tell that every unit of claims is developed to its ultimate."""
        return Responsiveness(credibility=1.0)

    # The summary.

    def facts(self) -> dict[str, str]:
        """Describe the average of the link ratios, and any tail."""
        power = self.chain.power
        average = f"variance_power {power:g} (alpha {2 - power:g})"
        if power in _AVERAGES:
            average = f"{_AVERAGES[power]}, {average}"
        facts = {"Average": average}
        if self.grid.tail and self.choices.tail is not None:
            facts["Tail"] = self._described_tail(self.choices.tail)
        return facts

    def _described_tail(self, tail: Tail) -> str:
        """Say how large the tail is, where it comes from and when it falls."""
        source = tail.curve if isinstance(tail.curve, str) else "given"
        timing = np.asarray(self.grid.tail_timing)
        middles = np.arange(len(timing)) + 0.5
        years = timing @ middles * self.grid.dev_months / 12
        return (
            f"{number(float(self.chain.factor[-1]))} ({source}), on average {years:.1f} years "
            "after the last development"
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """Tabulate each step's factor, its errors and the number of its link ratios."""
        chain = self.chain
        counts = np.pad(self.ratio_fit.regular.sum(axis=0), (0, self.grid.tail))
        columns = {
            "factor": chain.factor,
            "to_ultimate": np.cumprod(chain.factor[::-1])[::-1],
            "factor_se": np.sqrt(chain.factor_variance),
            "sigma": np.sqrt(chain.variance),
            "ratios": counts.astype(int),
        }
        return {"factors": pd.DataFrame(columns, self.params.index.rename("step"))}


def fill_main_figures(solutions: Sequence[ChainLadderSolution | None], chain: MackChain) -> None:
    """Work out the total and the next period of a whole batch at once, and store them in each.

    There is one of `solutions` for each triangle of `chain`, or None where it was refused.
    """
    grid = chain.grid
    weights = np.array([np.ones(len(grid.due)), grid.due == 1])
    cells = np.ascontiguousarray(chain.fitted[:, grid.future])
    means = (cells[:, None] * weights).sum(axis=2)
    process, parameter = np.sqrt(np.maximum(chain.variances(weights), 0.0))
    figures = np.stack([means, process, parameter], axis=2)
    # A figure that overflows isn't stored, so that it is refused when it is asked for.
    overflows = np.isinf(figures).any(axis=(1, 2)).tolist()
    for k, (total, next_period) in enumerate(figures.tolist()):
        solution = solutions[k]
        if solution is not None and not overflows[k]:
            solution.total = Estimate(*total)
            solution.next_period = Estimate(*next_period)
