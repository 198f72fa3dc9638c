"""Power-variance families with a log link: Var X = scale * mean**power / weight."""

import numpy as np

from glmreserve._lazy import optimize, special
from glmreserve._types import Array

POWERS = {"odp": 1.0, "poisson": 1.0, "gamma": 2.0, "tweedie": 1.5, "normal": 0.0}

# The Tweedie density is a sum over the number of claims. So many terms are taken on each side of
# the largest, at about three to a standard deviation, which leaves nothing in the tails.
_TERMS_EACH_SIDE = 50
_TERMS_PER_SD = 3
_LOG_SCALE_RANGE = 3  # how far the search for the scale may go from the mean deviance, in logs


def in_support(y: Array, power: float) -> Array:
    """Mark the amounts that the family's own distribution can produce."""
    if power == 0:
        return np.ones(y.shape, dtype=bool)
    return y > 0 if power >= 2 else y >= 0


def _quasi_likelihood(y: Array, mean: Array, power: float) -> Array:
    """Give each cell's quasi-likelihood at scale 1, for a power other than 0."""
    if power == 1:
        return special.xlogy(y, mean) - mean
    if power == 2:
        return -y / mean - np.log(mean)
    first = np.where(y == 0, 0.0, y * mean ** (1 - power) / (1 - power))
    return first - mean ** (2 - power) / (2 - power)


def unit_deviance(y: Array, mu: Array, power: float) -> Array:
    """Give twice the quasi-likelihood that each cell loses at the mean `mu`.

    Outside the support there is no saturated fit, and the loss is measured from an arbitrary
    level that depends on `y` alone. Differences between models remain exact.
    """
    with np.errstate(all="ignore"):
        if power == 0:
            return (y - mu) ** 2
        saturated = np.where((y == 0) & (power >= 2), 1.0, np.abs(y))
        return 2 * (_quasi_likelihood(y, saturated, power) - _quasi_likelihood(y, mu, power))


def tweedie_loglike(y: Array, mu: Array, scale: Array, power: float) -> float:
    """Give the log-likelihood of the compound Poisson-gamma distribution, for 1 < power < 2."""
    frequency = mu ** (2 - power) / (scale * (2 - power))
    shape = (2 - power) / (power - 1)
    paid = y > 0
    amount = y[paid, None]
    claim_scale = (scale * (power - 1) * mu ** (power - 1))[paid, None]
    # Sum over the number of claims, round its mode. Where that is large, a stride loses nothing.
    mode = amount ** (2 - power) / (scale[paid, None] * (2 - power))
    stride = np.maximum(1.0, np.floor(np.sqrt(mode * (power - 1)) / _TERMS_PER_SD))
    fewest = np.maximum(1.0, np.floor(mode) - _TERMS_EACH_SIDE * stride)
    claims = fewest + stride * np.arange(2 * _TERMS_EACH_SIDE + 1)
    terms = (
        claims * (np.log(frequency[paid, None]) + shape * np.log(amount / claim_scale))
        - special.gammaln(claims + 1)
        - special.gammaln(claims * shape)
    )
    density = special.logsumexp(terms, axis=1, keepdims=True) + np.log(stride / amount)
    return float((density - amount / claim_scale).sum() - frequency.sum())


def profile_loglike(y: Array, mu: Array, weights: Array, power: float) -> float:
    """Give the Tweedie log-likelihood at its best scale."""
    guess = np.log(np.mean(weights * unit_deviance(y, mu, power)))
    best = optimize.minimize_scalar(
        lambda log_scale: -tweedie_loglike(y, mu, np.exp(log_scale) / weights, power),
        bounds=(guess - _LOG_SCALE_RANGE, guess + _LOG_SCALE_RANGE),
        method="bounded",
    )
    return -float(best.fun)
