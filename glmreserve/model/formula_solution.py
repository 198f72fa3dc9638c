"""What the results of the models with a formula share."""

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._lazy import special
from glmreserve._types import Array
from glmreserve.formula.text import right_hand_side
from glmreserve.model.contract import Forecast
from glmreserve.model.random_terms import MixedSimulator
from glmreserve.model.solution import Solution
from glmreserve.plots import terms
from glmreserve.regression.diagnosis.checks import misfit_notes
from glmreserve.regression.diagnosis.effects import Predictor, effects
from glmreserve.regression.diagnosis.extrapolation import extrapolation_notes
from glmreserve.regression.diagnosis.residuals import Residuals, of_rows
from glmreserve.regression.identify import in_span
from glmreserve.regression.mixed.fit import Mixed
from glmreserve.regression.mixed.posterior import Posterior
from glmreserve.regression.problem import Problem
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.results.results import Results
from glmreserve.triangle.stack import Stack

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from glmreserve.model.formula import FormulaModel


class FormulaSolution(Solution):
    """Results of a model with a formula."""

    model: "FormulaModel[Results]"

    def __init__(
        self,
        model: "FormulaModel[Results]",
        problem: Problem,
        coef: Array,
        mean: Array,
        notes: list[str],
        mixed: Mixed | None,
    ) -> None:
        self.problem, self._coef, self._mixed = problem, coef, mixed
        notes = [*problem.notes, *extrapolation_notes(problem, problem.design @ coef), *notes]
        if isinstance(problem.grid, Stack) and len(problem.grid.parts) > 1:
            notes += misfit_notes(problem, mean, problem.grid)
        super().__init__(
            model, problem.grid, Forecast(mean.reshape(problem.grid.shape), notes=notes)
        )

    def predictor(self) -> Predictor:
        raise NotImplementedError

    @cached_property
    def _cell_variances(self) -> tuple[Array, Array]:
        """The process variance of every cell, and its whole squared error of prediction."""
        raise NotImplementedError

    def past_variances(self) -> Array:
        return self._cell_variances[1].reshape(self.grid.shape)

    def future_variances(self, cells: Array) -> Array:
        return self.past_variances()[cells]

    def responsiveness(self) -> Responsiveness:
        """An origin with a level of its own follows its claims, as in the chain ladder."""
        problem = self.problem
        own = problem.grid.members(np.arange(problem.grid.shape[0]), problem.used)
        free = in_span(problem.design[problem.used][:, np.flatnonzero(~problem.penalised)], own)
        return Responsiveness(credibility=free * own.any(axis=0) * 1.0)

    def long_table(self) -> pd.DataFrame:
        return self.problem.table

    def shares(self) -> Array:
        return self.fitted.sum(axis=0, where=self.problem.whole_origins)

    def segment_shares(self, name: Hashable) -> Array:
        fitted = self.stack.part_of(name, self.fitted)
        return fitted[np.isfinite(fitted).all(axis=1)].sum(axis=0)

    @cached_property
    def _influences(self) -> Array:
        return self.residuals()[""].influence()

    def segment_residuals(self, name: Hashable) -> dict[str, Residuals]:
        whole = self.residuals()[""]
        return {"": of_rows(whole, self.stack.rows[name], lambda: self._influences)}

    def _penalised_regression(self, fit: Mixed) -> Any:
        from glmreserve.regression import reporting

        state = fit.state
        return reporting.of_random_terms(
            self.problem, state.data.response, state.precision, fit.scale
        )

    def _mixed_simulator(self, fit: Mixed, law: str | None, power: float) -> MixedSimulator:
        return MixedSimulator(self.problem, fit, Posterior(fit), self.fitted.ravel(), law, power)

    @property
    def random_sd(self) -> pd.Series:
        """The standard deviation of each random term. Empty if the formula has none."""
        if self._mixed is None:
            return pd.Series([], pd.Index([], name="term"), float, "sd")
        return self._mixed.table["sd"]

    @property
    def edf(self) -> float:
        """The effective number of parameters, in which a shrunken effect counts in part."""
        return float(self.problem.used.sum() - self.problem.df)

    @property
    def params(self) -> pd.Series:
        """The coefficients by name, with the random effects after the fixed ones."""
        return pd.Series(self.problem.change @ self._coef, self.problem.names)

    @property
    def expected_ultimate(self) -> pd.Series:
        """The sum of each origin's fitted means, past and future.

        With `pattern`, these are the normalised parameters of a cross-classified fit: a cell's
        mean is their product.
        """
        return self.grid.by_origin(self.fitted.sum(axis=1), "expected_ultimate")

    def facts(self) -> dict[str, str]:
        problem, model = self.problem, self.model
        facts = {"Formula": right_hand_side(model.formula)}
        if model.offset is not None:
            facts["Offset"] = model.offset if isinstance(model.offset, str) else "given by cell"
        if model.dispersion is not None:
            facts["Dispersion"] = right_hand_side(model.dispersion)
        if problem.futures:
            facts["Future trend"] = "; ".join(trend.words for trend in problem.futures)
        kind = "" if self._mixed is None else "effective "
        facts["Cells"] = (
            f"{problem.used.sum()} fitted, {round(self.edf, 1):g} {kind}parameters, "
            f"{round(problem.df, 1):g} degrees of freedom"
        )
        return facts

    def tables(self) -> dict[str, pd.DataFrame]:
        params, df = self.params, self.cell_distribution()[1]
        se = np.linalg.norm(self.problem.change @ self.predictor().root, axis=1)
        t = params / np.where(se > 0, se, np.nan)
        table = params.to_frame("coefficient").assign(
            standard_error=se,
            t=t,
            p_value=2 * special.stdtr(np.minimum(df, 1e9), -t.abs()),
            exp_coefficient=np.exp(params.where(params.abs() < 700)),
        )
        scales = self.problem.dispersion
        more = {} if scales is None else {"dispersion": scales.copy()}
        more |= {} if self._mixed is None else {"random_terms": self._mixed.table}
        return {"coefficients": table[~self.problem.penalised].rename_axis("term"), **more}

    def plot_terms(self) -> "Figure":
        """Draw the effect of each variable, with its band, partial residuals and extrapolation.

        Terms in the same variable, such as ``dev + np.log(dev)``, make one curve, behind which
        stand the estimates that a factor would give in their place. Effects are centred on the
        fitted cells.

        Returns
        -------
        Figure
        """
        with np.errstate(all="ignore"):
            return terms.effects(list(effects(self.predictor())), self.heading)

    def plot_heatmap(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each increment over its fitted value, by origin and development.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        ratios = self.grid.incremental / np.where(self.fitted > 0, self.fitted, np.nan)
        table = self.grid.wide(ratios[:, : self.model._triangle.shape[1]]).set_axis(
            self.grid.origins
        )
        return terms.heatmap(table, self.heading, ax)

    def plot_fitted(self) -> "Figure":
        """Draw the actual sums against the fitted ones, by origin, development and calendar.

        Returns
        -------
        Figure
        """
        grid, used = self.grid, self.problem.used
        with np.errstate(all="ignore"):
            values = grid.incremental.ravel(), self.fitted.ravel(), self._cell_variances[0]
        cells = pd.DataFrame(dict(zip(("actual", "fitted", "se"), values, strict=True)))[used]
        rows, cols = np.divmod(np.flatnonzero(used), grid.shape[1])
        sums = {}
        for name, keys, names in (
            ("Origin", grid.origin_groups[0][rows], lambda k: grid.origin_groups[1][k]),
            ("Development", cols, lambda k: grid.devs[k]),
            ("Calendar period", grid.time[rows, cols], grid.timeline.period_name),
        ):
            table = cells.groupby(keys).sum().rename(index=names)
            sums[name] = table.assign(se=np.sqrt(table["se"]))
        return terms.against_fitted(sums, self.heading)


class FormulaResults(Results):
    """Results of a model with a formula."""

    _record: FormulaSolution

    @property
    def random_sd(self) -> pd.Series:
        """The standard deviation of each random term. Empty if the formula has none."""
        return self._record.random_sd

    @property
    def edf(self) -> float:
        """The effective number of parameters, in which a shrunken effect counts in part."""
        return self._record.edf

    @property
    def expected_ultimate(self) -> pd.Series:
        """The sum of each origin's fitted means, past and future.

        With `pattern`, these are the normalised parameters of a cross-classified fit: a cell's
        mean is their product.
        """
        return self._record.expected_ultimate

    def plot_terms(self) -> "Figure":
        """Draw the effect of each variable, with its band, partial residuals and extrapolation.

        Terms in the same variable, such as ``dev + np.log(dev)``, make one curve, behind which
        stand the estimates that a factor would give in their place. Effects are centred on the
        fitted cells.

        Returns
        -------
        Figure
        """
        return self._record.plot_terms()

    def plot_heatmap(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each increment over its fitted value, by origin and development.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        return self._record.plot_heatmap(ax)

    def plot_fitted(self) -> "Figure":
        """Draw the actual sums against the fitted ones, by origin, development and calendar.

        Returns
        -------
        Figure
        """
        return self._record.plot_fitted()
