"""Results of the default model: its posterior means, and the draws round them."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.base import Distribution
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.random_effects.blend import Blend
from glmreserve.methods.random_effects.incurred import IncurredSolution
from glmreserve.methods.random_effects.paid import PaidSolution
from glmreserve.methods.random_effects.priors import Formulas
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.results.results import SimulatedResults
from glmreserve.results.simulation import Simulation
from glmreserve.warn import assumption_warning, extrapolation_warning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from glmreserve.methods.random_effects.model import RandomEffects

Part = PaidSolution | IncurredSolution


def _blend_notes(blend: Blend) -> list[str]:
    sums = blend.table.sum()
    notes: list[str] = []
    if abs(sums["gap"]) > 2.5 * blend.gap_se:
        notes.append(
            assumption_warning(
                f"The paid amounts point to {number(sums['from_paid'])} and the incurred ones to "
                f"{number(sums['from_incurred'])}, further apart than their errors allow. The "
                "interval doesn't cover that. Look for a change in case reserving or in the speed "
                "of settlement, and fit each alone."
            )
        )
    if sums["case_left"] > 0.01 * abs(sums["from_incurred"]):
        kind = assumption_warning if sums["case_left"] > 0.25 * abs(sums["from_incurred"]) else str
        notes.append(
            kind(
                f"The reserve is of the payments up to the last development. Case reserves of "
                f"{number(sums['case_left'])} are expected to stand then, and are not in it. To "
                "pay them, give tail_periods=, or more of them."
            )
        )
    return notes


class ModeSolution(Solution):
    """The posterior means, and the regressions at the posterior mode."""

    title = "Random effects"

    def __init__(
        self,
        model: "RandomEffects",
        parts: dict[str, Part],
        formulas: Formulas,
        blend: Blend | None,
        notes: list[str],
    ) -> None:
        self._parts, self._formulas, self._blend = parts, formulas, blend
        first = next(iter(parts.values()))
        self._source: Simulator = blend or first.source
        self._source.refits = False
        notes = [*notes, *(note for part in parts.values() for note in part._own_notes)]
        notes += _blend_notes(blend) if blend else []
        grid, expected = first.grid, (blend or first).expected
        if abs(expected[grid.future].sum()) > 5 * np.nansum(np.abs(grid.incremental)):
            notes.append(
                extrapolation_warning(
                    "The forecast is over five times all the amounts so far, so it rests on few "
                    "cells and on the priors. Check it against an expected loss ratio."
                )
            )
        super().__init__(model, grid, Forecast(expected, notes=notes))

    def _named(self, figures: dict[str, Any]) -> Any:
        """A table or a Series of each part as one, in which the incurred's rows say so."""
        if len(figures) == 1:
            return next(iter(figures.values()))
        return pd.concat([x.rename(index=f"{name}: {{}}".format) for name, x in figures.items()])

    @property
    def regression(self) -> Any:
        """The statsmodels results, by "paid" and "incurred" where there are both."""
        found = {name: part.regression for name, part in self._parts.items()}
        return found if self._blend else next(iter(found.values()))

    @property
    def params(self) -> pd.Series:
        """The coefficients at the posterior mode."""
        return self._named({name: part.params for name, part in self._parts.items()})

    def residuals(self) -> dict[str, Residuals]:
        return {name * bool(self._blend): x.residuals()[""] for name, x in self._parts.items()}

    def past_variances(self) -> Array:
        return next(iter(self._parts.values())).past_variances()

    def cell_distribution(self) -> tuple[Distribution, Array | float]:
        return next(iter(self._parts.values())).cell_distribution()

    def simulator(self) -> Simulator:
        return self._source

    def facts(self) -> dict[str, str]:
        formulas, facts = self._formulas, {}
        if "paid" in self._parts:
            facts["Formula"] = formulas.paid
            facts["Nearest GLM"] = (
                f'gr.GLM(tri, fit.formula, family="tweedie", offset="{formulas.offset}", '
                f'dispersion="{formulas.dispersion}")'
            )
        if "incurred" in self._parts:
            facts["Incurred formula" if facts else "Formula"] = formulas.incurred
            facts["Its response"] = "the increment over its origin's size and its column's spread"
        if self._blend:
            sums = self._blend.table.sum()
            facts["From paid"] = number(sums["from_paid"])
            facts["From incurred"] = (
                f"{number(sums['from_incurred'])} (the gap is "
                f"{np.abs(sums['gap']) / (self._blend.gap_se or np.nan):.1f} standard errors)"
            )
        return facts | {"Priors": "from United States Schedule P data, unless given"}

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"paid_and_incurred": self._blend.table.copy()} if self._blend else {}
        terms = self._named({name: part.terms for name, part in self._parts.items()})
        return tables | {"random_terms": terms}


class PosteriorDraws(Simulation):
    """The record of the draws that are the model's own results, so it shows its tables too."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the quantiles, and then the model's own tables."""
        return super().tables() | self.source._record.tables()


class RandomEffectsResults(SimulatedResults):
    """Results of `RandomEffects`: draws from its predictive law."""

    @property
    def _solution(self) -> ModeSolution:
        return cast(ModeSolution, self.fit._record)

    @property
    def formula(self) -> str:
        """Of the payments, which `GLM` can take, or else of the incurred amounts."""
        return self._solution.facts()["Formula"]

    @property
    def random_sd(self) -> pd.Series:
        """The standard deviation of each random term, at the posterior mode."""
        return self._solution.tables()["random_terms"]["sd"]

    @property
    def edf(self) -> float:
        """The effective number of parameters."""
        return sum(part.edf for part in self._solution._parts.values())

    def plot_terms(self) -> "Figure":
        """Draw the effects in the model of the payments. See `GLMResults.plot_terms`.

        Returns
        -------
        Figure
        """
        if not isinstance(paid := self._solution._parts.get("paid"), PaidSolution):
            raise ModelError("Only the model of payments has terms to draw. Use plot_diagnostics.")
        return paid.plot_terms()
