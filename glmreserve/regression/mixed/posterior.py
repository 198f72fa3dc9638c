"""The law of the coefficients, with the variance parameters integrated out."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from glmreserve._lazy import special
from glmreserve._types import Array
from glmreserve.regression.mixed.fit import Mixed
from glmreserve.regression.mixed.reml import State, with_weak_priors
from glmreserve.regression.process import tabled

_WORK = 3e10  # of arithmetic, which limits the states of a large design
_WIDER = 1.15  # a proposal should reach past its target


def _points(count: int, size: int) -> Array:
    """Standard normal points in mirrored pairs, evenly spread and the same in every run."""
    half = special.ndtri((np.arange(count // 2) + 0.5) / (count // 2))
    points = np.random.default_rng(0).permuted(np.tile(half[:, None], size), axis=0)
    points = np.vstack([points, -points])
    values, vectors = np.linalg.eigh(points.T @ points / len(points))
    return points @ vectors / np.sqrt(np.maximum(values, 0.05)) @ vectors.T


def _states(mode: State, count: int) -> tuple[list[State], Array]:
    """Importance sampling round the mode. No one state may outweigh many others."""
    free = ~mode.data.layout.held
    if not free.any():
        return [mode], np.ones(1)
    values, vectors = np.linalg.eigh(mode.slopes[1][np.ix_(free, free)])
    points, thetas = _points(count, int(free.sum())), np.tile(mode.theta, (count, 1))
    root = vectors / np.sqrt(np.maximum(values, 0.1)) @ vectors.T
    thetas[:, free] += _WIDER * points @ root
    states = [State(mode.data, theta) for theta in thetas]
    logs = (points**2).sum(axis=1) / 2 - [state.loss for state in states]
    weights = np.exp(logs - logs.max())
    weights = np.minimum(weights, weights.mean() * np.sqrt(count) * 0.7)
    # Systematic resampling keeps the heavy states, and a fair share of the light ones.
    picks = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(64) + 0.5) / 64)
    kept, counts = np.unique(picks, return_counts=True)
    return [states[k] for k in kept], counts / 64


@dataclass(frozen=True, eq=False)
class Moments:
    """Cell by state."""

    predictor: Array
    seen: Array  #: its variance from the coefficients that the data tell of
    unseen: Array  #: and from the future's own effects
    log_scale: Array


class Posterior:
    """A mixture of normal laws, one for each of a fixed set of variance parameters."""

    def __init__(self, fit: Mixed, most: int = 512) -> None:
        structure, layout = fit.structure, fit.structure.layout
        count = int(np.clip(_WORK / (layout.design.size * layout.design.shape[1]), 16, most))
        states, self.weights = _states(with_weak_priors(fit.state), count // 2 * 2)
        self.seen, self.unseen = (structure.design[:, x] for x in (structure.seen, ~structure.seen))
        self._thetas = np.array([state.theta for state in states]).T
        self._coefs = np.array([state.coef for state in states]).T
        self._roots = [state.root * state.spreads[:, None] for state in states]
        self._spreads = np.exp(self._thetas[structure.term[~structure.seen]])
        self._count = layout.count
        self.moments = Moments(
            self.seen @ self._coefs,
            np.array([((self.seen @ root) ** 2).sum(axis=1) for root in self._roots]).T,
            self.unseen**2 @ self._spreads**2,
            structure.scales @ self._thetas[layout.count :],
        )

    def spreads(self, which: Array) -> Array:
        """Term by replicate: the standard deviations in some states."""
        return np.exp(self._thetas[: self._count, which])

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
        """Each replicate's state, its coefficients, and its effects of the future."""
        # Mirrored pairs halve the work, and steady the mean.
        counts = rng.multinomial(half := -(-count // 2), self.weights)
        moves, ends = tabled(rng, (half, len(self._coefs))), np.cumsum(counts).tolist()
        for root, (start, end) in zip(self._roots, pairwise([0, *ends]), strict=True):
            moves[start:end] = moves[start:end] @ root.T
        order = rng.permutation(2 * half)[:count]
        which = np.repeat(np.arange(len(counts)), counts)[order % half]
        coefs = np.vstack([moves, -moves]).take(order, axis=0)
        coefs += self._coefs.T.take(which, axis=0)
        effects = tabled(rng, (len(self._spreads), count)) * self._spreads.take(which, axis=1)
        return which, coefs.T, effects
