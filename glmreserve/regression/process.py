"""Random amounts with a given mean and variance ``dispersion * abs(mean)**power``."""

import threading
from functools import cache

import numpy as np

from glmreserve._lazy import special
from glmreserve._types import Array

_TABLE_SIZE = 2**14  # of quantiles, which reach four standard deviations of the normal
_HUGE_RATE = 1e15  # numpy refuses far larger Poisson rates, whose noise is lost in rounding anyway
_FEWEST_CLAIMS = 1e-5  # expected in a cell, so that a mean of zero doesn't give 0 / 0
_MOST_CLAIMS = 1e12  # likewise for a variance of zero
_ZERO_EIGENVALUE = 1e-12  # a smaller one is rounding, in a matrix with entries near 1
_RESIDUALS_PER_SET = 3  # fewer joint residuals are too few to take a shape from
_BLOCK = 500  # columns of a covariance that are held at once, to bound memory
_INVERTING = threading.Lock()


def own_law(power: float) -> str:
    """Name the distribution that belongs to a variance power."""
    if power == 0:
        return "normal"
    if power == 1:
        return "poisson"
    if 1 < power < 2:
        return "tweedie"
    return "gamma"


def _poisson(rng: np.random.Generator, rate: Array) -> Array:
    """Draw Poisson counts. A rate that is NaN or huge is returned as it is."""
    usual = rate < _HUGE_RATE
    if usual.all():
        return rng.poisson(rate)
    return np.where(usual, rng.poisson(np.where(usual, rate, 0)), rate)


def draw(
    rng: np.random.Generator, law: str | None, mean: Array, dispersion: Array | float, power: float
) -> Array:
    """Draw one amount per mean. A negative mean is drawn on its size, and keeps its sign."""
    if law is None or not np.any(dispersion):
        return mean
    size = np.abs(mean)
    if law == "normal":
        sd = np.where(size == 0, 0.0, np.sqrt(dispersion * size**power))
        return mean + sd * rng.standard_normal(mean.shape)

    # The variance over the mean is the gamma distribution's scale, and the Poisson's step.
    step = dispersion
    if power != 1:
        step = np.where(size == 0, 1.0, dispersion * size ** (power - 1))
    if not np.all(step):
        is_certain = step == 0
        amounts = draw(rng, law, mean, np.where(is_certain, 1.0, step), 1.0)
        return np.where(is_certain, mean, amounts)

    size /= step
    if law == "gamma":
        amounts = rng.standard_gamma(size, out=size)
    elif law == "poisson":
        amounts = _poisson(rng, size).astype(float)
    else:
        claims = _poisson(rng, size / (2 - power))
        amounts = (power - 1) * rng.standard_gamma(claims * ((2 - power) / (power - 1)))
    amounts *= step
    return np.copysign(amounts, mean, out=amounts)


def resample(rng: np.random.Generator, pool: Array, shape: tuple[int, ...]) -> Array:
    """Draw from `pool` with replacement."""
    kind = np.uint16 if len(pool) < 2**16 else np.int64  # short integers are drawn faster
    return pool.take(rng.integers(len(pool), size=shape, dtype=kind), mode="clip")


def shock_factors(rng: np.random.Generator, loadings: Array, count: int) -> Array:
    """Draw lognormal factors of mean 1, cell by replicate, from independent normal shocks."""
    shifts = loadings @ rng.standard_normal((loadings.shape[1], count))
    return np.exp(shifts - (loadings**2).sum(axis=1, keepdims=True) / 2)


def student_quantiles(df: Array | float, q: Array) -> Array:
    """Find quantiles of Student's t distribution. It is safe to call from any thread."""
    with _INVERTING:  # old scipy keeps its search in static memory, and two at once never end
        return special.stdtrit(df, q)


@cache
def _quantile_table(df: float) -> Array:
    """Tabulate evenly spaced quantiles of Student's t, or of the normal for an infinite `df`."""
    q = (np.arange(_TABLE_SIZE) + 0.5) / _TABLE_SIZE
    if df < np.inf:
        return student_quantiles(df, q)
    return special.ndtri(q)


def tabled(rng: np.random.Generator, shape: tuple[int, ...], df: float = np.inf) -> Array:
    """Draw normal or Student's t values from a table, which is several times as fast."""
    return resample(rng, _quantile_table(df), shape)


def sometimes_zero(rng: np.random.Generator, mean: Array, variance: Array) -> Array:
    """Draw gamma amounts that are zero as often as Tweedie's of power 1.5, which are slower."""
    claims = np.clip(2 * mean**2 / variance, _FEWEST_CLAIMS, _MOST_CLAIMS)
    chance = -np.expm1(-claims)  # that the amount isn't zero
    # Wilson and Hilferty's cube of a normal, which is close since the shape is at least 1.
    root_variance = (chance * (1 + 2 / claims) - 1) / 9
    roots = np.maximum(1 - root_variance + np.sqrt(root_variance) * tabled(rng, mean.shape), 0.0)
    roots *= rng.random(mean.shape, dtype=np.float32) < chance
    mean_cube = chance * (1 - root_variance * root_variance * root_variance)
    return roots * roots * roots * mean / mean_cube


def symmetric_power(matrix: Array, power: float) -> Array:
    """Raise symmetric matrices to a power, leaving out the directions in which they are zero."""
    values, vectors = np.linalg.eigh(matrix)
    positive = values > _ZERO_EIGENVALUE
    powers = np.where(positive, values, 1.0) ** power * positive
    return vectors * powers[..., None, :] @ vectors.swapaxes(-1, -2)


class JointResiduals:
    """Several sets of residuals on the same cells, drawn so that they keep their dependence.

    Each column keeps its own correlations, since its variances are its own too: pooled ones would
    understate how far two triangles' errors cancel.
    """

    def __init__(self, residuals: Array) -> None:
        """Take standardised residuals, set by origin by column, with NaN where there is none."""
        self._pool = _uncorrelated_pool(residuals)
        self.correlations = _correlations_by_column(residuals)
        self._roots = symmetric_power(self.correlations, 0.5)

    def draw(self, rng: np.random.Generator, rows: int, count: int) -> Array:
        """Draw residuals, set by origin by column by replicate."""
        sets, pool_size = self._pool.shape
        columns = len(self._roots)
        picks = rng.integers(pool_size, size=(rows, columns, count))
        # Each column has a copy of the pool with its own correlations, after that of the last.
        pools = np.moveaxis(self._roots @ self._pool, 0, 1).reshape(sets, -1)
        starts = pool_size * np.arange(columns)[:, None]
        return pools.take(picks + starts, axis=1)


def _uncorrelated_pool(residuals: Array) -> Array:
    """Pool the cells that have all their residuals, with mean 0, variance 1 and no correlation."""
    sets = len(residuals)
    known = np.isfinite(residuals)
    has_residuals = known.any(axis=(1, 2))
    complete = known[has_residuals].all(axis=0) & has_residuals.any()
    pool = np.nan_to_num(residuals[:, complete])
    if pool.shape[1] < _RESIDUALS_PER_SET * sets:
        pool = 2.0 * np.indices([2] * sets).reshape(sets, -1) - 1  # every combination of signs
    pool = pool - pool.mean(axis=1, keepdims=True)
    return symmetric_power(pool @ pool.T / pool.shape[1], -0.5) @ pool


def _correlations_by_column(residuals: Array) -> Array:
    """Correlate the sets in each column. A column with too few residuals is like the one before."""
    sets, _, columns = residuals.shape
    correlations = np.empty((columns, sets, sets))
    latest = np.eye(sets)
    for j in range(columns):
        column = residuals[:, :, j]
        present = np.isfinite(column).any(axis=1)
        complete = column[present][:, np.isfinite(column[present]).all(axis=0)]
        if complete.shape[1] > 1:
            units = complete / np.maximum(np.linalg.norm(complete, axis=1, keepdims=True), 1e-300)
            latest = np.eye(sets)
            latest[np.ix_(present, present)] = units @ units.T
        correlations[j] = latest
    return correlations


def lognormal_variances(amounts: Array, loadings: Array) -> Array:
    """Find the variance of each row's sum of lognormal amounts.

    `amounts` are their means, and `loadings` are those of their logarithms on shared normal errors.
    """
    cells = np.flatnonzero(amounts.any(axis=0))
    variances = np.zeros(len(amounts))
    for block in np.array_split(cells, 1 + len(cells) // _BLOCK):
        covariance = np.expm1(loadings[cells] @ loadings[block].T)
        variances += ((amounts[:, cells] @ covariance) * amounts[:, block]).sum(axis=1)
    return variances
