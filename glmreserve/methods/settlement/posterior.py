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

_PINNED = 1e18  # the prior precision that holds an effect at zero
_LARGEST_DEFAULT_STEP = 0.1  # of variance, at which a column without two link ratios may start
_START_DRIFT = 0.1  # the spread of the starting gammas at most, added up over all the origins


@dataclass(frozen=True, eq=False)
class Posterior:
    """The data and the priors. Calling it at some states gives the regression at each."""

    y: Array  #: log(cumulative / exposure) less the prior mean, and 0 outside `used`
    used: Array
    years: Array  #: from the first origin to each
    level_sd: float
    origin_sd: float
    dev_sd: float
    gamma_sd: float
    bounds: tuple[float, float]  #: of each variance step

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
        """The prior precision of each development effect, and then of the level."""
        free = np.arange(self.y.shape[1] - 1) < self.last
        return np.append(np.where(free, self.dev_sd**-2.0, _PINNED), self.level_sd**-2.0)

    def _link_variances(self) -> Array:
        """Give the variance of the log link ratios from each column, or else the least of them."""
        pairs = self.used[:, 1:] & self.used[:, :-1]
        counts = pairs.sum(axis=0)
        logs = np.diff(self.y) * pairs
        gaps = (logs - logs.sum(axis=0) / np.maximum(counts, 1)) * pairs
        estimates = (gaps**2).sum(axis=0) / np.maximum(counts - 1, 1)
        variances = np.append(np.where(counts > 1, estimates, np.nan), np.nan)
        default = np.nanmin(np.append(variances, _LARGEST_DEFAULT_STEP))
        return np.nan_to_num(variances, nan=default)

    def start(self, rng: np.random.Generator, chains: int) -> Array:
        """Scatter a state for each chain round the variances of the log link ratios."""
        low, high = self.bounds
        centre = special.logit(np.clip(self._link_variances() / 2, low, high / 2) / high)
        gamma_sd = min(self.gamma_sd, _START_DRIFT / max(self.years[-1], 1))
        gamma = rng.normal(0, gamma_sd, chains)
        logits = centre + rng.normal(size=(chains, len(centre)))
        return np.column_stack([gamma, logits])

    def __call__(self, states: Array) -> "Conditional":
        """Solve the regression at each state."""
        return Conditional(self, states)


class Conditional:
    """The normal distribution of the coefficients at some states. Arrays lead with the state.

    Attributes
    ----------
    steps, variance : array
        Each column's variance step, and the variance of its cells, which sums the steps from it on.
    speed : array
        What each origin's development effects are multiplied by.
    origins, effects : array
        The means of the origin effects, and of the development effects followed by the level.
    """

    def __init__(self, posterior: Posterior, states: Array) -> None:
        self._posterior = posterior
        self._states = states
        low, high = posterior.bounds
        self._share = special.expit(states[:, 1:])  # of the way from one bound to the other
        self.steps = low + (high - low) * self._share
        self.variance = self.steps[:, ::-1].cumsum(axis=1)[:, ::-1]
        speed = (1 - states[:, :1]) ** posterior.years
        self.speed = speed[..., None]

        # Sums over short axes are written as products, which numpy does several times as fast.
        used = posterior.used * 1.0
        precision = 1 / self.variance
        self._weights = used * precision[:, None]
        origin_weights = precision @ used.T
        origin_sums = precision @ posterior.y.T

        # Given the other effects, an origin's has this variance, and falls by `_pull` times them.
        self._origin_variance = 1 / (origin_weights + posterior.origin_sd**-2.0)
        self._origin_variance[:, posterior.anchor] = 0.0
        cross = self._weights * self.speed
        cross[..., -1] = origin_weights
        self._pull = cross * self._origin_variance[..., None]

        # The normal equations of the other effects, once the origins' are eliminated.
        with_level = speed @ used * precision
        with_level[:, -1] = 0.0
        diagonal = speed**2 @ used * precision
        diagonal[:, -1] = origin_weights.sum(axis=1)
        system = -cross.transpose(0, 2, 1) @ self._pull
        system[:, -1] += with_level
        system[:, :, -1] += with_level
        np.einsum("kjj->kj", system)[:] += diagonal + posterior.precision
        right = speed @ posterior.y * precision
        right[:, -1] = origin_sums.sum(axis=1)
        right -= (origin_sums[:, None] @ self._pull)[:, 0]

        self._system = system
        self._covariance = np.linalg.inv(system)
        self.effects = (self._covariance @ right[..., None])[..., 0]
        pulled = (self._pull @ self.effects[..., None])[..., 0]
        self.origins = origin_sums * self._origin_variance - pulled

    def predictor(self, origins: Array, effects: Array) -> Array:
        """Give the mean of `y` in every cell, under some coefficients."""
        development = self.speed * effects[:, None]
        development[..., -1] = 0.0  # that place holds the level
        return development + (origins + effects[:, -1:])[..., None]

    @cached_property
    def residuals(self) -> Array:
        """The residual of every cell at the mean coefficients."""
        return self._posterior.y - self.predictor(self.origins, self.effects)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """Each predictor's variance, and its covariance with its own development effect."""
        # An origin's ultimate is its own effect plus the level.
        loading = -self._pull
        loading[..., -1] += 1
        with_ultimate = loading @ self._covariance
        of_ultimate = self._origin_variance + np.einsum("kij,kij->ki", with_ultimate, loading)
        of_effects = np.einsum("kjj->kj", self._covariance)
        covariance = with_ultimate + self.speed * of_effects[:, None]
        # The last column has no development effect.
        with_ultimate[..., -1] = 0.0
        covariance[..., -1] = 0.0
        return of_ultimate[..., None] + self.speed * (with_ultimate + covariance), covariance

    @property
    def density(self) -> Array:
        """The log posterior of each state, up to a constant."""
        posterior = self._posterior
        gamma = self._states[:, 0]
        logits = self._states[:, 1:]
        # Twice the negative logarithm of the likelihood and of the coefficients' priors.
        loss = np.einsum("kij,kij->k", self._weights, self.residuals**2)
        loss += np.log(self.variance) @ posterior.used.sum(axis=0)
        loss += self.effects**2 @ posterior.precision
        loss += (self.origins**2).sum(axis=1) / posterior.origin_sd**2
        # Integrating the coefficients out adds the log determinant of their precision.
        loss += np.linalg.slogdet(self._system)[1]
        loss -= np.log(np.delete(self._origin_variance, posterior.anchor, axis=1)).sum(axis=1)
        # Gamma's prior is normal, and a uniform prior on a step is logistic on its logit.
        loss += (gamma / posterior.gamma_sd) ** 2
        return (logits - 2 * np.logaddexp(0, logits)).sum(axis=1) - loss / 2

    @property
    def gradient(self) -> Array:
        """The gradient of `density`.

        By Fisher's identity, it is that of the full model averaged over the coefficients.
        """
        posterior = self._posterior
        gamma = self._states[:, 0]
        low, high = posterior.bounds
        variance, covariance = self.moments

        squares = np.einsum("kij,kij->kj", self._weights, self.residuals**2 + variance)
        by_variance = (squares - posterior.used.sum(axis=0)) / (2 * self.variance)
        by_step = by_variance.cumsum(axis=1)
        step_slopes = (high - low) * self._share * (1 - self._share)
        by_logit = by_step * step_slopes + 1 - 2 * self._share

        products = self.residuals * self.effects[:, None] - covariance
        by_speed = np.einsum("kij,kij->ki", self._weights[..., :-1], products[..., :-1])
        by_gamma = (by_speed * self.speed[..., 0]) @ posterior.years / (gamma - 1)
        by_gamma -= gamma / posterior.gamma_sd**2
        return np.column_stack([by_gamma, by_logit])

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw the origin effects and the other effects exactly, once at each state."""
        root = np.linalg.cholesky(self._system)
        shift = self._covariance @ (root @ rng.standard_normal((*self.effects.shape, 1)))
        noise = np.sqrt(self._origin_variance) * rng.standard_normal(self.origins.shape)
        origins = self.origins - (self._pull @ shift)[..., 0] + noise
        return origins, self.effects + shift[..., 0]
