"""Riegel's recursion, on one triangle or on many at once."""

from dataclasses import dataclass, replace

import numpy as np

from glmreserve._types import Array
from glmreserve.methods.loss_ratio.moments import Moments, observed_cells

_PARAMETERS = ("volumes", "ratios", "variances", "epsilon")
_ROUNDING = 1e-13  # a relative gap this small is zero, so that an exact column has no variance

_TOLERANCE = 1e-9  # a fit has converged once no parameter changes by this share in a step
_PLAIN_STEPS = 40  # a fit takes so many before any jump, so that a short path is Riegel's own

# Where epsilon creeps, it jumps to the end of the geometric series that its moves follow.
_JUMP_EVERY = 5  # steps, so that the other parameters catch up in between
_STEADY = 0.05  # only if the last two rates differ by less than this, or it could start a cycle
_MOST_RATE = 0.98  # keeps the sum of the series finite
_LONGEST_JUMP = 0.5  # in the logarithm of epsilon


@dataclass(frozen=True, eq=False)
class Recursion:
    """The data that the recursion runs on, with a leading axis of replicates."""

    increments: Array  #: column by origin, with zeros in the future
    given: Array  #: the volumes
    lognormal: Array  #: marks the columns that revise the volumes
    bounds: tuple[float, float]  #: of epsilon, and equal where it is fixed

    def start(self, epsilon: float) -> Moments:
        """Give the additive method's estimates, from which the recursion starts."""
        n = len(self.lognormal)
        volumes = self.given[:, None] * observed_cells(n)
        ratios = self.increments.sum(axis=2) / volumes.sum(axis=2)
        gaps = self.increments / self.given[:, None] - ratios[..., None]
        gaps[np.abs(gaps) <= _ROUNDING * np.abs(ratios[..., None])] = 0.0
        df = np.maximum(n - 1 - np.arange(n), 1)
        variances = (volumes * gaps**2).sum(axis=2) / df
        # The last column has one cell, so its variance continues the two before it.
        before = variances[:, -3]
        last = variances[:, -2]
        variances[:, -1] = np.where(before > 0, np.minimum(last**2 / before, before), 0.0)
        return Moments(self.lognormal, self.given, ratios, variances, np.full(len(ratios), epsilon))

    def step(self, now: Moments, first_variances: Array) -> Moments:
        """Estimate the volumes, the ratios, the variances and epsilon again (steps 1 to 4)."""
        volumes, cell_ratios, ratios = now.estimate(self.increments, self.given)
        variances = first_variances * _variance_factor(now, cell_ratios, first_variances)[:, None]
        revisions = np.diff(now.volumes * (1 / self.given - 1 / volumes))
        epsilon = now.epsilon * np.sqrt((revisions**2 / now.revision_variances).mean(axis=1))
        return Moments(self.lognormal, volumes, ratios, variances, np.clip(epsilon, *self.bounds))

    def run(
        self, epsilon: float, most: int, tolerance: float, plain: int
    ) -> tuple[Moments, list[Moments]]:
        """Take up to `most` steps, and give the limit and the path of the first replicate.

        The limit is NaN in a replicate that has none. Epsilon can creep for hundreds of steps, so
        after `plain` steps its path is extrapolated now and then. That leaves the limit as it is.
        """
        now = self.start(epsilon)
        first_variances = now.variances
        limit = {name: np.full(getattr(now, name).shape, np.nan) for name in _PARAMETERS}
        path = [_replicates(now, [0])]

        # These hold only the replicates that are still going.
        data = self
        active = np.arange(len(self.given))
        last_move = np.zeros(len(active))
        last_rate = np.zeros(len(active))

        for count in range(1, most + 1):
            try:
                new = data.step(now, first_variances)
            except np.linalg.LinAlgError:
                break
            move = np.log(new.epsilon / now.epsilon)
            volume_change = _relative_change(new.volumes, now.volumes)
            variance_change = _relative_change(new.variances, now.variances)
            change = np.max([volume_change, variance_change, np.abs(move)], axis=0)
            sound = np.isfinite(change) & (new.volumes > 0).all(axis=1)
            done = sound & (change < tolerance)
            going = sound & ~done
            for name, values in limit.items():
                values[active[done]] = getattr(new, name)[done]

            rate = move / last_move
            if count > plain and count % _JUMP_EVERY == 0:
                steady = going & (np.abs(rate - last_rate) < _STEADY)
                new = self._jumped(new, move, np.where(steady, rate, 0.0))
            if active[0] == 0:
                path.append(_replicates(new, [0]))
            if not going.any():
                break

            now = _replicates(new, going)
            first_variances = first_variances[going]
            data = replace(data, increments=data.increments[going], given=data.given[going])
            active = active[going]
            last_move = move[going]
            last_rate = rate[going]
        return Moments(self.lognormal, **limit), path

    def solve(self, start: float, most: int) -> tuple[Moments, list[Moments]]:
        """Run as for a fit, from the epsilon within the bounds that is nearest to `start`."""
        start = float(np.clip(start, *self.bounds))
        if start == 0:  # exact volumes leave nothing to revise
            additive = self.start(0.0)
            return additive, [additive]
        return self.run(start, most, _TOLERANCE, _PLAIN_STEPS)

    def _jumped(self, now: Moments, move: Array, rate: Array) -> Moments:
        """Move epsilon to where it would end, if each later `move` were `rate` times the last."""
        rate = np.clip(rate, 0, _MOST_RATE)
        jump = np.clip(move * rate / (1 - rate), -_LONGEST_JUMP, _LONGEST_JUMP)
        return replace(now, epsilon=np.clip(now.epsilon * np.exp(jump), *self.bounds))


def _variance_factor(now: Moments, cell_ratios: Array, first_variances: Array) -> Array:
    """Find the one factor on all the first variances that matches the cells' scatter (step 3)."""
    ratio_weights = now.ratio_weights
    weighted_means = (ratio_weights * cell_ratios).sum(axis=2, keepdims=True)
    squares = (cell_ratios - weighted_means) ** 2

    # What those squares are expected to be, under the present variances.
    with_mean = (now.errors @ ratio_weights[..., None])[..., 0]
    of_mean = (with_mean * ratio_weights).sum(axis=2, keepdims=True)
    expected = np.einsum("rkii->rki", now.errors) - 2 * with_mean + of_mean

    # The columns are pooled by their degrees of freedom. One that never varied has none.
    counts = now.observed.sum(axis=1)
    df = (counts - 1) * (first_variances > 0)
    counted = now.observed & (df > 0)[..., None]
    growth = np.where(counted, squares / expected, 0.0).sum(axis=2) / counts
    pooled = np.where(df > 0, df * growth * now.variances / first_variances, 0.0)
    return pooled.sum(axis=1) / np.maximum(df.sum(axis=1), 1)


def _replicates(moments: Moments, rows: Array | list[int]) -> Moments:
    """Keep only some of the replicates."""
    return replace(moments, **{name: getattr(moments, name)[rows] for name in _PARAMETERS})


def _relative_change(new: Array, old: Array) -> Array:
    """Give each replicate's largest change, over the largest of its old values."""
    return np.abs(new - old).max(axis=1) / np.maximum(old.max(axis=1), 1e-300)
