"""Random amounts with a given mean and variance ``dispersion * abs(mean)**power``."""

from functools import cache

import numpy as np
from scipy import special

from glmreserve._types import Array

_TABLE = 2**14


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


@cache
def _quantiles(df: float) -> Array:
    q = (np.arange(_TABLE) + 0.5) / _TABLE
    return special.stdtrit(df, q) if df < np.inf else special.ndtri(q)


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
