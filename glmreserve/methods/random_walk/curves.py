"""The three decay curves, fitted by least squares to their integrals, many targets at once.

A curve is a level times a shape that is 1 at t = 1. The level has a closed form, so the search
runs over the two shape parameters alone, on a log scale and within bounds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmreserve._types import Array

# The least and then the most of the two shape parameters. The first is the rate of decay at t = 1
# ("inverse": b). The second is c, b and c / a.
_BOUNDS = {
    "exponential": ((1e-9, 0.02), (20.0, 20.0)),
    "power": ((1e-3, 1e-4), (20.0, 1e4)),
    "inverse": ((1e-2, 1e-9), (20.0, 1e3)),
}
FORMS = tuple(_BOUNDS)
_NEAR_BOUND = 1e-3  # on the log scale: a parameter this near to its bound has reached it
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)  # for the integral over one step
_LEAST_LOG = -300.0  # underflow is slow, and nothing is lost by stopping short of it
_TINY = 1e-300  # guards a division by zero

# The loss has several minima, so a search starts from the best points of a lattice.
_LATTICE = 32  # values of each shape parameter, from bound to bound
_START_ROWS = [0, 4, 9, 13, 18, 22, 27, 31]  # evenly spread values of the second one
_FIT_ROUNDS = 100
_REFIT_ROUNDS = 8  # fewer, since every replicate of a bootstrap takes them
_NUDGE = 1e-6  # the step of the numerical derivatives
_LONGEST_STEP = 2  # on the log scale, so that a flat stretch doesn't throw the search to a bound
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-14
_MOST_DAMPING = 1e6


@dataclass(frozen=True, eq=False)
class CurveFamily:
    """The curves of one form, as the drift (`power` 1) or as the volatility (`power` 2).

    What is integrated is the curve to that power.
    """

    form: str
    power: int
    steps: int
    targets: Array  #: turns the integrals over each step into the figures that are fitted

    @cached_property
    def _bounds(self) -> Array:
        return np.log(_BOUNDS[self.form])

    @cached_property
    def _times(self) -> tuple[Array, Array]:
        """The nodes of the integrals, step after step, and their logarithms."""
        t = (np.arange(1, self.steps + 1)[:, None] + (_NODES + 1) / 2).ravel()
        return t, np.log(t)

    def integrals(self, shape: Array) -> Array:
        """Integrate the curve of level 1 over each step, for each row of shape parameters."""
        t, log_t = self._times
        first, second = np.exp(shape).T[:, :, None]
        if self.form == "exponential":
            logs = -self.power * first / second * np.expm1(second * log_t)
            values = np.exp(np.maximum(logs, _LEAST_LOG))
        elif self.form == "power":
            log_base = np.log1p(second / (1 + second) * (t - 1))
            logs = -self.power * first * (1 + 1 / second) * log_base
            values = np.exp(np.maximum(logs, _LEAST_LOG))
        else:
            values = ((np.exp(-first * log_t) + second) / (1 + second)) ** self.power
        return (values.reshape(-1, len(_NODES)) @ (_WEIGHTS / 2)).reshape(len(shape), -1)

    def parameters(self, level: float, shape: Array) -> Array:
        """Turn a level and a shape into the curve's a, b and c."""
        height = level ** (1 / self.power)
        first, second = np.exp(shape)
        if self.form == "exponential":
            return np.array([height * np.exp(first / second), first / second, second])
        if self.form == "power":
            c = first * (1 + 1 / second)
            return np.array([height * (1 + second) ** c, second, c])
        return np.array([height / (1 + second), first, height * second / (1 + second)])

    def on_bound(self, shape: Array) -> bool:
        """Tell whether a shape parameter has reached one of its bounds."""
        return bool((np.abs(shape - self._bounds) < _NEAR_BOUND).any())

    def _misfit(self, shape: Array, y: Array) -> tuple[Array, Array]:
        """Give each row's residuals at its best level, and that level, which can't be negative."""
        x = self.integrals(shape) @ self.targets.T
        level = np.maximum((x * y).sum(axis=1), 0) / np.maximum((x**2).sum(axis=1), _TINY)
        return y - level[:, None] * x, level

    @cached_property
    def _lattice(self) -> tuple[Array, Array]:
        """The fixed starting shapes, and their fitted figures scaled to unit length.

        The shape that fits some targets best is the one whose product with them is largest.
        """
        low, high = self._bounds
        axes = np.linspace(low, high, _LATTICE).T
        shapes = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        x = self.integrals(shapes) @ self.targets.T
        return shapes, x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), _TINY)

    def _trial(self, shape: Array, y: Array, residual: Array, damping: Array) -> Array:
        """Take a damped Gauss-Newton step in each row. A parameter at a bound can't leave by it."""
        low, high = self._bounds
        nudged = (shape[:, None] + _NUDGE * np.eye(2)).reshape(-1, 2)
        moved, _ = self._misfit(nudged, np.repeat(y, 2, axis=0))
        slopes = (moved.reshape(len(y), 2, -1) - residual[:, None]) / _NUDGE
        gradient = (slopes @ residual[..., None])[..., 0]

        free = ~(((shape <= low) & (gradient > 0)) | ((shape >= high) & (gradient < 0)))
        slopes = slopes * free[..., None]
        gradient = gradient * free

        hessian = slopes @ slopes.transpose(0, 2, 1)
        ridge = damping * np.trace(hessian, axis1=1, axis2=2) + _TINY
        damped = hessian + ridge[:, None, None] * np.eye(2)
        step = np.linalg.solve(damped, -gradient[..., None])[..., 0]
        return np.clip(shape + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), low, high)

    def _descend(self, shape: Array, y: Array, rounds: int) -> tuple[Array, Array, Array]:
        """Run Levenberg-Marquardt on every row at once, which scipy can't do.

        It gives each row's level, shape and sum of squares.
        """
        residual, level = self._misfit(shape, y)
        damping = np.full(len(y), _FIRST_DAMPING)
        for _ in range(rounds):
            trial = self._trial(shape, y, residual, damping)
            new_residual, new_level = self._misfit(trial, y)
            better = (new_residual**2).sum(axis=1) < (residual**2).sum(axis=1)
            if not (better | (damping < _MOST_DAMPING)).any():
                break  # every later round would repeat this one
            shape = np.where(better[:, None], trial, shape)
            residual = np.where(better[:, None], new_residual, residual)
            level = np.where(better, new_level, level)
            damping = np.clip(damping * np.where(better, 0.1, 10), _LEAST_DAMPING, _MOST_DAMPING)
        return level, shape, (residual**2).sum(axis=1)

    def fit(self, y: Array) -> tuple[float, Array, float]:
        """Search from several starts, and give the best level and shape, and the sum of squares."""
        shapes, directions = self._lattice
        closeness = (directions @ y).reshape(_LATTICE, _LATTICE)
        best_of_each_row = closeness.argmax(axis=1) + _LATTICE * np.arange(_LATTICE)
        starts = np.append(best_of_each_row[_START_ROWS], closeness.argmax())
        level, shape, loss = self._descend(
            shapes[starts], np.tile(y, (len(starts), 1)), _FIT_ROUNDS
        )
        best = int(loss.argmin())
        return float(level[best]), shape[best], float(loss[best])

    def refit(self, y: Array) -> Array:
        """Fit each row of `y` quickly, from one start, and give its integrals over each step."""
        shapes, directions = self._lattice
        starts = (y @ directions.T).argmax(axis=1)
        level, shape, _ = self._descend(shapes[starts], y, _REFIT_ROUNDS)
        return level[:, None] * self.integrals(shape)
