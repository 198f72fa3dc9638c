"""A growth curve's shares and their derivatives, and the search for its two shapes.

The shapes are the logarithms of omega and theta, with a column for each start or replicate.
"""

from dataclasses import dataclass

import numpy as np

from glmreserve._lazy import special
from glmreserve._types import Array

LOWEST, HIGHEST = np.log([[0.05], [0.005]]), np.log([[20.0], [100.0]])


@dataclass(frozen=True, eq=False)
class Shape:
    """A curve at the ends of some periods."""

    curve: str
    ages: Array  #: in years from the start of an origin, and infinite for the last of all
    length: float  #: of an origin, in years

    def shares(self, shapes: Array) -> tuple[Array, Array, Array]:
        """Each period's share, with its first and second derivatives, whose axes come first."""
        exposed = np.minimum(self.ages / self.length, 1.0)[:, None]
        lags = self.ages[:, None] - exposed * self.length / 2  # from the average date of loss
        omega = np.exp(shapes[0])
        z = np.clip(
            omega * (np.log(lags) - shapes[1]), -600, 600 if self.curve == "loglogistic" else 6.4
        )
        if self.curve == "loglogistic":
            done, left = special.expit(z), special.expit(-z)
            slope, bend = done * left, left - done
        else:
            done, left = -np.expm1(-np.exp(z)), np.exp(-np.exp(z))
            slope, bend = np.exp(z) * left, -np.expm1(z)
        moves = np.array([z, -omega + 0 * z])
        turns = moves[:, None] * moves * bend + np.array([[z, moves[1]], [moves[1], 0 * z]])
        first, second = (np.diff(x * slope * exposed, axis=-2, prepend=0.0) for x in (moves, turns))
        # Late shares keep their precision as differences of what is left.
        early = np.diff(exposed * done, axis=0, prepend=0.0)
        late = -np.diff(1 - exposed + exposed * left, axis=0, prepend=1.0)
        return np.maximum(np.where(done < 0.5, early, late), 1e-250), first, second


@dataclass(frozen=True, eq=False)
class Profile:
    """The quasi-likelihood with each level at its best, which needs only sums of the amounts."""

    shape: Shape
    volumes: Array  #: level by period: what multiplies a share in the fitted cells

    def loglike(self, shapes: Array, by_level: Array, by_period: Array) -> Array:
        """Of each column."""
        shares = self.shape.shares(shapes)[0]
        return (by_period * np.log(shares)).sum(axis=0) - (
            by_level * np.log(self.volumes @ shares)
        ).sum(axis=0)

    def _step(self, shapes: Array, by_level: Array, by_period: Array) -> Array:
        shares, first, second = self.shape.shares(shapes)
        totals = self.volumes @ shares
        expected, slopes, pooled = (
            shares * (self.volumes.T @ (by_level / totals)),
            first / shares,
            self.volumes @ first / totals,
        )
        gaps = by_period - expected
        score = (gaps * slopes).sum(axis=1)
        fisher = np.einsum("ajr,bjr->abr", slopes * expected, slopes) - np.einsum(
            "agr,bgr->abr", pooled * by_level, pooled
        )
        observed = fisher - (gaps * (second / shares - slopes[:, None] * slopes)).sum(axis=2)
        concave = (observed[0, 0] > 0) & (observed[0, 0] * observed[1, 1] > observed[0, 1] ** 2)
        (a, b), (_, d) = np.where(concave, observed, fisher)
        free = ~(((shapes >= HIGHEST) & (score > 0)) | ((shapes <= LOWEST) & (score < 0)))
        b = b * free.all(axis=0) * (1 - 1e-12)
        step = np.nan_to_num(
            free
            * np.array([d * score[0] - b * score[1], a * score[1] - b * score[0]])
            / (a * d - b * b)
        )
        return step / np.maximum(1.0, np.abs(step).max(axis=0))

    def solved(
        self, shapes: Array, by_level: Array, by_period: Array, tolerance: float = 1e-10
    ) -> Array:
        """Newton's method within the bounds, for all columns at once."""
        shapes, going = shapes.copy(), np.arange(shapes.shape[1])
        for _ in range(100):
            now, data = shapes[:, going], (by_level[:, going], by_period[:, going])
            step, before = self._step(now, *data), self.loglike(now, *data)
            for _ in range(12):
                moved = np.clip(now + step, LOWEST, HIGHEST)
                if not (
                    worse := ~(self.loglike(moved, *data) >= before - 1e-13 * np.abs(before))
                ).any():
                    break
                step[:, worse] /= 4
            shapes[:, going] = moved
            if (
                len(going := going[np.abs(moved - now).max(axis=0) > tolerance * (1 + 1e4 * worse)])
                == 0
            ):
                break
        return shapes

    def best(self, by_level: Array, by_period: Array) -> Array:
        """From several starts. A peak inside the bounds is preferred where amounts are negative."""
        span = np.log(self.shape.ages[-1])
        starts = np.array([[0.0, 0.7, 0.0, 0.7], span + np.array([-2.5, -1.5, -0.7, 0.0])])
        data = np.tile(by_level[:, None], 4), np.tile(by_period[:, None], 4)
        found = self.solved(np.clip(starts, LOWEST, HIGHEST), *data)
        # A negative amount gains without limit as its share goes to zero.
        sunk = ((self.shape.shares(found)[0] < 1e-30) & (by_period[:, None] < 0)).any(axis=0)
        return found[
            :, [np.lexsort([np.nan_to_num(self.loglike(found, *data), nan=-np.inf), ~sunk])[-1]]
        ]
