"""The default model's posterior means, from its paid part, its incurred part, or both."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.random_effects.blend import Blend
from glmreserve.methods.random_effects.incurred import IncurredSolution
from glmreserve.methods.random_effects.paid import PaidSolution
from glmreserve.methods.random_effects.priors import Formulas
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.notes import say, sentences
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.triangle.grid import Grid
from glmreserve.warn import assumption_warning, extrapolation_warning

Part: TypeAlias = PaidSolution | IncurredSolution

_WIDE_GAP = 2.5  # standard errors between the paid and the incurred, which chance seldom gives
# The case reserves that stay unpaid are noted, and then warned of, past these shares of the rest.
_NOTABLE_CASE = 0.01
_LARGE_CASE = 0.25
_MOST_GROWTH = 5  # the forecast over the amounts so far, past which it is warned of


def _blend_notes(blend: Blend) -> list[str]:
    """Warn where the two models disagree, and tell of case reserves that stay unpaid."""
    sums = blend.table.sum()
    notes: list[str] = []
    if abs(sums["gap"]) > _WIDE_GAP * blend.gap_se:
        notes.append(
            assumption_warning(
                f"The paid amounts point to {number(sums['from_paid'])} and the incurred ones to "
                f"{number(sums['from_incurred'])}, further apart than their errors allow.",
                "The interval doesn't cover that.",
                "Look for a change in case reserving or in the speed of settlement, and fit each "
                "alone.",
            )
        )
    payments = abs(sums["from_incurred"])
    if sums["case_left"] > _NOTABLE_CASE * payments:
        note = sentences(
            "The reserve is of the payments up to the last development.",
            f"Case reserves of {number(sums['case_left'])} are expected to stand then, and are not "
            "in it.",
            say("To pay them, give {tail_periods}, or more of them."),
        )
        if sums["case_left"] > _LARGE_CASE * payments:
            note = assumption_warning(note)
        notes.append(note)
    return notes


def _growth_notes(grid: Grid, means: Array) -> list[str]:
    """Warn of a forecast that is far larger than the data."""
    if abs(means[grid.future].sum()) > _MOST_GROWTH * np.nansum(np.abs(grid.incremental)):
        return [
            extrapolation_warning(
                "The forecast is over five times all the amounts so far, so it rests on few cells "
                "and on the priors. Check it against an expected loss ratio."
            )
        ]
    return []


def _stacked(by_part: dict[str, Any]) -> Any:
    """Join a table or a Series of each part. Where there are two, each row names its part."""
    if len(by_part) == 1:
        return next(iter(by_part.values()))
    return pd.concat([rows.rename(index=f"{name}: {{}}".format) for name, rows in by_part.items()])


class RandomEffectsSolution(Solution):
    """The posterior means, and the regressions at the posterior mode.

    Attributes
    ----------
    parts : dict
        The solutions by "paid" and "incurred". The first is that of the cells which are forecast.
    formulas : Formulas
        The formula of either part.
    """

    title = "Random effects"

    def __init__(
        self,
        model: Model[Any],
        parts: dict[str, Part],
        formulas: Formulas,
        notes: list[str],
        blend: Blend | None = None,
    ) -> None:
        self.parts = parts
        self.formulas = formulas
        self._blend = blend
        self._first = next(iter(parts.values()))

        notes = list(notes)
        for part in parts.values():
            notes += part.fit_notes
        if blend is None:
            means = self._first.posterior_means
        else:
            means = blend.posterior_means
            notes += _blend_notes(blend)
        grid = self._first.grid
        notes += _growth_notes(grid, means)
        self.distribution, df = self._first.cell_distribution()
        super().__init__(model, grid, Forecast(means, df=df, notes=notes))

    @property
    def regression(self) -> Any:
        """The statsmodels results, by part where there are two, made when they are asked for."""
        if self._blend is None:
            return self._first.regression
        return {name: part.regression for name, part in self.parts.items()}

    @property
    def params(self) -> pd.Series:
        """The coefficients at the posterior mode, which are named only when they are asked for."""
        return _stacked({name: part.params for name, part in self.parts.items()})

    def residuals(self) -> dict[str, Residuals]:
        """Give each part's, which are those of its mode and not of the forecast's means."""
        if self._blend is None:
            return self._first.residuals()
        return {name: part.residuals()[""] for name, part in self.parts.items()}

    def past_variances(self) -> Array:
        """Give the first part's, since the forecast has no variance but that of its draws."""
        return self._first.past_variances()

    def simulator(self) -> Simulator:
        """Give what draws from the posterior, whose shape two moments don't tell."""
        return self._blend or self._first.posterior_simulator

    def facts(self) -> dict[str, str]:
        """Describe each part's formula, how far the two disagree, and the priors."""
        formulas = self.formulas
        facts = {}
        if "paid" in self.parts:
            facts["Formula"] = formulas.paid
            facts["Nearest GLM"] = (
                f'gr.GLM(tri, fit.formula, family="tweedie", offset="{formulas.offset}", '
                f'dispersion="{formulas.dispersion}")'
            )
        if "incurred" in self.parts:
            facts["Incurred formula" if "paid" in self.parts else "Formula"] = formulas.incurred
            facts["Its response"] = "the increment over its origin's size and its column's spread"
        if self._blend is not None:
            sums = self._blend.table.sum()
            gap = np.abs(sums["gap"]) / (self._blend.gap_se or np.nan)
            facts["From paid"] = number(sums["from_paid"])
            facts["From incurred"] = (
                f"{number(sums['from_incurred'])} (the gap is {gap:.1f} standard errors)"
            )
        facts["Priors"] = "from United States Schedule P data, unless given"
        return facts

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give any comparison of the two parts, and the random terms of each."""
        tables = {}
        if self._blend is not None:
            tables["paid_and_incurred"] = self._blend.table.copy()
        terms = {name: part.random_terms for name, part in self.parts.items()}
        tables["random_terms"] = _stacked(terms)
        return tables
