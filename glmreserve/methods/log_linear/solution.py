"""A fit of the logarithms as a forecast of the increments, and its record."""

from functools import cached_property
from typing import Any

import numpy as np

from glmreserve._lazy import special
from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.log_linear.simulator import BookSimulator, LognormalSimulator
from glmreserve.model.formula import FormulaModel, scale_notes
from glmreserve.model.formula_solution import FormulaSolution
from glmreserve.notes import say
from glmreserve.regression.diagnosis.effects import Predictor
from glmreserve.regression.diagnosis.residuals import Residuals, prior_rows
from glmreserve.regression.dispersion import BY_SEGMENT
from glmreserve.regression.least_squares import LogFit
from glmreserve.regression.mixed.fit import Mixed
from glmreserve.regression.process import lognormal_variances
from glmreserve.triangle.stack import segments_of
from glmreserve.warn import assumption_warning, extrapolation_warning

# Past either of these, a mean owes more to the assumed shape of the tail than to the data.
_MOST_CORRECTION = 3  # of a mean over its median
_MOST_PREDICTOR_VARIANCE = 2  # under random terms
_BLOCK = 200  # cells whose deletion is worked out at once, to bound memory


def _correction(
    mean_kind: str, scale: Array | float, df: Array | float, process: Array, leverage: Array
) -> Array:
    """Give the factor that turns each median into a mean: the predictive one, or Finney's.

    `process` and `leverage` are the variances of a logarithm and of its predictor, over the scale.
    """
    if mean_kind == "predictive":
        return np.exp(scale * (process + leverage) / 2)
    return special.hyp0f1(df / 2, np.nan_to_num(df * (process - leverage) * scale / 4))


def _leverages(fit: LogFit, mean_kind: str, has_random_terms: bool) -> Array:
    """Give the variance of each cell's predictor over the scale, as its mean allows for it."""
    if mean_kind != "unbiased" or not has_random_terms:
        return (fit.whitened**2).sum(axis=1)
    problem = fit.problem

    def variance_from(columns: Array) -> Array:
        return ((problem.basis[:, columns] @ fit.root[columns]) ** 2).sum(axis=1)

    # The fixed terms' error raises the forecast, and shrinking the random ones lowers it.
    return variance_from(~problem.penalised) - variance_from(problem.penalised)


def _degrees_of_freedom(fit: LogFit, by_segment: bool) -> Array | float:
    """Give those of the scale, or for each cell those of its own segment's scale."""
    problem = fit.problem
    if not by_segment:
        return problem.df
    return np.bincount(problem.segment[problem.used], 1 - fit.leverage)[problem.segment]


def _correction_notes(
    fit: LogFit, correction: Array, leverage: Array, has_random_terms: bool
) -> list[str]:
    """Refuse means that aren't positive, and warn of those that lie far above their medians."""
    future = fit.problem.future
    negative = future & (correction <= 0)
    if negative.any():
        raise ModelError(
            say(
                "The unbiased mean is negative in {}, which lies too far from the data.",
                fit.problem.grid.name_cells(negative),
            ),
            say("Use {mean}, or a simpler formula.", mean="predictive"),
        )
    if has_random_terms and (leverage[future] * fit.scale > _MOST_PREDICTOR_VARIANCE).any():
        return [
            extrapolation_warning(
                "The random terms are so uncertain in the furthest cells that their means are up "
                f"to {number(correction[future].max())} times the medians, and are unreliable.",
                "Use a GLM, whose means don't grow with that, or a shorter tail.",
            )
        ]
    if (correction[future] > _MOST_CORRECTION).any():
        return [
            assumption_warning(
                f"The variance of the logarithms is so large ({number(fit.scale)}) that means are "
                f"up to {number(correction[future].max())} times the medians, and are unreliable.",
                say("Use {exclude} on tiny increments, or a GLM."),
            )
        ]
    return []


class LogLinearSolution(FormulaSolution):
    """The forecast and the record that follow from a `fit` of the logarithms."""

    title = "Log-linear model"
    distribution = "lognormal"

    def __init__(
        self, model: FormulaModel[Any], fit: LogFit, mixed: Mixed | None, mean_kind: str
    ) -> None:
        problem = fit.problem
        self.fit = fit
        self._mean_kind = mean_kind
        self._log_medians = problem.design @ fit.coef + problem.offset

        notes = scale_notes(problem, fit.scale)
        leverage = _leverages(fit, mean_kind, mixed is not None)
        if np.isnan(fit.scale):
            correction = np.ones(len(leverage))
            notes.append(
                assumption_warning("Without a variance, the forecasts are medians and not means.")
            )
        else:
            df = _degrees_of_freedom(fit, model._scale_formula == BY_SEGMENT)
            correction = _correction(mean_kind, fit.scale, df, 1 / problem.weights, leverage)
        notes += _correction_notes(fit, correction, leverage, mixed is not None)
        mean = np.exp(self._log_medians) * correction
        super().__init__(model, problem, fit.coef, mean, df=problem.df, notes=notes, mixed=mixed)

    @cached_property
    def _loadings(self) -> Array:
        """Rows whose inner products are the covariances of the predictors."""
        return np.hstack([self.fit.whitened * np.sqrt(self.fit.scale), self.problem.shocks])

    @cached_property
    def cell_variances(self) -> tuple[Array, Array]:
        """The process variance of every cell, and its whole squared error of prediction."""
        of_predictor = (self._loadings**2).sum(axis=1)
        squares = self.fitted.ravel() ** 2
        process = squares * np.exp(of_predictor) * np.expm1(self.fit.scale / self.problem.weights)
        return process, process + squares * np.expm1(of_predictor)

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give the exact lognormal variances, which a gradient would only approximate."""
        future = self.problem.future
        loadings = self._loadings[future]
        amounts = weights * self.mean
        process = weights**2 @ self.cell_variances[0][future]
        shared = lognormal_variances(amounts, loadings)
        unseen = np.flatnonzero(self.problem.unseen)
        if len(unseen) == 0:
            return process, shared
        # A random effect that only the future has is part of the process.
        parameter = lognormal_variances(amounts, np.delete(loadings, unseen, axis=1))
        return process + shared - parameter, parameter

    def predictor(self) -> Predictor:
        """Give the mean of the logarithms, with its covariance and its residuals."""
        fit = self.fit
        return Predictor(
            fit.problem,
            fit.coef,
            root=fit.root * np.sqrt(fit.scale),
            residuals=fit.residuals,
            precision=fit.weights,
            solve=lambda other: LogFit(other).coef,
        )

    def _fixed_regression(self) -> Any:
        """Give statsmodels' least squares of the logarithms less the offset."""
        from glmreserve.regression import reporting

        return reporting.of_logarithms(self.fit)

    def residuals(self) -> dict[str, Residuals]:
        """Give those of the logarithms, where a `Forecast` implies those of the increments."""
        problem = self.problem
        used = problem.used
        rows, cols = np.divmod(np.flatnonzero(used), self.grid.shape[1])
        root_weights = np.sqrt(problem.weights[used])
        design = self.fit.whitened[used] * root_weights[:, None]
        residuals: Residuals = Residuals(
            rows,
            cols,
            actual=np.log(problem.y),
            fitted=self._log_medians[used],
            unit_variance=1 / root_weights**2,
            scale=self.fit.scale,
            leverage=(design**2).sum(axis=1),
            design=design,
            influence=lambda: self._influence(residuals),
            response="log increment",
            pull=root_weights,
            prior=prior_rows(problem, self.fit.coef, self.fit.root),
        )
        return {"": residuals}

    def _influence(self, residuals: Residuals) -> Array:
        """Give the change in the reserve without each cell, from the updates of least squares.

        It is exact, since the scale and the leverages move too. Under random terms they are held.
        """
        problem = self.problem
        future = problem.future
        future_rows = self.fit.whitened[future]
        pearson = residuals.pearson
        free = residuals.free
        if self.mixed is not None:
            shifts = residuals.design @ future_rows.T * (pearson / free)[:, None]
            return np.where(np.isnan(free), np.nan, np.expm1(-shifts) @ self.mean)

        df = problem.df - 1
        scales = np.maximum(problem.df * self.fit.scale - pearson**2 / free, 0) / (df or np.nan)
        log_medians = self._log_medians[future]
        process = 1 / problem.weights[future]
        leverage = (future_rows**2).sum(axis=1)
        reserves = np.empty(len(free))
        for block in np.array_split(np.arange(len(free)), 1 + len(free) // _BLOCK):
            cross = residuals.design[block] @ future_rows.T
            medians = np.exp(log_medians - cross * pearson[block, None] / free[block, None])
            new_leverage = leverage + cross**2 / free[block, None]
            factors = _correction(self._mean_kind, scales[block, None], df, process, new_leverage)
            reserves[block] = (medians * factors).sum(axis=1)
        return np.where(np.isfinite(scales), reserves - self.reserve, np.nan)

    def simulator(self) -> Simulator:
        """Give what draws lognormal cells, whose shape two moments don't tell."""
        if self.mixed is not None:
            return self._mixed_simulator(self.mixed, "lognormal", 2.0)
        if np.isnan(self.fit.scale):
            raise ModelError(
                "The fit has no degrees of freedom to simulate. Use a smaller formula."
            )
        simulator = BookSimulator if segments_of(self.grid) else LognormalSimulator
        return simulator(self.fit, self.fitted.ravel())

    def facts(self) -> dict[str, str]:
        """Describe the regression, its variance, and which mean is taken."""
        variance = f"{number(self.fit.scale)} in the logarithms"
        return {**super().facts(), "Variance": variance, "Mean": self._mean_kind}
