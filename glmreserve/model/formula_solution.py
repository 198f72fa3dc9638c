"""What the solutions of the models with a formula share."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._lazy import special
from glmreserve._types import Array
from glmreserve.formula.text import right_hand_side
from glmreserve.model.contract import Forecast
from glmreserve.model.formula import FormulaModel
from glmreserve.model.random_terms import MixedSimulator
from glmreserve.model.solution import Solution
from glmreserve.regression.diagnosis.checks import misfit_notes
from glmreserve.regression.diagnosis.effects import Predictor
from glmreserve.regression.diagnosis.extrapolation import extrapolation_notes
from glmreserve.regression.diagnosis.residuals import Residuals, of_rows
from glmreserve.regression.identify import in_span
from glmreserve.regression.mixed.fit import Mixed
from glmreserve.regression.mixed.posterior import Posterior
from glmreserve.regression.problem import Problem
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.triangle.stack import Stack

_NORMAL_DF = 1e9  # stands for infinite degrees of freedom, at which Student's t is the normal
_LARGEST_EXPONENT = 700  # a float can't hold the exponential of much more


class FormulaSolution(Solution):
    """A fitted regression of the increments on a formula.

    Its `Forecast` has the means, the degrees of freedom and the notes. The errors come from the
    design as it is held, since a gradient would be a dense copy of it, and a book's is sparse.

    Attributes
    ----------
    problem : Problem
        The design, the weights and the cells that were fitted.
    mixed : Mixed or None
        The estimated variances of the random terms, if the formula has any.
    """

    model: FormulaModel[Any]

    def __init__(
        self,
        model: FormulaModel[Any],
        problem: Problem,
        coef: Array,
        mean: Array,
        *,
        df: float,
        notes: list[str],
        mixed: Mixed | None,
    ) -> None:
        self.problem = problem
        self.mixed = mixed
        self._coef = coef
        grid = problem.grid
        notes = [*problem.notes, *extrapolation_notes(problem, problem.design @ coef), *notes]
        if isinstance(grid, Stack) and len(grid.parts) > 1:
            notes += misfit_notes(problem, mean, grid)
        super().__init__(model, grid, Forecast(mean, df=df, notes=notes))

    # What each kind of regression supplies.

    def predictor(self) -> Predictor:
        """Give the linear predictor, with its covariance and its working residuals."""
        raise NotImplementedError

    @cached_property
    def cell_variances(self) -> tuple[Array, Array]:
        """The process variance of every cell, and its whole squared error of prediction."""
        raise NotImplementedError

    def _fixed_regression(self) -> Any:
        """Give the statsmodels results of a formula without random terms."""
        raise NotImplementedError

    # The forecast.

    def past_variances(self) -> Array:
        """Give each cell's squared error from the design, since the forecast has no gradient."""
        return self.cell_variances[1].reshape(self.grid.shape)

    def future_variances(self, cells: Array) -> Array:
        """Read those of future cells from the same array, which spares a sum for each."""
        return self.past_variances()[cells]

    def shares(self) -> Array:
        """Take the pattern from the fitted means, where the default takes the actual past."""
        return self.fitted.sum(axis=0, where=self.problem.whole_origins)

    def _mixed_simulator(self, mixed: Mixed, process: str | None, power: float) -> MixedSimulator:
        """Make what draws from the posterior of the random terms, round the fitted means."""
        mean = self.fitted.ravel()
        return MixedSimulator(self.problem, mixed, Posterior(mixed), mean, process, power)

    # The record.

    @property
    def edf(self) -> float:
        """The effective number of parameters, in which a shrunken effect counts in part."""
        return float(self.problem.used.sum() - self.problem.df)

    @property
    def params(self) -> pd.Series:
        """The coefficients, fixed and then random, which are named only when they are asked for."""
        return pd.Series(self.problem.change @ self._coef, self.problem.names)

    @cached_property
    def regression(self) -> Any:
        """The statsmodels results, which are slow to make and so wait until they are asked for.

        With random terms, they are the weighted least squares fit of the working response, with a
        row "0 = effect" for each random coefficient.
        """
        from glmreserve.regression import reporting

        if self.mixed is None:
            return self._fixed_regression()
        state = self.mixed.state
        return reporting.of_random_terms(
            self.problem, state.data.response, state.precision, self.mixed.scale
        )

    def responsiveness(self) -> Responsiveness:
        """Tell which origins have a level of their own, and so follow their claims in full."""
        problem = self.problem
        origins = problem.grid.members(np.arange(problem.grid.shape[0]), problem.used)
        fixed_columns = problem.design[problem.used][:, np.flatnonzero(~problem.penalised)]
        has_own_level = in_span(fixed_columns, origins) * origins.any(axis=0)
        return Responsiveness(credibility=has_own_level.astype(float))

    def long_table(self) -> pd.DataFrame:
        """Give the long table with the covariates, as the formula saw it."""
        return self.problem.table

    def facts(self) -> dict[str, str]:
        """Describe the formulas, any future trend, and the size of the regression."""
        problem = self.problem
        model = self.model
        facts = {"Formula": right_hand_side(model.formula)}
        if model.offset is not None:
            facts["Offset"] = model.offset if isinstance(model.offset, str) else "given by cell"
        if model.dispersion is not None:
            facts["Dispersion"] = right_hand_side(model.dispersion)
        if problem.futures:
            facts["Future trend"] = "; ".join(trend.words for trend in problem.futures)
        parameters = "parameters" if self.mixed is None else "effective parameters"
        facts["Cells"] = (
            f"{problem.used.sum()} fitted, {round(self.edf, 1):g} {parameters}, "
            f"{round(problem.df, 1):g} degrees of freedom"
        )
        return facts

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the coefficients, and any dispersion and random terms."""
        tables = {"coefficients": self._coefficient_table()}
        if self.problem.dispersion is not None:
            tables["dispersion"] = self.problem.dispersion.copy()
        if self.mixed is not None:
            tables["random_terms"] = self.mixed.table
        return tables

    def _coefficient_table(self) -> pd.DataFrame:
        """Give each fixed coefficient with its standard error and its t test."""
        params = self.params
        _, df = self.cell_distribution()
        se = np.linalg.norm(self.problem.change @ self.predictor().root, axis=1)
        t = params / np.where(se > 0, se, np.nan)
        table = params.to_frame("coefficient").assign(
            standard_error=se,
            t=t,
            p_value=2 * special.stdtr(np.minimum(df, _NORMAL_DF), -t.abs()),
            exp_coefficient=np.exp(params.where(params.abs() < _LARGEST_EXPONENT)),
        )
        return table[~self.problem.penalised].rename_axis("term")

    # A book.

    def segment_shares(self, name: Hashable) -> Array:
        """Sum one segment's fitted means by development, over the origins that have them all."""
        fitted = self.stack.part_of(name, self.fitted)
        return fitted[np.isfinite(fitted).all(axis=1)].sum(axis=0)

    def segment_residuals(self, name: Hashable) -> dict[str, Residuals]:
        """Give one segment's rows of the book's residuals."""
        book = self.residuals()[""]
        return {"": of_rows(book, self.stack.rows[name], lambda: self._influences)}

    @cached_property
    def _influences(self) -> Array:
        """The influence of each cell of the book, which is worked out once for all segments."""
        return self.residuals()[""].influence()
