"""Least squares on the logarithms of the increments."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from glmreserve._lazy import special
from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.base import Distribution
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.model.formula import FormulaModel, scale_notes
from glmreserve.model.formula_solution import FormulaResults, FormulaSolution
from glmreserve.regression.diagnosis.effects import Predictor
from glmreserve.regression.diagnosis.residuals import Residuals, freedom, prior_rows
from glmreserve.regression.dispersion import BY_SEGMENT
from glmreserve.regression.least_squares import LogFit, fit_final_logarithms
from glmreserve.regression.mixed.fit import Mixed, Response
from glmreserve.regression.problem import Problem
from glmreserve.regression.process import lognormal_variances, shock_factors
from glmreserve.regression.refits.resampling import TOGETHER, SameCells
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import segments_of
from glmreserve.validation import check_choice
from glmreserve.warn import assumption_warning, extrapolation_warning


def _correction(
    mean: str, scale: Array | float, df: Array | float, own: Array, leverage: Array
) -> Array:
    """The factor that turns a median into a mean."""
    if mean == "predictive":
        return np.exp(scale * (own + leverage) / 2)
    return special.hyp0f1(df / 2, np.nan_to_num(df * (own - leverage) * scale / 4))


class LogLinearSolution(FormulaSolution):
    """Results of a `LogLinear` model."""

    model: "LogLinear"
    title = "Log-linear model"

    def __init__(self, model: "LogLinear", problem: Problem, mixed: Mixed | None = None) -> None:
        self.fit = fit = fit_final_logarithms(problem, None if mixed is None else mixed.scale)
        self._whitened, self._predictor, self._scale = (
            fit.whitened,
            problem.design @ fit.coef,
            fit.scale,
        )
        notes = scale_notes(problem, self._scale)
        own, leverage = 1 / problem.weights, (self._whitened**2).sum(axis=1)
        if model.mean == "unbiased" and mixed is not None:
            # The fixed terms' error raises the forecast, and shrinking the random ones lowers it.
            parts = (
                problem.basis[:, x] @ fit.root[x] for x in (~problem.penalised, problem.penalised)
            )
            leverage = np.subtract(*((part**2).sum(axis=1) for part in parts))
        if np.isnan(self._scale):
            correction = np.ones(len(own))
            notes.append(
                assumption_warning("Without a variance, the forecasts are medians and not means.")
            )
        else:
            df: Array | float = problem.df
            if model._scale_formula == BY_SEGMENT:
                df = np.bincount(problem.segment[problem.used], 1 - fit.leverage)[problem.segment]
            correction = _correction(model.mean, self._scale, df, own, leverage)
        if (correction[problem.future] <= 0).any():
            raise ModelError(
                "The unbiased mean is negative in "
                f"{problem.grid.name_cells(problem.future & (correction <= 0))}, which lies too "
                'far from the data. Use mean="predictive", or a simpler formula.'
            )
        if mixed is not None and (leverage * self._scale > 2)[problem.future].any():
            notes.append(
                extrapolation_warning(
                    "The random terms are so uncertain in the furthest cells that their means are "
                    f"up to {number(correction[problem.future].max())} times the medians, and are "
                    "unreliable. Use a GLM, whose means don't grow with that, or a shorter tail."
                )
            )
        elif (correction[problem.future] > 3).any():
            notes.append(
                assumption_warning(
                    f"The variance of the logarithms is so large ({number(self._scale)}) that "
                    f"means are up to {number(correction[problem.future].max())} times the "
                    "medians, and are unreliable. Use exclude= on tiny increments, or a GLM."
                )
            )
        mean = np.exp(self._predictor + problem.offset) * correction
        super().__init__(model, problem, fit.coef, mean, notes, mixed)

    @cached_property
    def regression(self) -> Any:
        """The statsmodels results, for the logarithms less the offset."""
        from glmreserve.regression import reporting

        if self._mixed is not None:
            return self._penalised_regression(self._mixed)
        return reporting.of_logarithms(self.fit)

    @property
    def scale(self) -> float:
        """The residual variance of the logarithms."""
        return self._scale

    @cached_property
    def _loadings(self) -> Array:
        """Rows whose inner products are the covariances of the predictors."""
        return np.hstack([self._whitened * np.sqrt(self._scale), self.problem.shocks])

    @cached_property
    def _cell_variances(self) -> tuple[Array, Array]:
        shared, squares = (self._loadings**2).sum(axis=1), self.fitted.ravel() ** 2
        process = squares * np.exp(shared) * np.expm1(self._scale / self.problem.weights)
        return process, process + squares * np.expm1(shared)

    def cell_distribution(self) -> tuple[Distribution, float]:
        return "lognormal", self.problem.df

    def predictor(self) -> Predictor:
        fit = self.fit
        parts = fit.residuals, fit.weights, lambda other: LogFit(other).coef
        return Predictor(fit.problem, fit.coef, fit.root * np.sqrt(fit.scale), *parts)

    def variances(self, weights: Array) -> tuple[Array, Array]:
        future = self.problem.future
        rows, amounts = self._loadings[future], weights * self.mean
        process = weights**2 @ self._cell_variances[0][future]
        whole, unseen = lognormal_variances(amounts, rows), np.flatnonzero(self.problem.unseen)
        if len(unseen) == 0:
            return process, whole
        # The future's own effects count as process.
        parameter = lognormal_variances(amounts, np.delete(rows, unseen, axis=1))
        return process + whole - parameter, parameter

    def residuals(self) -> dict[str, Residuals]:
        problem, used = self.problem, self.problem.used
        rows, cols = np.divmod(np.flatnonzero(used), self.grid.shape[1])
        root = np.sqrt(problem.weights[used])
        design = self._whitened[used] * root[:, None]
        fitted, leverage = (self._predictor + problem.offset)[used], (design**2).sum(axis=1)
        found = Residuals(
            rows,
            cols,
            np.log(problem.y),
            fitted,
            1 / root**2,
            self._scale,
            leverage,
            design,
            lambda: self._influence(found),
            "log increment",
            pull=root,
            prior=prior_rows(problem, self._coef, self.fit.root),
        )
        return {"": found}

    def _influence(self, found: Residuals) -> Array:
        """Exact, from the updates of least squares: the variance and leverages move too."""
        problem, future = self.problem, self.problem.future
        if self._mixed is not None:  # the variances are held
            moves = found.design @ self._whitened[future].T * (found.pearson / found.free)[:, None]
            return np.expm1(-moves) @ self.mean + 0 * found.free
        rows, df = self._whitened[future], problem.df - 1
        predictor, own = (self._predictor + problem.offset)[future], 1 / problem.weights[future]
        leverage, pearson, free = (rows**2).sum(axis=1), found.pearson, found.free
        scales = np.maximum(problem.df * self._scale - pearson**2 / free, 0) / (df or np.nan)
        reserves = np.empty(len(free))
        for block in np.array_split(np.arange(len(free)), 1 + len(free) // 200):
            cross, left = found.design[block] @ rows.T, free[block, None]
            medians = np.exp(predictor - cross * pearson[block, None] / left)
            moved = leverage + cross**2 / left
            factors = _correction(self.model.mean, scales[block, None], df, own, moved)
            reserves[block] = (medians * factors).sum(axis=1)
        return reserves - self.reserve + 0 * scales

    def simulator(self) -> Simulator:
        if self._mixed is not None:
            return self._mixed_simulator(self._mixed, "lognormal", 2.0)
        if np.isnan(self._scale):
            raise ModelError(
                "The fit has no degrees of freedom to simulate. Use a smaller formula."
            )
        return (_BookSimulator if segments_of(self.grid) else _Simulator)(self)

    def facts(self) -> dict[str, str]:
        variance = f"{number(self._scale)} in the logarithms"
        return {**super().facts(), "Variance": variance, "Mean": self.model.mean}


class LogLinearResults(FormulaResults):
    """Results of a `LogLinear` model."""

    _record: LogLinearSolution

    @property
    def scale(self) -> float:
        """The residual variance of the logarithms."""
        return self._record.scale


class _Simulator(Simulator):
    """Draws the coefficients from their normal law, which is that of a refit on simulated data."""

    description = "normal coefficients, lognormal process"

    def __init__(self, fit: LogLinearSolution) -> None:
        self.fit, self.names, self.size = fit, fit.problem.names, len(fit.mean)

    def _means(self, solution: Array, cells: Array) -> Array:
        rows = self.fit._whitened[cells] * np.sqrt(self.fit.scale)
        centre = self.fit.fitted.ravel()[cells] * np.exp(-(rows**2).sum(axis=1) / 2)
        return centre[:, None] * np.exp(rows @ solution)

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        problem = self.fit.problem
        solution = self._errors(rng, count)
        means = self._means(solution, problem.future)
        if problem.futures:
            means *= shock_factors(rng, problem.shocks[problem.future], count)
        spread = np.sqrt(self.fit.scale / problem.weights[problem.future, None])
        return Draws(means, means * self._noise(rng, spread, count), solution)

    def _errors(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((len(self.names), count))

    def _noise(self, rng: np.random.Generator, spread: Array, count: int) -> Array:
        return np.exp(spread * rng.standard_normal((len(spread), count)) - spread**2 / 2)

    def coefficients(self, solution: Array) -> Array:
        fit = self.fit
        shift = fit.problem.change @ fit.fit.root @ solution * np.sqrt(fit.scale)
        return fit.params.to_numpy()[:, None] + shift

    def shares(self, solution: Array) -> Array:
        return self.fit.problem.by_development(self._means, solution)


class _BookSimulator(_Simulator):
    """Resamples, so that the segments keep their dependence."""

    description = f"residuals of {TOGETHER}, in the refit and in the future"

    def __init__(self, fit: LogLinearSolution) -> None:
        super().__init__(fit)
        own, problem = fit.fit, fit.problem
        self._cells = SameCells(problem, own.pearson / np.sqrt(freedom(own.leverage)))
        self._gain = (own.whitened[problem.used] * np.sqrt(own.weights)[:, None]).T

    def _errors(self, rng: np.random.Generator, count: int) -> Array:
        return self._gain @ self._cells.draw(rng, self.fit.problem.used, count)

    def _noise(self, rng: np.random.Generator, spread: Array, count: int) -> Array:
        future = self.fit.problem.future
        mean = self._cells.mean_exponential(future, spread[:, 0])[:, None]
        return np.exp(spread * self._cells.draw(rng, future, count)) / mean


@dataclass(frozen=True, eq=False, repr=False)
class LogLinear(FormulaModel[LogLinearResults]):
    """A normal linear model of the logarithms of the increments.

    Parameters
    ----------
    triangle, formula, offset, weights, exclude, covariates, tail_periods, full_exposure
        As for `GLM`. Weights divide the variance of a cell's logarithm.
    dispersion, variables
        As for `GLM`.
    mean : {"predictive", "unbiased"}, default "predictive"
        The mean of the predictive law, or Finney's unbiased estimate, which is lower. The cells
        have the same relative covariance under both.

    Examples
    --------
    >>> fit = gr.LogLinear(gr.datasets.load("taylor_ashe")).fit()
    >>> round(fit.reserve), round(fit.se)
    (19511625, 3194056)
    """

    _: KW_ONLY
    mean: Literal["predictive", "unbiased"] = "predictive"

    def _check(self) -> None:
        super()._check()
        check_choice("mean", self.mean, ("predictive", "unbiased"))

    def _check_amounts(self, grid: Grid, fitted: Array) -> None:
        if (bad := fitted & (grid.incremental <= 0)).any():
            emptied = any((bad.any(k) & ~(fitted & ~bad).any(k)).any() for k in (0, 1))
            cure = "ChainLadder, or a formula that smooths over it with" if emptied else "a GLM, or"
            raise ModelError(
                f"The increment is zero or negative in {grid.name_cells(bad)}, and has no "
                f'logarithm. Use {cure} exclude="incremental <= 0", which biases the reserve up.'
            )

    def _fit(self) -> LogLinearResults:
        def residuals(trial: Problem) -> tuple[Array, Array]:
            fit = LogFit(trial)
            return fit.pearson, fit.leverage

        if (problem := self._problem()).random:
            whole, _, _, mixed = self._mixed(problem, Response(None))
            return LogLinearSolution(self, whole, mixed).results(LogLinearResults)
        return LogLinearSolution(self, self._dispersed(problem, residuals)).results(
            LogLinearResults
        )
