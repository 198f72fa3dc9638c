"""The distribution of the coefficients, with the variance parameters integrated out."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from glmreserve._lazy import special
from glmreserve._types import Array
from glmreserve.regression.mixed.fit import Mixed
from glmreserve.regression.mixed.reml import State
from glmreserve.regression.mixed.search import with_weak_priors
from glmreserve.regression.process import tabled

# Seeded samples depend on every one of these.
_MOST_WORK = 3e10  # of arithmetic, which limits the states that are tried for a large design
_MOST_STATES = 512
_FEWEST_STATES = 16
_PICKS = 64  # among the states that were tried. Each kept state holds a matrix, so they are few
_WIDER = 1.15  # a proposal should reach past its target
_LEAST_INFORMATION = 0.1  # in any direction, which bounds the proposal where the loss is flat
_LEAST_VARIANCE = 0.05  # of the points in any direction, where they are too few to span them all
_HEAVIEST = 0.7  # a state's most weight, over the mean weight times the root of the count


def _normal_points(count: int, size: int) -> Array:
    """Make standard normal points in mirrored pairs, evenly spread and the same in every run."""
    pairs = count // 2
    quantiles = special.ndtri((np.arange(pairs) + 0.5) / pairs)
    points = np.random.default_rng(0).permuted(np.tile(quantiles[:, None], size), axis=0)
    points = np.vstack([points, -points])
    variances, axes = np.linalg.eigh(points.T @ points / len(points))
    return points @ axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE)) @ axes.T


def _weighted_states(mode: State, count: int) -> tuple[list[State], Array]:
    """Choose states and their weights by importance sampling round the mode."""
    free = ~mode.data.layout.held
    if not free.any():
        return [mode], np.ones(1)
    information, axes = np.linalg.eigh(mode.slopes[1][np.ix_(free, free)])
    root = axes / np.sqrt(np.maximum(information, _LEAST_INFORMATION)) @ axes.T
    points = _normal_points(count, int(free.sum()))
    thetas = np.tile(mode.theta, (count, 1))
    thetas[:, free] += _WIDER * points @ root
    states = [State(mode.data, theta) for theta in thetas]

    log_weights = (points**2).sum(axis=1) / 2 - [state.loss for state in states]
    weights = np.exp(log_weights - log_weights.max())
    # No one state may outweigh many others.
    weights = np.minimum(weights, weights.mean() * np.sqrt(count) * _HEAVIEST)
    # Systematic resampling keeps the heavy states, and a fair share of the light ones.
    picks = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(_PICKS) + 0.5) / _PICKS)
    kept, counts = np.unique(picks, return_counts=True)
    return [states[k] for k in kept], counts / _PICKS


@dataclass(frozen=True, eq=False)
class Moments:
    """What each state of the variance parameters says of each cell, as arrays of cell by state."""

    predictor: Array
    seen: Array  #: the predictor's variance from the coefficients that the data tell of
    unseen: Array  #: its variance from the future's own effects
    log_scale: Array


class Posterior:
    """A mixture of normal distributions, one for each of a fixed set of variance parameters."""

    def __init__(self, fit: Mixed, most: int = _MOST_STATES) -> None:
        structure = fit.structure
        layout = structure.layout
        work_per_state = layout.design.size * layout.design.shape[1]
        pairs = int(np.clip(_MOST_WORK / work_per_state, _FEWEST_STATES, most)) // 2
        states, self.weights = _weighted_states(with_weak_priors(fit.state), 2 * pairs)

        self.seen = structure.design[:, structure.seen]
        self.unseen = structure.design[:, ~structure.seen]
        self._term_count = layout.count
        self._thetas = np.array([state.theta for state in states]).T
        self._coefs = np.array([state.coef for state in states]).T
        self._roots = [state.root * state.spreads[:, None] for state in states]
        self._unseen_sds = np.exp(self._thetas[structure.term[~structure.seen]])
        self.moments = Moments(
            predictor=self.seen @ self._coefs,
            seen=np.array([((self.seen @ root) ** 2).sum(axis=1) for root in self._roots]).T,
            unseen=self.unseen**2 @ self._unseen_sds**2,
            log_scale=structure.scales @ self._thetas[layout.count :],
        )

    def spreads(self, which: Array) -> Array:
        """Give the standard deviations, term by replicate, of the states that `which` picks."""
        return np.exp(self._thetas[: self._term_count, which])

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
        """Draw each replicate's state, its coefficients, and its effects of the future."""
        # Mirrored pairs halve the work, and steady the mean.
        pairs = (count + 1) // 2
        pairs_by_state = rng.multinomial(pairs, self.weights)
        errors = tabled(rng, (pairs, len(self._coefs)))
        bounds = pairwise([0, *np.cumsum(pairs_by_state).tolist()])
        for root, (start, end) in zip(self._roots, bounds, strict=True):
            errors[start:end] = errors[start:end] @ root.T

        order = rng.permutation(2 * pairs)[:count]
        which = np.repeat(np.arange(len(pairs_by_state)), pairs_by_state)[order % pairs]
        coefs = np.vstack([errors, -errors]).take(order, axis=0)
        coefs += self._coefs.T.take(which, axis=0)
        sds = self._unseen_sds.take(which, axis=1)
        effects = tabled(rng, (len(sds), count)) * sds
        return which, coefs.T, effects
