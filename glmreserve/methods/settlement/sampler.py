"""Hamiltonian Monte Carlo on many chains at once, and the measures of its convergence."""

import itertools
from collections.abc import Iterator

import numpy as np

from glmreserve._lazy import special
from glmreserve._types import Array
from glmreserve.methods.settlement.posterior import Posterior

CHAINS = 32
_ACCEPTANCE = 0.8
_PATH, _MOST_STEPS = 1.7, 25  # a path's length, in the posterior's standard deviations


def _inside(states: Array) -> Array:
    """Where the arithmetic is safe. A path that leaves is rejected."""
    return (np.abs(states[:, 0]) < 0.5) & (np.abs(states[:, 1:]) < 60).all(axis=1)


def sample(posterior: Posterior, rng: np.random.Generator, warm_up: int) -> Iterator[Array]:
    """The states of all chains, iteration after iteration, once they have warmed up."""
    states = posterior.start(rng, CHAINS)
    here = posterior(states)
    density, gradient, size = here.density, here.gradient, 0.4
    scale = np.sqrt(states.std(0) / gradient.std(0))
    for k in itertools.count(-warm_up):
        if k < 0:
            # Positions and gradients each tell the scale, and their geometric mean does so soonest.
            scale = scale**0.7 * np.sqrt(states.std(axis=0) / gradient.std(axis=0)) ** 0.3
        step = size * rng.uniform(0.5, 1.4, (CHAINS, 1)) * scale
        momentum = rng.standard_normal(states.shape)
        energy, trial = (momentum**2).sum(axis=1) / 2 - density, states
        slope, sound = gradient, np.ones(CHAINS, dtype=bool)
        for _ in range(min(int(np.ceil(_PATH / size)), _MOST_STEPS)):
            momentum += step * slope / 2
            trial = trial + step * momentum
            sound &= _inside(trial)
            trial[~sound] = states[~sound]
            there = posterior(trial)
            slope = there.gradient
            momentum += step * slope / 2
        reached = there.density
        gain = np.nan_to_num(energy + reached - (momentum**2).sum(axis=1) / 2, nan=-np.inf)
        chance = np.exp(np.minimum(gain, 0.0)) * sound
        moves = rng.random(CHAINS) < chance
        states[moves], density[moves], gradient[moves] = trial[moves], reached[moves], slope[moves]
        if k >= 0:
            yield states.copy()
            continue
        size = min(size * np.exp((chance.mean() - _ACCEPTANCE) * (1.5 if k < -10 else 0.5)), 1.0)
        if k < -5:  # a chain that lags far behind starts again from another
            lagging = density < np.median(density) - 4 * np.sqrt(states.shape[1])
            others = rng.choice(np.flatnonzero(~lagging), lagging.sum())
            for values in (states, density, gradient):
                values[lagging] = values[others]


def convergence(values: Array) -> tuple[float, float]:
    """Split R-hat and effective sample size on normal scores (Vehtari and others, 2021).

    `values` is iteration by chain.
    """
    half = len(values) // 2
    split = np.hstack([values[:half], values[-half:]])
    if np.ptp(split) == 0:
        return 1.0, float(split.size)
    _, place, counts = np.unique(split, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[place.reshape(split.shape)]
    scores = special.ndtri((ranks - 0.375) / (split.size + 0.25))
    spectrum = np.abs(np.fft.rfft(scores - scores.mean(axis=0), 2 * half, axis=0)) ** 2
    lagged = np.fft.irfft(spectrum, axis=0)[:half].mean(axis=1) / half
    within, pooled = lagged[0] * half / (half - 1), lagged[0] + scores.mean(axis=0).var(ddof=1)
    correlation = np.append(1.0, 1 - (within - lagged[1:]) / pooled)
    pairs = correlation[: half // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(np.sqrt(pooled / within)), float(split.size / max(time, 1.0))
