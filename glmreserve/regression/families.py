"""Power-variance families with a log link: Var X = scale * mean**power / weight."""

import numpy as np

from glmreserve._lazy import optimize, special
from glmreserve._types import Array

POWERS = {"odp": 1.0, "poisson": 1.0, "gamma": 2.0, "tweedie": 1.5, "normal": 0.0}


def in_support(y: Array, power: float) -> Array:
    """Amounts that the family's own law can produce."""
    if power == 0:
        return np.ones(y.shape, dtype=bool)
    return y > 0 if power >= 2 else y >= 0


def unit_deviance(y: Array, mu: Array, power: float) -> Array:
    """Twice the quasi-likelihood lost at `mu`.

    Outside the support there is no saturated fit, and the loss is measured from an arbitrary
    level that depends on `y` alone. Differences between models remain exact.
    """

    def quasi(mean: Array) -> Array:
        if power == 1:
            return special.xlogy(y, mean) - mean
        if power == 2:
            return -y / mean - np.log(mean)
        first = np.where(y == 0, 0.0, y * mean ** (1 - power) / (1 - power))
        return first - mean ** (2 - power) / (2 - power)

    with np.errstate(all="ignore"):
        if power == 0:
            return (y - mu) ** 2
        return 2 * (quasi(np.where((y == 0) & (power >= 2), 1.0, np.abs(y))) - quasi(mu))


def tweedie_loglike(y: Array, mu: Array, scale: Array, power: float) -> float:
    """Log-likelihood of the compound Poisson-gamma law, for 1 < power < 2."""
    rate = mu ** (2 - power) / (scale * (2 - power))
    shape, size = (2 - power) / (power - 1), scale * (power - 1) * mu ** (power - 1)
    paid = y > 0
    amount, rates, sizes = y[paid, None], rate[paid, None], size[paid, None]
    # Sum over the number of claims, round its mode. Where that is large, a stride loses nothing.
    mode = amount ** (2 - power) / (scale[paid, None] * (2 - power))
    stride = np.maximum(1.0, np.floor(np.sqrt(mode * (power - 1)) / 3))
    claims = np.maximum(1.0, np.floor(mode) - 50 * stride) + stride * np.arange(101)
    terms = (
        claims * (np.log(rates) + shape * np.log(amount / sizes))
        - special.gammaln(claims + 1)
        - special.gammaln(claims * shape)
    )
    density = special.logsumexp(terms, axis=1, keepdims=True) + np.log(stride / amount)
    return float((density - amount / sizes).sum() - rate.sum())


def profile_loglike(y: Array, mu: Array, weights: Array, power: float) -> float:
    """The Tweedie log-likelihood at its best scale."""
    guess = np.log(np.mean(weights * unit_deviance(y, mu, power)))
    best = optimize.minimize_scalar(
        lambda log_scale: -tweedie_loglike(y, mu, np.exp(log_scale) / weights, power),
        bounds=(guess - 3, guess + 3),
        method="bounded",
    )
    return -float(best.fun)
