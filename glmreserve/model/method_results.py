"""Results from the moments that an author's own method gives."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.regression.diagnosis.residuals import Residuals, freedom
from glmreserve.regression.identify import column_basis
from glmreserve.regression.process import draw
from glmreserve.results.base import Results
from glmreserve.triangle.grid import Grid
from glmreserve.warn import assumption_warning, note_of

if TYPE_CHECKING:
    from glmreserve.model.method import Forecast, Method


def _same_labels(a: pd.Index, b: pd.Index) -> bool:
    return len(a) == len(b) and a.is_unique and set(a) == set(b)


def _misfit_notes(grid: Grid, mean: Array) -> list[str]:
    """Warn of past means that are far worse than each column's average, as a slip makes them."""
    both = np.isfinite(grid.incremental + mean)
    actual, count = np.where(both, grid.incremental, 0.0), both.sum(axis=0)
    level = actual.sum(axis=0) / np.maximum(count, 1)
    plain, own = (np.abs(actual - x)[both].sum() for x in (level, mean))
    if count.max(initial=0) < 3 or own <= max(2 * plain, 0.5 * np.abs(actual).sum()):
        return []
    return [
        assumption_warning(
            "The method's means miss the past increments by far more than each column's average "
            "does. Check that they are increments, and in the order of the long table."
        )
    ]


def _array(name: str, values: ArrayLike, *shapes: tuple[int, ...], square: bool = False) -> Array:
    """A copy in the order of the long table, which a sorted or merged table may have lost."""
    if isinstance(values, pd.Series | pd.DataFrame) and values.index.dtype.kind == "i":
        values = values.sort_index()
        if (
            isinstance(values, pd.DataFrame)
            and square
            and _same_labels(values.index, values.columns)
        ):
            values = values[values.index]
    array = np.array(values, dtype=float)
    if array.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise ModelError(f"The forecast's {name} has shape {array.shape}, and must have {wanted}.")
    return array


def _root(name: str, covariance: Array) -> Array:
    """Times its transpose, the matrix."""
    sizes = np.sqrt(np.abs(covariance.diagonal()))
    unit = covariance / np.outer(sizes + (sizes == 0), sizes + (sizes == 0))
    if np.isfinite(unit).all() and np.allclose(unit, unit.T, atol=1e-6):
        values, vectors = np.linalg.eigh(unit)
        if values.min(initial=0.0) > -1e-6:
            return sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    raise ModelError(
        f"The forecast's {name} is no covariance matrix: it must be finite and symmetric, with no "
        "negative eigenvalue."
    )


class _Moments(Simulator):
    biased = False

    def __init__(self, fit: "MethodResults") -> None:
        self._fit, self.names, self.size = fit, [], len(fit._mean)
        law = "gamma" if fit._noise.ndim == 1 else "normal"
        self.description = f"the method's own two moments: normal means, {law} process"

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        fit = self._fit
        means = fit._mean[:, None] + fit._doubt @ rng.standard_normal((fit._doubt.shape[1], count))
        if fit._noise.ndim == 2:
            noise = fit._noise @ rng.standard_normal((fit._noise.shape[1], count))
        else:
            centre, spread = np.tile(fit._mean[:, None], count), fit._noise[:, None]
            skewed = np.abs(centre) > 0.1 * spread  # a gamma law can't have a mean of nothing
            gamma = draw(
                rng, "gamma", centre, spread**2 / np.where(skewed, np.abs(centre), np.inf), 1.0
            )
            noise = np.where(skewed, gamma - centre, spread * rng.standard_normal(centre.shape))
        return Draws(means, means + noise, np.empty((0, count)))


class MethodResults(Results):
    """Results of a `Method`."""

    _model: "Method"
    _no_error = "the method gives none"

    def __init__(self, model: "Method", grid: Grid, found: "Forecast") -> None:
        future, self._title = grid.future.ravel(), type(model).__name__
        rows, ahead = (len(future),), (int(future.sum()),) * 2
        notes = [x if isinstance(x, str) else note_of(x) for x in found.notes]
        self._regression, self._params = (
            found.regression,
            pd.Series(found.params, dtype=float, copy=True),
        )
        #: The past cells' variances, and the future cells' standard deviations or their root.
        self._past, self._noise = np.full(rows, np.nan), np.full(ahead[:1], np.nan)
        if found.variance is not None:
            variance = _array("variance", found.variance, rows, ahead, square=True)
            if variance.ndim == 2:
                self._noise = _root("variance", variance)
            elif (bad := future & ~(variance >= 0)).any():
                raise ModelError(
                    f"The variance is negative or missing in {grid.name_cells(bad)}."
                    + " If the method needs an exposure, the triangle has none."
                    * (grid.exposure is None)
                )
            else:
                self._past, self._noise = variance, np.sqrt(variance[future])
        self._loadings = self._parameter_loadings(found, future)
        self._doubt = self._loadings[future]
        if found.variance is not None and found.covariance is None:
            text = "The method gives no covariance, so its error leaves out that of estimation."
            notes.append(assumption_warning(text))
        if not np.isfinite(self._doubt).all():
            raise ModelError("The gradient must be finite in every future row.")
        df = _array("df", np.inf if found.df is None else found.df, (), rows)
        self._df = df.reshape(grid.shape) if df.ndim else float(df)
        mean = _array("mean", found.mean, rows).reshape(grid.shape)
        super().__init__(model, grid, mean, [*notes, *_misfit_notes(grid, mean)])

    @staticmethod
    def _parameter_loadings(found: "Forecast", future: Array) -> Array:
        """Rows whose inner products are the covariances of the means."""
        if found.covariance is None:
            return np.zeros((len(future), 0))
        given: Any = found.covariance
        if found.gradient is not None:
            names = found.gradient.columns if isinstance(found.gradient, pd.DataFrame) else None
            if (
                isinstance(given, pd.DataFrame)
                and names is not None
                and all(_same_labels(names, labels) for labels in given.axes)
            ):
                given = given.loc[names, names]
            count = len(given := np.asarray(given))
            root = _root("covariance", _array("covariance", given, (count, count)))
            return _array("gradient", found.gradient, (len(future), count)) @ root
        count = int(future.sum())
        root = _root("covariance", _array("covariance", given, (count, count), square=True))
        loadings = np.zeros((len(future), count))
        loadings[future] = root
        return loadings

    @property
    def regression(self) -> Any:
        """What the method gave as its own, or None."""
        return self._regression

    @property
    def params(self) -> pd.Series:
        """The estimates that the method gave."""
        return self._params.copy()

    def _variances(self, weights: Array) -> tuple[Array, Array]:
        parts = weights * self._noise if self._noise.ndim == 1 else weights @ self._noise
        process = np.where(weights.any(axis=1), (parts**2).sum(axis=1), 0.0)
        return process, ((weights @ self._doubt) ** 2).sum(axis=1) + 0 * process

    def _past_variances(self) -> Array:
        return (self._past + (self._loadings**2).sum(axis=1)).reshape(self._grid.shape)

    def _law(self) -> tuple[str, Array | float]:
        return "normal", self._df

    def _simulator(self) -> Simulator:
        if np.isnan(self._noise).any():
            raise ModelError(f"{self._title} gives no variance, so it can't be simulated.")
        return _Moments(self)

    def _residuals(self) -> dict[str, Residuals]:
        """The influence is that of a regression with the given moments, to first order."""
        actual, fitted = self._grid.incremental.ravel(), self._fitted.ravel()
        known = np.isfinite(self._past).any()
        variance = self._past if known else np.abs(fitted)  # as in the ODP, for want of better
        used = np.isfinite(actual + fitted) & (variance > 0)
        spread, gaps = np.sqrt(variance[used]), (actual - fitted)[used]
        design = np.nan_to_num(self._loadings[used]) / spread[:, None] * known
        basis = column_basis(design)
        leverage, scale = (basis**2).sum(axis=1), 1.0 if known else np.mean((gaps / spread) ** 2)
        moves = -(design @ self._doubt.sum(axis=0)) * gaps / spread / freedom(leverage)
        rows, cols = np.divmod(np.flatnonzero(used), self._grid.shape[1])
        parts = rows, cols, actual[used], fitted[used], spread**2, scale, leverage, basis
        influence = moves if design.any() else moves * np.nan
        return {"": Residuals(*parts, influence.copy, pull=fitted[used] / spread)}

    def _facts(self) -> dict[str, str]:
        return {"Model": repr(self._model)}

    def _working(self) -> dict[str, pd.DataFrame]:
        return {"parameters": self._params.to_frame("estimate")} if len(self._params) else {}
