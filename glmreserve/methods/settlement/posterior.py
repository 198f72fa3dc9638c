"""The posterior of the settlement rate and the variances, with the coefficients integrated out.

A state is a row: gamma, and then the logit of each variance step within its bounds. Given a
state the model is a weighted regression with normal priors. Its origin effects form a diagonal
block, which leaves a system in the development effects and, in the last place, the loss ratio.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmreserve._lazy import special
from glmreserve._types import Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """The data and the priors."""

    y: Array  #: log(cumulative / exposure) less the prior mean, and 0 outside `used`
    used: Array
    years: Array  #: from the first origin to each
    level_sd: float
    origin_sd: float
    dev_sd: float
    gamma_sd: float
    bounds: tuple[float, float]

    @cached_property
    def anchor(self) -> int:
        """The origin whose effect is zero."""
        return int(np.argmax(self.used.any(axis=1)))

    @cached_property
    def last(self) -> int:
        """The last development period with data, from which on the effects are zero."""
        return int(np.nonzero(self.used)[1].max())

    @cached_property
    def precision(self) -> Array:
        """Of the priors on the development effects and the level."""
        devs = np.where(np.arange(self.y.shape[1] - 1) < self.last, self.dev_sd**-2.0, 1e18)
        return np.append(devs, self.level_sd**-2.0)

    def start(self, rng: np.random.Generator, chains: int) -> Array:
        """Scattered states, round the variances of the log link ratios."""
        pairs = self.used[:, 1:] & self.used[:, :-1]
        logs, counts = np.diff(self.y) * pairs, pairs.sum(axis=0)
        gaps = (logs - logs.sum(axis=0) / np.maximum(counts, 1)) * pairs
        steps = np.full(self.y.shape[1], np.nan)
        steps[:-1] = np.where(counts > 1, (gaps**2).sum(axis=0) / np.maximum(counts - 1, 1), np.nan)
        steps = np.nan_to_num(steps, nan=np.nanmin(np.append(steps, 0.1)))
        low, high = self.bounds
        centre = special.logit(np.clip(steps / 2, low, high / 2) / high)
        gamma = rng.normal(0, min(self.gamma_sd, 0.1 / max(self.years[-1], 1)), chains)
        return np.column_stack([gamma, centre + rng.normal(size=(chains, len(centre)))])

    def __call__(self, states: Array) -> "Conditional":
        """The regression at each state."""
        return Conditional(self, states)


class Conditional:
    """The normal law of the coefficients at some states. Arrays lead with the state."""

    def __init__(self, posterior: Posterior, states: Array) -> None:
        self._posterior, self._states = posterior, states
        y, (low, high) = posterior.y, posterior.bounds
        self._share = special.expit(states[:, 1:])
        self.steps = low + (high - low) * self._share
        self.variance = self.steps[:, ::-1].cumsum(axis=1)[:, ::-1]
        speed, precision = (1 - states[:, :1]) ** posterior.years, 1 / self.variance
        used = posterior.used * 1.0
        self.speed, self._weights = speed[..., None], used * precision[:, None]
        # Sums over short axes are written as products, which numpy does several times as fast.
        by_origin, sums = precision @ used.T, precision @ y.T
        cross = self._weights * self.speed
        cross[..., -1] = by_origin
        self._own = 1 / (by_origin + posterior.origin_sd**-2.0)
        self._own[:, posterior.anchor] = 0.0
        self._pull = cross * self._own[..., None]
        system = -cross.transpose(0, 2, 1) @ self._pull
        edge, diagonal, right = (x * precision for x in (speed @ used, speed**2 @ used, speed @ y))
        edge[:, -1], diagonal[:, -1], right[:, -1] = 0.0, by_origin.sum(axis=1), sums.sum(axis=1)
        system[:, -1] += edge
        system[:, :, -1] += edge
        np.einsum("kjj->kj", system)[:] += diagonal + posterior.precision
        self._system, self._covariance = system, np.linalg.inv(system)
        right -= (sums[:, None] @ self._pull)[:, 0]
        self.effects = (self._covariance @ right[..., None])[..., 0]
        self.origins = sums * self._own - (self._pull @ self.effects[..., None])[..., 0]

    def predictor(self, origins: Array, effects: Array) -> Array:
        """The mean of `y` in every cell."""
        cells = self.speed * effects[:, None]
        cells[..., -1] = 0.0
        return cells + (origins + effects[:, -1:])[..., None]

    @cached_property
    def residuals(self) -> Array:
        """At the mean coefficients."""
        return self._posterior.y - self.predictor(self.origins, self.effects)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """Each predictor's variance, and its covariance with its own development effect."""
        loading = -self._pull
        loading[..., -1] += 1
        spread = loading @ self._covariance
        shared = self._own + np.einsum("kij,kij->ki", spread, loading)
        covariance = spread + self.speed * np.einsum("kjj->kj", self._covariance)[:, None]
        covariance[..., -1] = spread[..., -1] = 0.0
        return shared[..., None] + self.speed * (spread + covariance), covariance

    @property
    def density(self) -> Array:
        """The log posterior, up to a constant."""
        posterior, logits = self._posterior, self._states[:, 1:]
        loss = np.einsum("kij,kij->k", self._weights, self.residuals**2)
        loss += np.log(self.variance) @ posterior.used.sum(axis=0)
        loss += self.effects**2 @ posterior.precision
        loss += (self.origins**2).sum(axis=1) / posterior.origin_sd**2
        loss += np.linalg.slogdet(self._system)[1]
        loss -= np.log(np.delete(self._own, posterior.anchor, axis=1)).sum(axis=1)
        loss += (self._states[:, 0] / posterior.gamma_sd) ** 2
        return (logits - 2 * np.logaddexp(0, logits)).sum(axis=1) - loss / 2

    @property
    def gradient(self) -> Array:
        """Of `density`: the full model's, averaged over the coefficients (Fisher's identity)."""
        posterior, gamma = self._posterior, self._states[:, 0]
        variance, covariance = self.moments
        squares = np.einsum("kij,kij->kj", self._weights, self.residuals**2 + variance)
        by_step = ((squares - posterior.used.sum(axis=0)) / (2 * self.variance)).cumsum(axis=1)
        by_step *= (posterior.bounds[1] - posterior.bounds[0]) * self._share * (1 - self._share)
        pulls = self.residuals * self.effects[:, None] - covariance
        by_speed = np.einsum("kij,kij->ki", self._weights[..., :-1], pulls[..., :-1])
        by_gamma = (by_speed * self.speed[..., 0]) @ posterior.years / (gamma - 1)
        by_gamma -= gamma / posterior.gamma_sd**2
        return np.column_stack([by_gamma, by_step + 1 - 2 * self._share])

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Exact draws of the origin effects, and of the others."""
        root = np.linalg.cholesky(self._system)
        shift = self._covariance @ (root @ rng.standard_normal((*self.effects.shape, 1)))
        noise = np.sqrt(self._own) * rng.standard_normal(self.origins.shape)
        return self.origins - (self._pull @ shift)[..., 0] + noise, self.effects + shift[..., 0]
