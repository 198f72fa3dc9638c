"""Hamiltonian Monte Carlo on many chains at once, and the measures of its convergence."""

from collections.abc import Iterator

import numpy as np

from glmreserve._lazy import special
from glmreserve._types import Array
from glmreserve.methods.settlement.posterior import Posterior

CHAINS = 32  # enough for the spread between them to tell the posterior's scale

_PATH = 1.7  # a path's length, in the posterior's standard deviations
_MOST_STEPS = 25  # in a path, which bounds its cost when the steps become small
_JITTER = (0.5, 1.4)  # a step's size varies by such a factor, so that paths don't fall in a cycle
_MOST_GAMMA = 0.5  # the arithmetic is safe within this settlement rate
_MOST_LOGIT = 60  # and within this logit of a variance step

# The warm-up tunes the size of a step, in standard deviations, to a rate of acceptance.
_FIRST_SIZE = 0.4
_LARGEST_SIZE = 1.0
_ACCEPTANCE = 0.8
_QUICK_TUNING = 1.5  # how strongly the logarithm of the size follows a miss of that rate
_FINE_TUNING = 0.5  # the same in the last iterations, so that it settles
_FINE_ITERATIONS = 10
# A chain is lost if its log density is below the median by so many roots of the dimension.
_LOST = 4
_UNDISTURBED_ITERATIONS = 5  # the last, in which copied chains part from each other


def _inside(states: Array) -> Array:
    """Mark the states at which the arithmetic is safe. A path that leaves them is rejected."""
    gamma = states[:, 0]
    logits = states[:, 1:]
    return (np.abs(gamma) < _MOST_GAMMA) & (np.abs(logits) < _MOST_LOGIT).all(axis=1)


class _Chains:
    """The present state of every chain, with the log density and its gradient there."""

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self._posterior = posterior
        self._rng = rng
        self.states = posterior.start(rng, CHAINS)
        here = posterior(self.states)
        self._density = here.density
        self._gradient = here.gradient

    def scale(self) -> Array:
        """Estimate each coordinate's standard deviation from the spread between the chains."""
        # Positions and gradients each tell the scale, and their geometric mean does so soonest.
        return np.sqrt(self.states.std(axis=0) / self._gradient.std(axis=0))

    def move(self, size: float, scale: Array) -> float:
        """Follow one path in every chain, and give the mean chance of accepting its end."""
        rng = self._rng
        step = size * rng.uniform(*_JITTER, (CHAINS, 1)) * scale
        momentum = rng.standard_normal(self.states.shape)
        energy = (momentum**2).sum(axis=1) / 2 - self._density

        trial = self.states
        gradient = self._gradient
        sound = np.ones(CHAINS, dtype=bool)
        for _ in range(min(int(np.ceil(_PATH / size)), _MOST_STEPS)):  # the leapfrog method
            momentum += step * gradient / 2
            trial = trial + step * momentum
            sound &= _inside(trial)
            trial[~sound] = self.states[~sound]
            there = self._posterior(trial)
            gradient = there.gradient
            momentum += step * gradient / 2

        density = there.density
        gain = np.nan_to_num(energy + density - (momentum**2).sum(axis=1) / 2, nan=-np.inf)
        chance = np.exp(np.minimum(gain, 0.0)) * sound
        accepted = rng.random(CHAINS) < chance
        self.states[accepted] = trial[accepted]
        self._density[accepted] = density[accepted]
        self._gradient[accepted] = gradient[accepted]
        return chance.mean()

    def restart_lost(self) -> None:
        """Start each chain that lags far behind the others again, from one of them."""
        least = np.median(self._density) - _LOST * np.sqrt(self.states.shape[1])
        lost = self._density < least
        others = self._rng.choice(np.flatnonzero(~lost), lost.sum())
        for values in (self.states, self._density, self._gradient):
            values[lost] = values[others]


def sample(posterior: Posterior, rng: np.random.Generator, warm_up: int) -> Iterator[Array]:
    """Warm the chains up, and then give all their states, iteration after iteration for ever."""
    chains = _Chains(posterior, rng)
    size = _FIRST_SIZE
    scale = chains.scale()
    for left in range(warm_up, 0, -1):
        scale = scale**0.7 * chains.scale() ** 0.3  # a moving average, since each estimate is rough
        acceptance = chains.move(size, scale)
        tuning = _QUICK_TUNING if left > _FINE_ITERATIONS else _FINE_TUNING
        size = min(size * np.exp((acceptance - _ACCEPTANCE) * tuning), _LARGEST_SIZE)
        if left > _UNDISTURBED_ITERATIONS:
            chains.restart_lost()
    while True:
        chains.move(size, scale)
        yield chains.states.copy()


def _normal_scores(values: Array) -> Array:
    """Replace values by the normal quantiles of their ranks. Ties share their mean rank."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[place.reshape(values.shape)]
    return special.ndtri((ranks - 0.375) / (values.size + 0.25))  # Blom's offsets


def convergence(values: Array) -> tuple[float, float]:
    """Give the split R-hat and the effective sample size (Vehtari and others, 2021).

    `values` is iteration by chain. Both measures are taken on their normal scores.
    """
    half = len(values) // 2
    split = np.hstack([values[:half], values[-half:]])
    if np.ptp(split) == 0:
        return 1.0, float(split.size)
    scores = _normal_scores(split)
    means = scores.mean(axis=0)

    spectrum = np.abs(np.fft.rfft(scores - means, 2 * half, axis=0)) ** 2
    autocovariance = np.fft.irfft(spectrum, axis=0)[:half].mean(axis=1) / half
    within = autocovariance[0] * half / (half - 1)
    pooled = autocovariance[0] + means.var(ddof=1)
    r_hat = np.sqrt(pooled / within)

    # Geyer's rule: sums of two lags may neither rise nor go below zero, which cuts off the noise.
    correlation = np.append(1.0, 1 - (within - autocovariance[1:]) / pooled)
    pairs = correlation[: half // 2 * 2].reshape(-1, 2).sum(axis=1)
    correlation_time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(r_hat), float(split.size / max(correlation_time, 1.0))
