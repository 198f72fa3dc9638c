"""The statsmodels results that ``fit.regression`` gives, for each kind of regression.

This module imports statsmodels, which is slow to load, so import it where it is used.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import generalized_linear_model
from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper
from statsmodels.regression import linear_model
from statsmodels.regression.linear_model import RegressionResultsWrapper
from statsmodels.tools.sm_exceptions import ModelWarning

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.regression.basis_fit import Basis, BasisFit, fit_least_squares
from glmreserve.regression.cell_rows import CellDesign
from glmreserve.regression.glm import GLMFit
from glmreserve.regression.least_squares import LogFit
from glmreserve.regression.problem import Problem
from glmreserve.regression.ratios import RatioFit
from glmreserve.regression.statsmodels_families import statsmodels_family
from glmreserve.regression.statsmodels_results import (
    GLM,
    OLS,
    WLS,
    ColumnResults,
    KnownVarianceResults,
    LinearResults,
    LogLinkResults,
    OrdinaryResults,
    QuasiLikelihoodResults,
)
from glmreserve.warn import ignoring

_FIXED_SCALE = "fixed scale"
# The least standard error that weights can give a slope, relative to the size of its column's
# ratios. With larger weights, that column's rounding would spoil the slopes of the others.
_LEAST_RELATIVE_ERROR = 1e-6


def _on_formula(solved: BasisFit, problem: Problem) -> BasisFit:
    """Carry a fit on from the problem's design to the formula's own columns."""
    return replace(solved, change=problem.change @ solved.change)


def of_glm(fit: GLMFit) -> Any:
    """Report statsmodels' fit of a GLM, and make it now if our own solver gave the forecast."""
    problem = fit.problem
    solved = fit.solved or fit.solve_by_statsmodels()
    on_formula = _on_formula(solved, problem)
    twin = solved.results.model
    exog = problem.exog()
    y = pd.Series(problem.y, exog.index, name="incremental")
    with ignoring(ModelWarning):
        model = GLM(
            y, exog, twin.family, twin.offset, var_weights=twin.var_weights, solved=on_formula
        )
    offset = np.where(problem.zero, -np.inf, problem.offset)
    cells = CellDesign(problem, problem.design, solved.change, offset, problem.weights)
    over_dispersed = fit.power == 1 and not fit.scale_is_known
    kind = QuasiLikelihoodResults if over_dispersed or problem.set_aside else LogLinkResults
    results = kind(model, on_formula, fit.scale, use_t=not fit.scale_is_known, cells=cells)
    return GLMResultsWrapper(results)


def of_logarithms(fit: LogFit) -> Any:
    """Report statsmodels' least squares of the logarithms of the increments, less the offset."""
    problem = fit.problem
    solved = fit.solved or fit.solve_by_statsmodels()
    on_formula = _on_formula(solved, problem)
    exog = problem.exog()
    y = pd.Series(fit.logs, exog.index, name="log increment")
    kind: type[LinearResults]
    if (fit.weights == 1).all():
        model: Any = OLS(y, exog, solved=on_formula)
        kind = OrdinaryResults
    else:
        model = WLS(y, exog, fit.weights, solved=on_formula)
        kind = LinearResults
    cells = CellDesign(problem, problem.design, solved.change, problem.offset, problem.weights)
    results = kind(
        model, on_formula.coef, on_formula.covariance, on_basis=solved.results, cell_design=cells
    )
    return RegressionResultsWrapper(results)


def _with_added_rows(
    exog: pd.DataFrame, response: Array, precision: Array, spreads: Array
) -> tuple[WLS, BasisFit]:
    """Add a row "0 = effect" for each of the last columns, and fit the whole at scale 1."""
    design = exog
    if len(spreads):
        added = np.eye(exog.shape[1])[-len(spreads) :]
        effects = exog.columns[-len(spreads) :]
        design = pd.concat([exog, pd.DataFrame(added, effects, exog.columns)])
    y = np.append(response, np.zeros(len(spreads)))
    weights = np.append(precision, spreads**-2)
    with np.errstate(all="ignore"):
        basis = Basis.unit_length(design.to_numpy(), weights)
    solved = fit_least_squares(y, basis, weights, cov_type=_FIXED_SCALE)
    named = pd.Series(y, design.index, name="working response")
    return WLS(named, design, weights, hasconst=False, solved=solved), solved


def _at_scale_one(model: WLS, solved: BasisFit, **options: Any) -> Any:
    """Report a fit on a basis whose weights are the inverse variances."""
    results = KnownVarianceResults(
        model,
        solved.coef,
        solved.covariance,
        cov_type=_FIXED_SCALE,
        on_basis=solved.results,
        **options,
    )
    return RegressionResultsWrapper(results)


def of_known_variances(
    exog: pd.DataFrame, response: Array, precision: Array, spreads: Array | None = None
) -> Any:
    """Fit weighted least squares at scale 1.

    With `spreads`, the last columns are random effects with these standard deviations.
    """
    spreads = np.zeros(0) if spreads is None else spreads
    return _at_scale_one(*_with_added_rows(exog, response, precision, spreads))


def of_random_terms(problem: Problem, response: Array, precision: Array, scale: float) -> Any:
    """Fit the regression of the working `response` that a fit with random terms ends in."""
    spreads = np.asarray(problem.spread)[problem.penalised] * np.sqrt(scale)
    model, solved = _with_added_rows(problem.exog(), response, precision, spreads)
    weights = problem.weights / scale
    cells = CellDesign(problem, problem.columns, solved.change, problem.offset, weights)
    return _at_scale_one(model, solved, use_t=True, df_resid=problem.df, cell_design=cells)


def without_formula(fitted: Any) -> Any:
    """Report statsmodels' least squares as results that plainly refuse the long table."""
    results = LinearResults(
        fitted.model,
        np.asarray(fitted.params),
        np.asarray(fitted.normalized_cov_params),
        cov_type=fitted.cov_type,
        cov_kwds={"scale": fitted.cov_kwds.get("scale")},
        use_t=fitted.use_t,
    )
    return RegressionResultsWrapper(results)


def of_slope(x: Array, y: Array, name: str) -> Any:
    """Fit one slope through the origin, to the pairs whose `x` is known and isn't zero."""
    used = np.nan_to_num(x) != 0
    exog = pd.DataFrame({name: x[used]})
    return without_formula(linear_model.WLS(np.nan_to_num(y[used]), exog, hasconst=False).fit())


def of_ratios(
    fit: RatioFit,
    variance: Array,
    *,
    response: str = "y",
    width: int | None = None,
    first: int = 0,
    ratio_variance: Array | None = None,
    cell_variance: Array | None = None,
    covariance: Array | None = None,
) -> Any:
    """Fit all the ratios in one regression at scale 1, with each column's variance in its weights.

    Parameters
    ----------
    fit : RatioFit
        The pairs, and their weights within each column.
    variance : array
        Each column's variance, for a pair whose regressor and weight are 1.
    response : str
        The name of the response.
    width, first : int, optional
        The number of developments in the long table, and the place among them of the first
        column's response. With these, each row is labelled as its cell is in the long table.
    ratio_variance, cell_variance : array, optional
        The variance of each ratio, and of each response by origin and column. Give these where
        the weights of `fit` aren't the inverse variances.
    covariance : array, optional
        For each column, the covariance of its responses, for generalized least squares.

    Returns
    -------
    statsmodels results, or None if there is no pair
    """
    rows, cols = np.nonzero(fit.regular)
    if len(rows) == 0:
        return None
    present, slope = np.unique(cols, return_inverse=True)
    x = fit.x[rows, cols]
    index = None if width is None else rows * width + cols + first
    y = pd.Series(fit.response[rows, cols], index, name=response)
    design = np.zeros((len(rows), len(present)))
    design[np.arange(len(rows)), slope] = x
    exog = pd.DataFrame(design, y.index, [str(fit.names[k]) for k in present])

    with np.errstate(all="ignore"), ignoring(ModelWarning):
        if ratio_variance is None:
            ratio_variance = fit.ratio_variance(variance)
        if cell_variance is None:
            cell_variance = fit.unit_variance * variance
        precision = 1 / fit.unit_variance[rows, cols]
        weights, unweighable = _column_weights(
            x, y.to_numpy(), precision, slope, ratio_variance[present]
        )
        if covariance is None:
            model = linear_model.WLS(y, exog, weights, hasconst=False)
        else:
            related = (cols[:, None] == cols) * covariance[cols[:, None], rows[:, None], rows]
            # A column whose responses don't vary has a singular covariance, and needs only weights.
            singular = unweighable[slope] | ~(variance[cols] > 0)
            sigma = np.where(singular[:, None] | singular, np.diag(1 / weights), related)
            model = linear_model.GLS(y, exog, sigma, hasconst=False)
        fitted = model.fit(method="qr")

    # No weight stands for a variance that is zero or unknown, so such a slope reports it as it is.
    replaced = unweighable[:, None] | unweighable
    errors = np.where(replaced, np.diag(ratio_variance[present]), fitted.normalized_cov_params)
    results = ColumnResults(
        model,
        np.asarray(fitted.params),
        errors,
        cov_type=_FIXED_SCALE,
        use_t=True,
        column_variance=variance[present],
        row_variance=cell_variance[rows, cols],
        power=fit.power,
    )
    return RegressionResultsWrapper(results)


def _column_weights(
    x: Array, y: Array, precision: Array, slope: Array, slope_variance: Array
) -> tuple[Array, Array]:
    """Scale each column's precisions so that least squares at scale 1 gives its slope's variance.

    That divides them by the column's variance, wherever they are the inverse variances within it.
    `slope` is the column of each row. The second result marks the columns whose variance is
    unknown or too near zero for that. They get the largest safe weights, and keep their slopes.
    """
    information = np.bincount(slope, precision * x**2)
    mean_square = np.bincount(slope, precision * y**2) / information
    # A column of zeros has no size of its own, so it borrows one from the largest.
    smallest = _LEAST_RELATIVE_ERROR**2 * (mean_square.max() or 1.0)
    least = _LEAST_RELATIVE_ERROR**2 * np.maximum(mean_square, smallest)
    unweighable = ~(slope_variance > least)
    column_variance = information * np.where(unweighable, least, slope_variance)
    return precision / column_variance[slope], unweighable


def of_level(y: pd.Series, expected: Array, weights: Array | None = None) -> Any:
    """Fit amounts to expected ones by quasi-Poisson, so exp(Intercept) is actual over expected."""
    weights = np.ones(len(y)) if weights is None else weights
    amounts = y.to_numpy()
    level = weights @ amounts / (weights @ expected)
    if not level > 0:
        raise ModelError("No amount is expected in any cell, so there is no regression to show.")
    means = level * expected
    df = len(y) - 1
    scale = weights @ ((amounts - means) ** 2 / means) / df if df else np.nan
    exog = pd.DataFrame({"Intercept": 1.0}, y.index)
    return of_quasi_poisson(y, exog, np.log(expected), np.log([level]), scale, weights)


def of_quasi_poisson(
    y: Array | pd.Series,
    exog: pd.DataFrame,
    offset: Array,
    start: Array,
    scale: float,
    weights: Array | None = None,
) -> Any:
    """Take one step of statsmodels' quasi-Poisson fit at a given scale, from a solution of ours."""
    family = statsmodels_family(np.asarray(y), 1.0)
    with np.errstate(all="ignore"), ignoring(ModelWarning):
        model = generalized_linear_model.GLM(y, exog, family, offset, var_weights=weights)
        # statsmodels divides the deviance by the scale, which must then be positive.
        fitted = model.fit(start_params=start, scale=scale if scale > 0 else 1.0, maxiter=1)
    solved = BasisFit(fitted, np.eye(len(start)))
    return GLMResultsWrapper(QuasiLikelihoodResults(model, solved, scale))
