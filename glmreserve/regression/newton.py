"""Newton's method for log-link quasi-likelihoods, on many responses at once."""

import numpy as np

from glmreserve._types import Array


class Newton:
    """Solves the score equations of one design. Responses and coefficients stand in columns."""

    def __init__(self, design: Array, offset: Array, weights: Array, power: float) -> None:
        self.design, self.power = design, power
        self.offset, self.weights = offset[:, None], weights[:, None]
        self.convex = 1 <= power <= 2
        # On a convex problem a step this short in the predictor always gains: no line search.
        self.longest = 1.5 if self.convex else 0.5

    def _slopes(self, y: Array, coef: Array, curvature: bool = True) -> tuple[Array, Array]:
        """First and (negated) second derivatives of the quasi-likelihood in each predictor."""
        power = self.power
        mu = self.design @ coef
        mu += self.offset
        np.exp(mu, out=mu)
        if power == 1:
            return (y - mu) * self.weights, mu * self.weights
        expected = self.weights if power == 2 else self.weights * mu ** (2 - power)
        pull = y / mu * expected
        if not curvature:
            return pull - expected, expected
        observed = pull if power == 2 else (power - 1) * pull + (2 - power) * expected
        return pull - expected, np.maximum(observed, (1e-10 if self.convex else 0.5) * expected)

    def _step(self, score: Array, curvature: Array) -> Array:
        hessian = (self.design.T * curvature.T[:, None, :]) @ self.design
        diagonal = np.einsum("rii->ri", hessian)
        diagonal *= 1 + 1e-14
        diagonal += 1e-300  # one singular replicate must not stop the rest
        return np.linalg.solve(hessian, (self.design.T @ score).T[..., None])[..., 0].T

    def _shorten(self, step: Array) -> tuple[Array, Array]:
        length = np.abs(self.design @ step).max(axis=0)
        return step * (self.longest / np.maximum(length, self.longest)), length

    def solve(self, y: Array, start: Array, most: int = 300) -> Array:
        """Coefficients for each column of `y`, NaN where `most` steps found no solution."""
        solved = np.full(start.shape, np.nan)
        active, coef = np.arange(y.shape[1]), start
        for _ in range(most):
            step, length = self._shorten(self._step(*self._slopes(y, coef)))
            coef = coef + step
            done = length < 1e-9
            solved[:, active[done]] = coef[:, done]
            going = ~done & np.isfinite(length)
            if not going.any():
                break
            active, coef, y = active[going], coef[:, going], y[:, going]
        return solved
