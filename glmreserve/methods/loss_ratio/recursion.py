"""Riegel's recursion, on one triangle or on many at once."""

from dataclasses import dataclass, replace

import numpy as np

from glmreserve._types import Array
from glmreserve.methods.loss_ratio.moments import Moments

_PARAMETERS = ("volumes", "ratios", "variances", "epsilon")


@dataclass(frozen=True, eq=False)
class Recursion:
    """Data with a leading axis of replicates, and the rules for epsilon."""

    increments: Array  #: column by origin, with zeros in the future
    given: Array
    lognormal: Array
    bounds: tuple[float, float]  #: equal where epsilon is fixed

    def start(self, epsilon: float) -> Moments:
        """The additive method's estimates."""
        n = len(self.lognormal)
        volumes = self.given[:, None] * (np.add.outer(np.arange(n), np.arange(n)) < n)
        ratios = self.increments.sum(axis=2) / volumes.sum(axis=2)
        gaps = self.increments / self.given[:, None] - ratios[..., None]
        gaps[np.abs(gaps) <= 1e-13 * np.abs(ratios[..., None])] = 0.0
        variances = (volumes * gaps**2).sum(axis=2) / np.maximum(n - 1 - np.arange(n), 1)
        before, last = variances[:, -3], variances[:, -2]
        variances[:, -1] = np.where(before > 0, np.minimum(last**2 / before, before), 0.0)
        return Moments(self.lognormal, self.given, ratios, variances, np.full(len(ratios), epsilon))

    def step(self, now: Moments, first_variances: Array) -> Moments:
        """Steps 1 to 4."""
        volumes, y, ratios = now.estimate(self.increments, self.given)
        d, errors, counts = now.ratio_weights, now.errors, now.observed.sum(axis=1)
        pulled = (errors @ d[..., None])[..., 0]
        expected = np.einsum("rkii->rki", errors) - 2 * pulled + (pulled * d).sum(2, keepdims=True)
        squares = (y - (d * y).sum(axis=2, keepdims=True)) ** 2
        weights = (counts - 1) * (first_variances > 0)
        counted = now.observed & (weights > 0)[..., None]
        growth = np.where(counted, squares / expected, 0.0).sum(axis=2) / counts
        pooled = np.where(weights > 0, weights * growth * now.variances / first_variances, 0.0)
        factor = pooled.sum(axis=1) / np.maximum(weights.sum(axis=1), 1)
        revisions = np.diff(now.volumes * (1 / self.given - 1 / volumes))
        epsilon = now.epsilon * np.sqrt((revisions**2 / now.revision_variances).mean(axis=1))
        variances = first_variances * factor[:, None]
        return Moments(self.lognormal, volumes, ratios, variances, np.clip(epsilon, *self.bounds))

    def run(
        self, epsilon: float, most: int, tolerance: float, plain: int
    ) -> tuple[Moments, list[Moments]]:
        """The limit (NaN where there is none), and the first replicate's path while it lasts.

        Epsilon can creep for hundreds of steps, so after `plain` steps its path is extrapolated
        now and then. That leaves the limit as it is.
        """
        data, now = self, self.start(epsilon)
        limit = {name: np.full(getattr(now, name).shape, np.nan) for name in _PARAMETERS}
        first, path, active = now.variances, [_rows(now, [0])], np.arange(len(self.given))
        moved, rates = np.zeros(len(active)), np.zeros((len(active), 2))
        for k in range(1, most + 1):
            try:
                new = data.step(now, first)
            except np.linalg.LinAlgError:
                break
            before, moved = moved, np.log(new.epsilon / now.epsilon)
            change = np.max(
                [_gap(new.volumes, now.volumes), _gap(new.variances, now.variances), np.abs(moved)],
                axis=0,
            )
            sound = np.isfinite(change) & (new.volumes > 0).all(axis=1)
            done = sound & (change < tolerance)
            for name, values in limit.items():
                values[active[done]] = getattr(new, name)[done]
            going = sound & ~done
            rates = np.column_stack([rates[:, 1], moved / before])
            if k > plain and k % 5 == 0:
                steady = going & (np.ptp(rates, axis=1) < 0.05)  # or a jump could start a cycle
                rate = np.where(steady, np.clip(rates[:, 1], 0, 0.98), 0.0)
                jump = np.clip(moved * rate / (1 - rate), -0.5, 0.5)
                new = replace(new, epsilon=np.clip(new.epsilon * np.exp(jump), *self.bounds))
            if active[0] == 0:
                path.append(_rows(new, [0]))
            if not going.any():
                break
            now = _rows(new, going)
            first, moved, rates, active = first[going], moved[going], rates[going], active[going]
            data = replace(data, increments=data.increments[going], given=data.given[going])
        return Moments(self.lognormal, **limit), path


def _rows(moments: Moments, rows: Array | list[int]) -> Moments:
    return replace(moments, **{name: getattr(moments, name)[rows] for name in _PARAMETERS})


def _gap(new: Array, old: Array) -> Array:
    return np.abs(new - old).max(axis=1) / np.maximum(old.max(axis=1), 1e-300)
