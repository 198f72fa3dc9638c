"""What every method returns: a `Forecast`, and the moments that are read from it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve._types import Array
from glmreserve.errors import ModelError, ReservingWarning
from glmreserve.forecast.moments import Moments
from glmreserve.notes import say
from glmreserve.triangle.grid import Grid

_ROUNDING = 1e-6  # by which a matrix of correlations may miss being symmetric, or positive


@dataclass(frozen=True, eq=False)
class Forecast:
    """What a `Method` returns. Arrays have one entry for each row of the long table, in its order.

    A Series or a DataFrame is put back in that order by its index, so don't reset that. Where
    `gradient` and `covariance` are DataFrames, their parameters are matched by name.

    Parameters
    ----------
    mean : array
        The expected increments. Those of the future cells must be finite. Past ones give residuals,
        and may be NaN.
    variance : float or array, optional
        The process variance of each increment, or one for all. For cells that aren't independent,
        give the covariance matrix of the future rows. Without it, the results have no errors.
    gradient : array, optional
        Row by parameter: the derivatives of the means.
    covariance : array, optional
        Of the estimated parameters. Without a `gradient`, that of the future rows' means.
    df : float or array, optional
        The degrees of freedom of the estimated variance, which widen the intervals of single cells
        as Student's t does. Without them, the variance counts as known there.
    params : Series or dict, optional
        The estimates, by name.
    regression : object, optional
        For ``fit.regression``, such as the results from statsmodels.
    notes : sequence of str or ReservingWarning, optional
        Text is shown in the summary. A warning, such as ``gr.DataWarning("...")``, is issued too.
    """

    mean: ArrayLike
    variance: ArrayLike | None = None
    _: KW_ONLY
    gradient: ArrayLike | None = None
    covariance: ArrayLike | None = None
    df: ArrayLike | None = None
    params: pd.Series | Mapping[str, float] | None = None
    regression: Any = None
    notes: Sequence[str | ReservingWarning] = ()


def _same_labels(a: pd.Index, b: pd.Index) -> bool:
    return len(a) == len(b) and a.is_unique and set(a) == set(b)


def as_array(name: str, values: Any, *shapes: tuple[int, ...], square: bool = False) -> Array:
    """Copy a field of a forecast in the order of the long table, and refuse any other shape.

    A table that was sorted or merged may have lost that order. A `square` has it on both axes.
    """
    if isinstance(values, pd.Series | pd.DataFrame) and values.index.dtype.kind == "i":
        values = values.sort_index()
        is_table = isinstance(values, pd.DataFrame)
        if square and is_table and _same_labels(values.index, values.columns):
            values = values[values.index]
    array = np.array(values, dtype=float)
    if array.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise ModelError(f"The forecast's {name} has shape {array.shape}, and must have {wanted}.")
    return array


def _root(name: str, covariance: Array) -> Array:
    """Give a matrix that, times its transpose, is a covariance matrix. Refuse any that isn't."""
    sizes = np.sqrt(np.abs(covariance.diagonal()))
    divisors = np.where(sizes == 0, 1.0, sizes)
    correlation = covariance / np.outer(divisors, divisors)
    if np.isfinite(correlation).all() and np.allclose(correlation, correlation.T, atol=_ROUNDING):
        values, vectors = np.linalg.eigh(correlation)
        if values.min(initial=0.0) > -_ROUNDING:
            return sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    raise ModelError(
        f"The forecast's {name} is no covariance matrix: it must be finite and symmetric, with no "
        "negative eigenvalue."
    )


def _process(forecast: Forecast, grid: Grid) -> tuple[Array, Array]:
    """Give each row's process variance, and the root of that of the future cells."""
    future = grid.future.ravel()
    count = int(future.sum())
    unknown = np.full(len(future), np.nan)
    if forecast.variance is None:
        return unknown, unknown[future]
    given = forecast.variance
    if np.ndim(given) == 0:
        given = np.full(len(future), given)
    variance = as_array("variance", given, future.shape, (count, count), square=True)
    if variance.ndim == 2:
        return unknown, _root("variance", variance)
    is_wrong = future & ~(variance >= 0)
    if is_wrong.any():
        message = [say("The variance is negative or missing in {}.", grid.name_cells(is_wrong))]
        if grid.exposure is None:
            message.append(say("If the method needs an exposure, the triangle has none."))
        raise ModelError(*message)
    return variance, np.sqrt(variance[future])


def _matched_covariance(forecast: Forecast) -> Array:
    """Put the covariance of the parameters in the order of the gradient, where both name them."""
    gradient = forecast.gradient
    covariance = forecast.covariance
    if isinstance(gradient, pd.DataFrame) and isinstance(covariance, pd.DataFrame):
        names = gradient.columns
        if all(_same_labels(names, labels) for labels in covariance.axes):
            covariance = covariance.loc[names, names]
    return np.asarray(covariance)


def _loadings(forecast: Forecast, future: Array) -> Array:
    """Give each row a vector, such that inner products are the covariances of the means."""
    if forecast.covariance is None:
        return np.zeros((len(future), 0))
    if forecast.gradient is not None:
        covariance = _matched_covariance(forecast)
        count = len(covariance)
        root = _root("covariance", as_array("covariance", covariance, (count, count)))
        return as_array("gradient", forecast.gradient, (len(future), count)) @ root
    count = int(future.sum())
    covariance = as_array("covariance", forecast.covariance, (count, count), square=True)
    loadings = np.zeros((len(future), count))
    loadings[future] = _root("covariance", covariance)
    return loadings


def moments_of(forecast: Forecast, grid: Grid) -> Moments:
    """Read the variance, the gradient and the covariance of a forecast, and refuse wrong ones."""
    future = grid.future.ravel()
    variance, noise = _process(forecast, grid)
    loadings = _loadings(forecast, future)
    if not np.isfinite(loadings[future]).all():
        raise ModelError("The gradient must be finite in every future row.")
    return Moments(future, variance, noise, loadings)
