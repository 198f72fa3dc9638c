"""The statsmodels results of each regression, made to agree with our own figures.

They are built on first use. A statistic that would mislead, such as the AIC of a
quasi-likelihood or anything that rests on a pooled scale, is NaN.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families, generalized_linear_model
from statsmodels.regression import linear_model
from statsmodels.regression._prediction import PredictionResults
from statsmodels.tools.sm_exceptions import ModelWarning

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.regression.families import in_support, unit_deviance
from glmreserve.regression.problem import Problem
from glmreserve.triangle.stack import Stack
from glmreserve.warn import ignoring

_LIKELIHOOD = ("llf", "llnull", "aic", "bic", "bic_llf", "bic_deviance")
_POOLED = (*_LIKELIHOOD, "scale", "mse_resid", "fvalue", "f_pvalue")


class Quasi(families.Tweedie):
    """Lets statsmodels solve the quasi-likelihood equations on cells outside the support."""

    def _resid_dev(self, endog: Array, mu: Array) -> Array:
        return unit_deviance(endog, mu, self.var_power)

    def loglike_obs(self, endog: Array, *args: Any, **kwargs: Any) -> Array:
        """No likelihood exists for such data."""
        return np.full(len(endog), np.nan)


def statsmodels_family(y: Array, power: float) -> Any:
    """The usual statsmodels family where it accepts the data."""
    link = families.links.Log()
    if not in_support(y, power).all():
        return Quasi(link, var_power=power)
    usual = {0.0: families.Gaussian, 1.0: families.Poisson, 2.0: families.Gamma}.get(power)
    return usual(link) if usual else families.Tweedie(link, var_power=power)


def _set(results: Any, **values: Any) -> None:
    """Put figures in place of those that statsmodels would work out."""
    inner = results._results
    inner._cache = {**getattr(inner, "_cache", {}), **values}


def _blank(results: Any, names: Sequence[str]) -> None:
    _set(results, **dict.fromkeys(names, np.nan))


@dataclass(frozen=True, eq=False)
class _OnCells:
    """A method of the results that also takes rows of the long table, offset and all."""

    results: Any
    name: str
    problem: Problem
    on_basis: Any  #: the same fit, on columns whose covariance keeps its precision

    def _rows(self, frame: pd.DataFrame) -> Array:
        table = self.problem.table
        keys = ["origin", "dev"] + ["segment"] * isinstance(self.problem.grid, Stack)
        if not set(keys) <= set(frame):
            raise ModelError(
                f"{self.name} is the whole book's, so give it rows of the book's cells."
            )
        rows = pd.MultiIndex.from_frame(table[keys]).get_indexer(
            pd.MultiIndex.from_frame(frame[keys])
        )
        ours = table.iloc[rows].set_axis(frame.index)
        inputs = [
            x
            for x in ours
            if x in frame and any(x in code for t in self.problem.terms for code in t)
        ]
        changed = [x for x in inputs if not (frame[x].eq(ours[x]) | ours[x].isna()).all()]
        if (rows < 0).any() or changed:
            raise ModelError(
                f"{self.name} takes rows of fit.cells as they are, and these differ in "
                f"{listed(changed or keys)}. For other cells or covariates, use fit.update."
            )
        return rows

    def __call__(self, exog: Any = None, *args: Any, **options: Any) -> Any:
        method, problem = getattr(type(self.results), self.name), self.problem
        if not _is_cells(exog):
            return method(self.results, exog, *args, **options)
        rows = self._rows(exog)
        if isinstance(self.results, generalized_linear_model.GLMResults):
            options.setdefault("offset", np.where(problem.zero, -np.inf, problem.offset)[rows])
        elif self.name == "get_prediction":
            options.setdefault("weights", problem.weights[rows])
        with np.errstate(all="ignore"):
            matrix = pd.DataFrame(problem.basis[rows], exog.index)
            found = getattr(self.on_basis, self.name)(matrix, *args, **options)
            if isinstance(self.results, generalized_linear_model.GLMResults):
                return found
            # Least squares was given the logarithms less the offset.
            if self.name == "predict":
                return found + problem.offset[rows]
            found.predicted = found.predicted + problem.offset[rows]
            return found


@dataclass(frozen=True, eq=False)
class _NotOnCells:
    """`predict`, for a regression whose rows aren't those of the long table."""

    results: Any

    def __call__(self, exog: object = None, *args: Any, **options: Any) -> Any:
        _refuse_cells(exog)
        return type(self.results).predict(self.results, exog, *args, **options)


def _is_cells(exog: object) -> bool:
    return isinstance(exog, pd.DataFrame) and {"origin", "dev", "observed"} <= set(exog)


def _refuse_cells(exog: object) -> None:
    if _is_cells(exog):
        raise ModelError(
            "This regression has no formula, so it can't predict rows of the long table. Use "
            "fit.predict(), or give rows like those of regression.model.exog."
        )


def without_formula(results: Any) -> Any:
    """Results that say plainly that they can't predict the long table."""
    results._results.predict = _NotOnCells(results._results)
    return results


def _in_formula_terms(
    fitted: Any, model: Any, problem: Problem, scale: float, fixed: bool = False
) -> Any:
    """Results on the well-conditioned basis, as those of a `model` on the formula's own columns."""
    change = problem.change
    model.df_model, model.df_resid = fitted.model.df_model, fitted.model.df_resid
    params = change @ np.asarray(fitted.params)
    covariance = change @ np.asarray(fitted.normalized_cov_params) @ change.T
    if isinstance(model, generalized_linear_model.GLM):
        for name in ("mu", "weights", "scale", "scaletype", "_offset_exposure", "n_trials"):
            setattr(model, name, getattr(fitted.model, name))
        inner = generalized_linear_model.GLMResults(model, params, covariance, scale)
        inner.use_t = not fixed
        inner.method, inner.converged = fitted.method, fitted.converged
        inner.fit_history, inner.mle_settings = fitted.fit_history, fitted.mle_settings
        results = generalized_linear_model.GLMResultsWrapper(inner)
        _set(results, mu=np.asarray(fitted.mu))
    else:
        model.rank, model.normalized_cov_params = len(params), covariance
        model.pinv_wexog = change @ fitted.model.pinv_wexog
        kind = (
            linear_model.OLSResults
            if isinstance(model, linear_model.OLS)
            else linear_model.RegressionResults
        )
        inner = kind(model, params, covariance)
        results = linear_model.RegressionResultsWrapper(inner)
        _set(
            results,
            **{x: np.asarray(getattr(fitted, x)) for x in ("fittedvalues", "resid", "wresid")},
        )
    for name in ("predict", "get_prediction"):
        setattr(inner, name, _OnCells(inner, name, problem, fitted))
    return results


def of_glm(problem: Problem, coef: Array, power: float, scale: float, quasi: bool) -> Any:
    """Statsmodels' own fit, which starts from our coefficients."""
    used, exog = problem.used, problem.exog()
    y, family = (
        pd.Series(problem.y, exog.index, name="incremental"),
        statsmodels_family(problem.y, power),
    )
    with np.errstate(all="ignore"), ignoring(ModelWarning):
        # It takes an exact fit, or tiny amounts, for perfect separation.
        on_basis, model = (
            generalized_linear_model.GLM(
                y, x, family, offset=problem.offset[used], var_weights=problem.weights[used]
            )
            for x in (problem.basis[used], exog)
        )
        fitted = on_basis.fit(
            start_params=coef,
            scale=scale if scale > 0 else 1.0,
            tol_criterion="params",
            atol=1e-8,
            rtol=1e-8,
            maxiter=3,
        )
        fitted._results.scale = scale
        results = _in_formula_terms(fitted, model, problem, scale, power == 1 and not quasi)
    if quasi or problem.set_aside:
        _blank(results, _LIKELIHOOD)
    return results


def of_logarithms(problem: Problem) -> Any:
    """Least squares for the logarithms of the increments, less the offset."""
    used, exog = problem.used, problem.exog()
    y = pd.Series(np.log(problem.y) - problem.offset[used], exog.index, name="log increment")
    weights, basis = problem.weights[used], problem.basis[used]
    with np.errstate(all="ignore"):
        on_basis, model = (
            linear_model.OLS(y, x) if (weights == 1).all() else linear_model.WLS(y, x, weights)
            for x in (basis, exog)
        )
        return _in_formula_terms(on_basis.fit(), model, problem, np.nan)


def with_added_rows(exog: pd.DataFrame, response: Array, precision: Array, spreads: Array) -> Any:
    """Weighted least squares with a row "0 = effect" for each of the last columns, at scale 1."""
    first = exog.shape[1] - len(spreads)
    added = pd.DataFrame(np.eye(exog.shape[1])[first:], exog.columns[first:], exog.columns)
    design = pd.concat([exog, added]) if len(added) else exog
    y = pd.Series(np.append(response, 0 * spreads), design.index, name="working response")
    model = linear_model.WLS(y, design, np.append(precision, spreads**-2), hasconst=False)
    # Columns of one length keep the precision that weights of very different sizes would lose.
    with np.errstate(all="ignore"):
        sizes = np.linalg.norm(model.wexog, axis=0)
        model.pinv_wexog = np.linalg.pinv(model.wexog / sizes) / sizes[:, None]
    model.normalized_cov_params = model.pinv_wexog @ model.pinv_wexog.T
    model.rank, model.wexog_singular_values = (
        len(sizes),
        np.linalg.svd(model.wexog / sizes, compute_uv=False),
    )
    results = model.fit(cov_type="fixed scale")
    _blank(results, (*_LIKELIHOOD, "rsquared", "rsquared_adj", "fvalue", "f_pvalue"))
    _set(results, scale=1.0)
    return results


def of_random_terms(problem: Problem, response: Array, precision: Array, scale: float) -> Any:
    """The regression of the working `response` that a fit with random terms ends in."""
    spreads = np.asarray(problem.spread)[problem.penalised] * np.sqrt(scale)
    results = with_added_rows(problem.exog(), response, precision, spreads)
    scaled = replace(problem, design=problem.columns, weights=problem.weights / scale)
    for name in ("predict", "get_prediction"):
        setattr(results._results, name, _OnCells(results._results, name, scaled, results))
    results._results.df_resid, results._results.use_t = problem.df, True
    return results


@dataclass(frozen=True, eq=False)
class _ByColumn:
    """Prediction intervals in which each column has its own variance."""

    results: Any
    variance: Array
    power: float

    def __call__(self, exog: object = None, weights: Array | None = None, **_: Any) -> Any:
        _refuse_cells(exog)
        model = self.results.model
        x = model.exog if exog is None else np.atleast_2d(np.asarray(exog, dtype=float))
        if x.shape[1] != len(self.variance):
            raise ModelError(
                f"Give a column for each of {listed(model.exog_names)}, or use fit.predict()."
            )
        if exog is None:
            process = (x != 0) @ self.variance / model.weights
        else:
            process = np.where(x == 0, 0.0, np.abs(x) ** self.power) @ self.variance
        parameter = x**2 @ np.diag(self.results.cov_params_default)
        return PredictionResults(
            x @ self.results.params,
            parameter,
            process / (1.0 if weights is None else weights),
            df=self.results.df_resid,
            dist="t",
            row_labels=getattr(exog, "index", None) if isinstance(exog, pd.DataFrame) else None,
        )


def by_column(results: Any, variance: Array, ratio_variance: Array, power: float) -> Any:
    """Results that show each column's own errors, and nothing that rests on a pooled scale."""
    inner = results._results
    inner.cov_params_default = np.diag(ratio_variance)
    inner.get_prediction = _ByColumn(inner, variance, power)
    _blank(results, _POOLED)
    with np.errstate(all="ignore"):
        _set(results, resid_pearson=inner.wresid / np.sqrt((inner.model.exog != 0) @ variance))
    return without_formula(results)


def of_ratios(x: Array, y: Array, precision: Array, names: Sequence[str]) -> Any:
    """One weighted regression through the origin, with a slope for each column that has pairs."""
    rows, cols = np.nonzero(x)
    present, place = np.unique(cols, return_inverse=True)
    design = np.zeros((len(rows), len(present)))
    design[np.arange(len(rows)), place] = x[rows, cols]
    exog = pd.DataFrame(design, columns=[names[k] for k in present])
    model = linear_model.WLS(y[rows, cols], exog, precision[rows, cols], hasconst=False)
    return model.fit(method="qr")


def of_offsets(
    y: Array, expected: Array, weights: Array | None = None, *, intercept: bool = True
) -> Any:
    """The quasi-Poisson fit of amounts to expected ones, with a free level or with none."""
    weights = np.ones(len(y)) if weights is None else weights
    level = weights @ y / (weights @ expected) if intercept else 1.0
    if len(y) == 0 or not level > 0:
        raise ModelError("No amount is expected in any cell, so there is no regression to show.")
    # statsmodels needs a column, and one of zeros estimates nothing.
    exog = pd.DataFrame({"Intercept": np.full(len(y), float(intercept))})
    results = of_quasi_poisson(
        y, exog, np.log(expected), np.log(np.atleast_1d(level)), 1.0, weights
    )
    df = len(y) - intercept
    results._results.scale = results.pearson_chi2 / df if df else np.nan
    return results


def of_quasi_poisson(
    y: Array,
    exog: pd.DataFrame,
    offset: Array,
    start: Array,
    scale: float,
    weights: Array | None = None,
) -> Any:
    """One step of statsmodels' fit, from a solution of ours."""
    with np.errstate(all="ignore"), ignoring(ModelWarning):
        family = statsmodels_family(y, 1.0)
        model = generalized_linear_model.GLM(y, exog, family, offset, var_weights=weights)
        results = model.fit(start_params=start, scale=scale if scale > 0 else 1.0, maxiter=1)
    _blank(results, _LIKELIHOOD)
    return without_formula(results)
