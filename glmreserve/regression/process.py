"""Random amounts with a given mean and variance ``dispersion * abs(mean)**power``."""

import threading
from functools import cache

import numpy as np

from glmreserve._lazy import special
from glmreserve._types import Array

_TABLE = 2**14
_INVERTING = threading.Lock()


def own_law(power: float) -> str:
    """The law that belongs to a variance power."""
    if 1 < power < 2:
        return "tweedie"
    return {0.0: "normal", 1.0: "poisson"}.get(power, "gamma")


def _poisson(rng: np.random.Generator, rate: Array) -> Array:
    # numpy refuses NaN and huge rates. Past 1e15 the noise is lost in rounding anyway.
    usual = rate < 1e15
    return (
        rng.poisson(rate)
        if usual.all()
        else np.where(usual, rng.poisson(np.where(usual, rate, 0)), rate)
    )


def draw(
    rng: np.random.Generator, law: str | None, mean: Array, dispersion: Array | float, power: float
) -> Array:
    """One amount per mean. A negative mean is drawn on its size, and keeps its sign."""
    if law is None or not np.any(dispersion):
        return mean
    size = np.abs(mean)
    if law == "normal":
        spread = np.where(size == 0, 0.0, np.sqrt(dispersion * size**power))
        return mean + spread * rng.standard_normal(mean.shape)
    # Variance over mean: the gamma law's scale, and the Poisson law's step.
    step = dispersion if power == 1 else np.where(size == 0, 1.0, dispersion * size ** (power - 1))
    if not np.all(step):
        return np.where(step == 0, mean, draw(rng, law, mean, np.where(step == 0, 1.0, step), 1.0))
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
    """Cell by replicate: lognormal factors of mean 1, from independent normal shocks."""
    shifts = loadings @ rng.standard_normal((loadings.shape[1], count))
    return np.exp(shifts - (loadings**2).sum(axis=1, keepdims=True) / 2)


def student_quantiles(df: Array | float, q: Array) -> Array:
    """Of Student's t law, from any thread."""
    with _INVERTING:  # old scipy keeps its search in static memory, and two at once never end
        return special.stdtrit(df, q)


@cache
def _quantiles(df: float) -> Array:
    q = (np.arange(_TABLE) + 0.5) / _TABLE
    return student_quantiles(df, q) if df < np.inf else special.ndtri(q)


def tabled(rng: np.random.Generator, shape: tuple[int, ...], df: float = np.inf) -> Array:
    """Normal or Student's t draws from a table of quantiles, which is several times as fast."""
    return resample(rng, _quantiles(df), shape)


def sometimes_zero(rng: np.random.Generator, mean: Array, variance: Array) -> Array:
    """Gamma amounts that are zero as often as Tweedie's of power 1.5, and quicker to draw."""
    claims = np.clip(2 * mean**2 / variance, 1e-5, 1e12)
    chance = -np.expm1(-claims)
    # Wilson and Hilferty's cube of a normal, which is close since the shape is at least 1.
    ninth = (chance * (1 + 2 / claims) - 1) / 9
    roots = np.maximum(1 - ninth + np.sqrt(ninth) * tabled(rng, mean.shape), 0.0)
    roots *= rng.random(mean.shape, dtype=np.float32) < chance
    return roots * roots * roots * mean / (chance * (1 - ninth * ninth * ninth))


def symmetric_power(matrix: Array, power: float) -> Array:
    """Of symmetric matrices, leaving out the directions in which they are zero."""
    values, vectors = np.linalg.eigh(matrix)
    sizes = np.where(values > 1e-12, values, 1.0) ** power * (values > 1e-12)
    return vectors * sizes[..., None, :] @ vectors.swapaxes(-1, -2)


class JointResiduals:
    """Several sets of residuals on the same cells, drawn so that they keep their dependence.

    Each column keeps its own correlations, since its variances are its own too: pooled ones would
    understate how far two triangles' errors cancel.
    """

    def __init__(self, residuals: Array) -> None:
        """`residuals` are standardised, set by origin by column, and NaN where there is none."""
        count, known = len(residuals), np.isfinite(residuals)
        varied = known.any(axis=(1, 2))
        pool = np.nan_to_num(residuals[:, known[varied].all(axis=0) & varied.any()])
        if pool.shape[1] < 3 * count:  # too few to take a shape from
            pool = 2.0 * np.indices([2] * count).reshape(count, -1) - 1
        pool = pool - pool.mean(axis=1, keepdims=True)
        self._pool = symmetric_power(pool @ pool.T / pool.shape[1], -0.5) @ pool
        self.correlations = np.tile(np.eye(count), (residuals.shape[2], 1, 1))
        for j, own in enumerate(np.moveaxis(residuals, 2, 0)):
            if j:  # a column without residuals is like the one before
                self.correlations[j] = self.correlations[j - 1]
            live = np.isfinite(own).any(axis=1)
            both = own[live][:, np.isfinite(own[live]).all(axis=0)]
            if both.shape[1] > 1:
                units = both / np.maximum(np.linalg.norm(both, axis=1, keepdims=True), 1e-300)
                self.correlations[j] = np.eye(count)
                self.correlations[j][np.ix_(live, live)] = units @ units.T
        self._roots = symmetric_power(self.correlations, 0.5)

    def draw(self, rng: np.random.Generator, rows: int, count: int) -> Array:
        """Set by origin by column by replicate."""
        picks = rng.integers(self._pool.shape[1], size=(rows, len(self._roots), count))
        coloured = np.moveaxis(self._roots @ self._pool, 0, 1).reshape(len(self._pool), -1)
        starts = self._pool.shape[1] * np.arange(len(self._roots))[:, None]
        return coloured.take(picks + starts, axis=1)


def lognormal_variances(amounts: Array, loadings: Array) -> Array:
    """Of each row's sum of lognormal `amounts`, whose logarithms load on shared normal errors."""
    cells, variances = np.flatnonzero(amounts.any(axis=0)), np.zeros(len(amounts))
    for block in np.array_split(cells, 1 + len(cells) // 500):  # never the whole covariance
        covariance = np.expm1(loadings[cells] @ loadings[block].T)
        variances += ((amounts[:, cells] @ covariance) * amounts[:, block]).sum(axis=1)
    return variances
