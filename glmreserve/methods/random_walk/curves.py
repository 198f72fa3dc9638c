"""The three decay curves, fitted by least squares to their integrals, many targets at once.

A curve is a level times a shape that is 1 at t = 1. The level has a closed form, so the search
runs over the two shape parameters alone, on a log scale and within bounds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmreserve._types import Array

# The first parameter is the rate of decay at t = 1 ("inverse": b). The second is c, b and c / a.
_BOUNDS = {
    "exponential": ((1e-9, 0.02), (20.0, 20.0)),
    "power": ((1e-3, 1e-4), (20.0, 1e4)),
    "inverse": ((1e-2, 1e-9), (20.0, 1e3)),
}
FORMS = tuple(_BOUNDS)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


@dataclass(frozen=True, eq=False)
class CurveFamily:
    """One form, as the drift (`power` 1) or as the volatility, whose square is integrated."""

    form: str
    power: int
    steps: int
    targets: Array  #: turns the integrals over each step into the figures that are fitted

    @cached_property
    def _bounds(self) -> Array:
        return np.log(_BOUNDS[self.form])

    @cached_property
    def _times(self) -> tuple[Array, Array]:
        t = (np.arange(1, self.steps + 1)[:, None] + (_NODES + 1) / 2).ravel()
        return t, np.log(t)

    def integrals(self, shape: Array) -> Array:
        """The integral over each step, for each row of shape parameters."""
        t, log_t = self._times
        first, second = np.exp(shape).T[:, :, None]
        if self.form == "exponential":
            log = -self.power * first / second * np.expm1(second * log_t)
            values = np.exp(np.maximum(log, -300.0))  # underflow is slow, and nothing is lost
        elif self.form == "power":
            log = np.log1p(second / (1 + second) * (t - 1))
            values = np.exp(np.maximum(-self.power * first * (1 + 1 / second) * log, -300.0))
        else:
            values = ((np.exp(-first * log_t) + second) / (1 + second)) ** self.power
        return (values.reshape(-1, len(_NODES)) @ (_WEIGHTS / 2)).reshape(len(shape), -1)

    def parameters(self, level: float, shape: Array) -> Array:
        """The curve's a, b and c."""
        height, (first, second) = level ** (1 / self.power), np.exp(shape)
        if self.form == "exponential":
            return np.array([height * np.exp(first / second), first / second, second])
        if self.form == "power":
            c = first * (1 + 1 / second)
            return np.array([height * (1 + second) ** c, second, c])
        return np.array([height / (1 + second), first, height * second / (1 + second)])

    def on_bound(self, shape: Array) -> bool:
        """Whether a shape parameter has reached a limit."""
        return bool((np.abs(shape - self._bounds) < 1e-3).any())

    def _misfit(self, shape: Array, y: Array) -> tuple[Array, Array]:
        """Residuals and the best level, which can't be negative."""
        x = self.integrals(shape) @ self.targets.T
        level = np.maximum((x * y).sum(axis=1), 0) / np.maximum((x**2).sum(axis=1), 1e-300)
        return y - level[:, None] * x, level

    @cached_property
    def _lattice(self) -> tuple[Array, Array]:
        """Fixed starting shapes, and their fitted figures scaled to unit length."""
        axes = np.linspace(self._bounds[0], self._bounds[1], 32).T
        shapes = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        x = self.integrals(shapes) @ self.targets.T
        return shapes, x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-300)

    def _descend(self, shape: Array, y: Array, rounds: int) -> tuple[Array, Array, Array]:
        """Levenberg-Marquardt on every row at once, as scipy can't. Level, shape and loss."""
        low, high = self._bounds
        residual, level = self._misfit(shape, y)
        damping, nudges, twice = np.full(len(y), 1e-3), 1e-6 * np.eye(2), np.repeat(y, 2, axis=0)
        for _ in range(rounds):
            moved = self._misfit((shape[:, None] + nudges).reshape(-1, 2), twice)[0]
            slopes = (moved.reshape(len(y), 2, -1) - residual[:, None]) / 1e-6
            gradient = (slopes @ residual[..., None])[..., 0]
            free = ~(((shape <= low) & (gradient > 0)) | ((shape >= high) & (gradient < 0)))
            slopes, gradient = slopes * free[..., None], gradient * free
            hessian = slopes @ slopes.transpose(0, 2, 1)
            ridge = damping * np.trace(hessian, axis1=1, axis2=2) + 1e-300
            step = np.linalg.solve(hessian + ridge[:, None, None] * np.eye(2), -gradient[..., None])
            trial = np.clip(shape + np.clip(step[..., 0], -2, 2), low, high)
            new_residual, new_level = self._misfit(trial, y)
            better = (new_residual**2).sum(axis=1) < (residual**2).sum(axis=1)
            if not (better | (damping < 1e6)).any():
                break  # every later round would repeat this one
            shape = np.where(better[:, None], trial, shape)
            residual = np.where(better[:, None], new_residual, residual)
            level = np.where(better, new_level, level)
            damping = np.clip(damping * np.where(better, 0.1, 10), 1e-14, 1e6)
        return level, shape, (residual**2).sum(axis=1)

    def fit(self, y: Array) -> tuple[float, Array, float]:
        """The best level and shape from several fixed starts, and the sum of squares."""
        shapes, directions = self._lattice
        rows = (directions @ y).reshape(32, 32)
        starts = (rows.argmax(axis=1) + 32 * np.arange(32))[[0, 4, 9, 13, 18, 22, 27, 31]]
        starts = np.append(starts, rows.argmax())
        level, shape, loss = self._descend(shapes[starts], np.tile(y, (len(starts), 1)), 100)
        best = int(loss.argmin())
        return float(level[best]), shape[best], float(loss[best])

    def refit(self, y: Array) -> Array:
        """The fitted integrals over each step, for each row of `y`."""
        shapes, directions = self._lattice
        level, shape, _ = self._descend(shapes[(y @ directions.T).argmax(axis=1)], y, 8)
        return level[:, None] * self.integrals(shape)
