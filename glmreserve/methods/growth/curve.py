"""A growth curve's shares and their derivatives, and the search for its two shapes.

The shapes are the logarithms of omega and theta, with a column for each start or replicate.
"""

from dataclasses import dataclass

import numpy as np

from glmreserve._lazy import special
from glmreserve._types import Array

# The bounds on omega and on theta, in years, which stop a search that would run off for ever.
LOWEST = np.log([[0.05], [0.005]])
HIGHEST = np.log([[20.0], [100.0]])

_MOST_EXPONENT = 600  # exp of this, or of its negative, is still a float
_MOST_WEIBULL_EXPONENT = 6.4  # the Weibull curve takes exp twice, and exp(6.4) is about 600
_LEAST_SHARE = 1e-250  # keeps its logarithm finite
VANISHED_SHARE = 1e-30  # a share below this has been driven to zero by the search

_MOST_ITERATIONS = 100
_MOST_SHORTENINGS = 12  # of a step that makes the fit worse, each to a quarter of its length
_ROUNDING = 1e-13  # a relative loss of likelihood this small doesn't make the fit worse
_STALLED_TIMES = 1e4  # a search that finds no better step may stop at a tolerance so much wider
# The starts: log omega, and log theta less the logarithm of the last age.
_START_OMEGAS = np.array([0.0, 0.7, 0.0, 0.7])
_START_THETAS = np.array([-2.5, -1.5, -0.7, 0.0])


@dataclass(frozen=True, eq=False)
class Shape:
    """A growth curve, read at the ends of some periods."""

    curve: str
    ages: Array  #: in years from the start of an origin, and infinite for the last of all
    length: float  #: of an origin, in years

    def shares(self, shapes: Array) -> tuple[Array, Array, Array]:
        """Give each period's share, and its first and second derivatives by the two shapes.

        The shares are period by column. The axes of the derivatives come before those.
        """
        exposed = np.minimum(self.ages / self.length, 1.0)[:, None]
        lags = self.ages[:, None] - exposed * self.length / 2  # from the average date of loss
        omega = np.exp(shapes[0])
        z = omega * (np.log(lags) - shapes[1])

        # `slope` is the curve's derivative by z, and `bend` is its second derivative over that.
        if self.curve == "loglogistic":
            z = np.clip(z, -_MOST_EXPONENT, _MOST_EXPONENT)
            developed = special.expit(z)
            left = special.expit(-z)
            slope = developed * left
            bend = left - developed
        else:
            z = np.clip(z, -_MOST_EXPONENT, _MOST_WEIBULL_EXPONENT)
            hazard = np.exp(z)
            developed = -np.expm1(-hazard)
            left = np.exp(-hazard)
            slope = hazard * left
            bend = -np.expm1(z)

        zero = 0 * z
        by_theta = zero - omega
        z_first = np.array([z, by_theta])
        z_second = np.array([[z, by_theta], [by_theta, zero]])
        curvature = z_first[:, None] * z_first * bend + z_second
        first = np.diff(z_first * slope * exposed, axis=-2, prepend=0.0)
        second = np.diff(curvature * slope * exposed, axis=-2, prepend=0.0)

        # Late shares keep their precision as differences of what is left.
        early = np.diff(exposed * developed, axis=0, prepend=0.0)
        late = -np.diff(1 - exposed + exposed * left, axis=0, prepend=1.0)
        shares = np.where(developed < 0.5, early, late)
        return np.maximum(shares, _LEAST_SHARE), first, second


@dataclass(frozen=True, eq=False)
class Profile:
    """The quasi-likelihood with each level at its best, which needs only sums of the amounts.

    Those sums are `by_level` and `by_period`, with a column for each column of the shapes.
    """

    shape: Shape
    volumes: Array  #: level by period: what multiplies a share in the fitted cells

    def loglike(self, shapes: Array, by_level: Array, by_period: Array) -> Array:
        """Give the log quasi-likelihood of each column, up to a constant."""
        shares = self.shape.shares(shapes)[0]
        of_periods = (by_period * np.log(shares)).sum(axis=0)
        of_levels = (by_level * np.log(self.volumes @ shares)).sum(axis=0)
        return of_periods - of_levels

    def _derivatives(self, shapes: Array, by_level: Array, by_period: Array) -> tuple[Array, Array]:
        """Give the score and the information: the observed one if it is positive, or Fisher's."""
        shares, first, second = self.shape.shares(shapes)
        totals = self.volumes @ shares
        expected = shares * (self.volumes.T @ (by_level / totals))
        gaps = by_period - expected
        # These are the derivatives of the logarithms of the shares, and of each level's total.
        share_slopes = first / shares
        total_slopes = self.volumes @ first / totals
        share_bends = second / shares - share_slopes[:, None] * share_slopes
        score = (gaps * share_slopes).sum(axis=1)

        of_periods = np.einsum("ajr,bjr->abr", share_slopes * expected, share_slopes)
        of_levels = np.einsum("agr,bgr->abr", total_slopes * by_level, total_slopes)
        fisher = of_periods - of_levels
        observed = fisher - (gaps * share_bends).sum(axis=2)
        concave = (observed[0, 0] > 0) & (observed[0, 0] * observed[1, 1] > observed[0, 1] ** 2)
        return score, np.where(concave, observed, fisher)

    def _step(self, shapes: Array, by_level: Array, by_period: Array) -> Array:
        """Find Newton's step, at most 1 long. A shape that presses on its bound is held there."""
        score, information = self._derivatives(shapes, by_level, by_period)
        held = ((shapes >= HIGHEST) & (score > 0)) | ((shapes <= LOWEST) & (score < 0))
        free = ~held
        # The information is [[a, b], [b, d]]. A slightly smaller b keeps it from being singular.
        a = information[0, 0]
        b = information[0, 1] * free.all(axis=0) * (1 - 1e-12)
        d = information[1, 1]
        numerators = np.array([d * score[0] - b * score[1], a * score[1] - b * score[0]])
        step = np.nan_to_num(free * numerators / (a * d - b * b))
        return step / np.maximum(1.0, np.abs(step).max(axis=0))

    def _improved(self, shapes: Array, by_level: Array, by_period: Array) -> tuple[Array, Array]:
        """Take a step, shortened until it does no harm, and mark the columns where that fails."""
        step = self._step(shapes, by_level, by_period)
        before = self.loglike(shapes, by_level, by_period)
        least = before - _ROUNDING * np.abs(before)
        for _ in range(_MOST_SHORTENINGS):
            moved = np.clip(shapes + step, LOWEST, HIGHEST)
            worse = ~(self.loglike(moved, by_level, by_period) >= least)
            if not worse.any():
                break
            step[:, worse] /= 4
        return moved, worse

    def solved(
        self, shapes: Array, by_level: Array, by_period: Array, tolerance: float = 1e-10
    ) -> Array:
        """Climb from some `shapes` by Newton's method within the bounds, in all columns at once."""
        shapes = shapes.copy()
        going = np.arange(shapes.shape[1])
        for _ in range(_MOST_ITERATIONS):
            before = shapes[:, going]
            moved, stalled = self._improved(before, by_level[:, going], by_period[:, going])
            shapes[:, going] = moved
            change = np.abs(moved - before).max(axis=0)
            going = going[change > tolerance * (1 + _STALLED_TIMES * stalled)]
            if len(going) == 0:
                break
        return shapes

    def best(self, by_level: Array, by_period: Array) -> Array:
        """Search from several starts on one triangle's sums, and give the best shapes as a column.

        Where amounts are negative, a true peak is preferred to a higher end with a share of zero.
        """
        starts = np.array([_START_OMEGAS, np.log(self.shape.ages[-1]) + _START_THETAS])
        by_level = np.tile(by_level[:, None], starts.shape[1])
        by_period = np.tile(by_period[:, None], starts.shape[1])
        ends = self.solved(np.clip(starts, LOWEST, HIGHEST), by_level, by_period)
        loglike = np.nan_to_num(self.loglike(ends, by_level, by_period), nan=-np.inf)
        # A negative amount gains without limit as its share goes to zero.
        vanished = self.shape.shares(ends)[0] < VANISHED_SHARE
        is_peak = ~(vanished & (by_period < 0)).any(axis=0)
        best = np.lexsort([loglike, is_peak])[-1]
        return ends[:, [best]]
