"""The restricted likelihood of a linear model with random terms, and Newton's step on it.

The variance parameters, `theta`, are the logarithm of each term's standard deviation, and then the
coefficients of the logarithm of the scale.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmreserve._lazy import lapack
from glmreserve._types import Array
from glmreserve.formula.matrices import (
    Matrix,
    dense,
    is_sparse,
    packed,
    scaled_columns,
    scaled_rows,
)
from glmreserve.regression.mixed.ridge import ridge_fit

_LEAST_SD = 1e-5  # of a term's unit: a smaller standard deviation counts as zero
_AT_FLOOR = 1e-9  # a parameter this near its least value has reached it
_NOISE = 1e-5  # in every response, so that an exact fit still has a scale
_MOST_ENTRIES = 10_000_000  # of the array that gives the scale's exact information, to bound memory

_LOSS_ROUNDING = 1e-10  # a change of the loss that is no larger than this is only rounding
_MOST_TRIALS = 12  # of a step, each a third as long as the one before
_LONGEST_MOVE = 2.0  # of a logarithm in one step, since the quadratic model holds only nearby
_DEEPEST_STEP = -0.495  # along a variance, which is multiplied by 1 + 2 * step: 1% of it is left
_EXPECTED_SHARE = 0.02  # of the expected curvature, which steadies the observed one
_RIDGE = 1e-9  # on a curvature with a unit diagonal, so that two alike terms still get a step


@dataclass(frozen=True, eq=False)
class Layout:
    """A design, and what is known of its variance parameters beforehand."""

    design: Array  #: cell by column
    term: Array  #: each column's random term, and -1 for a fixed one
    scales: Array  #: cell by coefficient of the logarithm of the scale
    held: Array  #: the parameters that are given
    centre: Array  #: of a normal prior on each parameter
    precision: Array  #: of that prior, and zero without one
    rate: Array  #: of an exponential prior on a standard deviation, and zero without one

    @property
    def count(self) -> int:
        """The number of random terms."""
        return len(self.held) - self.scales.shape[1]

    @cached_property
    def rows(self) -> Matrix:
        """The design, which is sparse where it is large."""
        return packed(self.design)

    @cached_property
    def members(self) -> Array:
        """A table of column by term, with 1 where the column belongs to the term."""
        return (self.term[:, None] == np.arange(self.count)) * 1.0

    @cached_property
    def unit(self) -> Array:
        """The standard deviation at which each term moves a typical cell by 1."""
        squares = (self.design**2).mean(axis=0) @ self.members
        return np.where(squares > 0, squares, 1.0) ** -0.5

    @cached_property
    def bare(self) -> Array:
        """Which parameters are estimated standard deviations with no prior. They may reach zero."""
        is_sd = np.arange(len(self.held)) < self.count
        return is_sd & ~self.held & (self.precision == 0) & (self.rate == 0)

    @cached_property
    def floor(self) -> Array:
        """The least value of each parameter."""
        least = np.append(np.log(_LEAST_SD * self.unit), np.zeros(self.scales.shape[1]))
        return np.where(self.bare, least, -np.inf)

    def spreads(self, theta: Array, term: Array | None = None) -> Array:
        """Give the standard deviation of each column's coefficient, and 1 for a fixed column."""
        if term is None:
            term = self.term
        return np.append(np.exp(theta[: self.count]), 1.0)[term]


@dataclass(frozen=True, eq=False)
class Working:
    """A response with normal errors, whose variance is the scale over its weight."""

    layout: Layout
    response: Array
    weights: Array
    rest: Array | float = 0.0  #: a weighted square in each cell that no fit removes


class State:
    """The penalised least squares fit at some variance parameters.

    Each row is divided by its cell's standard deviation, and each random column is multiplied by
    its term's. So the residuals and the `standardised` random coefficients have a variance of 1.
    """

    def __init__(self, data: Working, theta: Array) -> None:
        layout = data.layout
        random = layout.term >= 0
        log_scale = layout.scales @ theta[layout.count :]
        inverse_scale = np.exp(-log_scale)

        self.data = data
        self.theta = theta
        self.spreads = layout.spreads(theta)
        self.precision = data.weights * inverse_scale
        root_precision = np.sqrt(self.precision)
        self.rows = scaled_columns(scaled_rows(layout.rows, root_precision), self.spreads)
        y = root_precision * data.response
        self.upper, self.standardised = ridge_fit(self.rows, y, random)
        self.residuals = y - self.rows @ self.standardised
        self._rest = data.rest * inverse_scale + _NOISE**2 * self.precision

        effects = self.standardised * random
        deviance = self.residuals @ self.residuals + effects @ effects + log_scale.sum()
        deviance += self._rest.sum()
        loss = deviance / 2 + np.log(self.upper.diagonal()).sum() + self._prior_loss()
        #: Minus the logarithm of the restricted likelihood times any priors.
        self.loss = float(loss) if np.isfinite(loss) else np.inf

    def _prior_loss(self) -> float:
        """Find minus the logarithm of the priors' density, but for a constant."""
        layout = self.data.layout
        loss = layout.precision @ self._prior_gaps() ** 2 / 2 + self._exponential_loss().sum()
        # An exponential prior is on the standard deviation, so its logarithm needs a Jacobian.
        return loss - self.theta.sum(where=layout.rate > 0)

    def _prior_gaps(self) -> Array:
        """Find how far each estimated parameter lies from the centre of its normal prior."""
        layout = self.data.layout
        return np.where(layout.held, 0.0, self.theta - layout.centre)

    def _exponential_loss(self) -> Array:
        """Find what each exponential prior adds to the loss, and so to each of its derivatives."""
        rate = self.data.layout.rate
        return rate * np.exp(np.where(rate > 0, self.theta, 0.0))

    @property
    def coef(self) -> Array:
        """The coefficients on the layout's design."""
        return self.standardised * self.spreads

    @cached_property
    def root(self) -> Array:
        """A matrix that, times its transpose, is the standardised coefficients' covariance."""
        return lapack.dtrtri(self.upper)[0]

    @cached_property
    def _gain(self) -> Array:
        """How far a unit in each cell's response moves each standardised coefficient."""
        if not is_sparse(self.rows):
            return self.rows @ self.root @ self.root.T
        upper_half = lapack.dpotri(self.upper)[0]
        return self.rows @ np.ascontiguousarray(upper_half + np.triu(upper_half, 1).T)

    @cached_property
    def leverage(self) -> Array:
        """The weight of each cell in its own fitted value."""
        if is_sparse(self.rows):
            return np.asarray(self.rows.multiply(self._gain).sum(axis=1)).ravel()
        return np.einsum("ij,ij->i", self._gain, self.rows)

    @cached_property
    def slopes(self) -> tuple[Array, Array, Array]:
        """The gradient of the loss, and its expected and observed second derivatives.

        The last is for steps along the variance of a bare term, so that one can leave zero.
        """
        layout = self.data.layout
        # Its diagonal is the share of each coefficient that the data determine.
        if is_sparse(self.rows):
            resolution = (self.rows.T @ self._gain).T
        else:
            resolution = self._gain.T @ self.rows
        by_term = (resolution.diagonal() - self.standardised**2) @ layout.members
        by_cell = (1 - self.leverage - self.residuals**2 - self._rest) / 2
        gradient = np.append(by_term, by_cell @ layout.scales)
        expected = self._expected_curvature(resolution)
        observed = self._observed_curvature(expected, by_term, by_cell)

        exponential = self._exponential_loss()
        prior_curvature = np.diag(layout.precision + exponential)
        gradient += layout.precision * self._prior_gaps()
        gradient = gradient + exponential - (layout.rate > 0)
        return gradient, expected + prior_curvature, observed + prior_curvature

    def _expected_curvature(self, resolution: Array) -> Array:
        """Find Fisher's information on the variance parameters, without the priors."""
        layout = self.data.layout
        scales = layout.scales
        terms = slice(layout.count)
        scale = slice(layout.count, None)
        shrinkage = self._gain**2 @ layout.members

        expected = np.empty((len(self.theta), len(self.theta)))
        expected[terms, terms] = 2 * layout.members.T @ resolution**2 @ layout.members
        expected[scale, terms] = scales.T @ shrinkage
        expected[terms, scale] = expected[scale, terms].T
        expected[scale, scale] = scales.T * (0.5 - self.leverage) @ scales
        if scales.shape[1] * self._gain.size <= _MOST_ENTRIES:
            parts = (self._gain.T * scales.T[:, None]) @ dense(self.rows)
            expected[scale, scale] += np.einsum("aij,bji->ab", parts, parts) / 2
        else:
            # As if each cell's leverage came from cells of its own scale: it only steers a step.
            squared_leverage = self.leverage - shrinkage.sum(axis=1)
            expected[scale, scale] += scales.T * squared_leverage @ scales / 2
        return expected

    def _observed_curvature(self, expected: Array, by_term: Array, by_cell: Array) -> Array:
        """Find the second derivatives without the priors, given the first by term and by cell."""
        layout = self.data.layout
        count = layout.count
        fitted_by_term = self.rows @ (self.standardised[:, None] * layout.members)
        moves = np.hstack([2 * fitted_by_term, layout.scales * self.residuals[:, None]])
        observed = moves.T @ moves - (moves.T @ self._gain) @ (self.rows.T @ moves) - expected
        observed[count:, count:] += layout.scales.T * by_cell @ layout.scales
        observed[range(count), range(count)] += 2 * by_term * ~layout.bare[:count]
        return observed

    @cached_property
    def _step(self) -> Array:
        """Newton's step, which leaves every variance positive and isn't too long to trust."""
        layout = self.data.layout
        gradient, expected, _ = self.slopes
        at_zero = (self.theta <= layout.floor + _AT_FLOOR) & (gradient >= 0)
        movable = ~layout.held & ~at_zero

        free = movable & (expected.diagonal() > 0)
        step = 0.0 * gradient
        while free.any():
            step[free] = self._newton_step(free, step)
            too_deep = free & layout.bare & (step < _DEEPEST_STEP)
            if not too_deep.any():
                break
            # Hold the variance that would fall furthest below zero, and solve for the others.
            deepest = np.where(too_deep, step, 0.0).argmin()
            step[deepest] = _DEEPEST_STEP
            free[deepest] = False

        if step @ gradient > 0:  # it leads uphill, so move each parameter down its own slope
            step = np.where(movable, -gradient / (expected.diagonal() + 1e-300), 0.0)
            step = np.where(layout.bare, np.maximum(step, _DEEPEST_STEP), step)
        log_moves = np.append(step[~layout.bare], layout.scales @ step[layout.count :])
        return step / max(1.0, np.abs(log_moves).max(initial=0.0) / _LONGEST_MOVE)

    def _newton_step(self, free: Array, step: Array) -> Array:
        """Solve for the `free` parameters' step, while the others move as `step` says.

        The expected curvature stands in where the observed one isn't positive definite.
        """
        gradient, expected, observed = self.slopes
        size = expected.diagonal()[free] ** -0.5
        block = np.ix_(free, free)
        for curvature in (observed + _EXPECTED_SHARE * expected, expected):
            scaled = curvature[block] * size * size[:, None] + _RIDGE * np.eye(len(size))
            slope = gradient[free] + curvature[free] @ np.where(free, 0.0, step)
            _, solution, failed = lapack.dposv(scaled, slope * size)
            if not failed:
                break
        return -solution * size

    @property
    def promised_fall(self) -> float:
        """How much Newton's step would lower the loss, if the loss were quadratic."""
        return float(-self._step @ self.slopes[0] / 2)

    def improved(self) -> "State":
        """Take one step of Newton's method, or stay where no step lowers the loss."""
        return self.stepped()[0]

    def stepped(self) -> "tuple[State, float]":
        """Take one step of Newton's method, and tell how far the loss stood above its minimum.

        The fall of the loss measures that. But a step that fails to lower the loss doesn't show
        that the minimum is near, so it reports the fall that the gradient promised.
        """
        step = self._step
        for _ in range(_MOST_TRIALS):
            trial = self._moved(step)
            fall = self.loss - trial.loss
            if fall > _LOSS_ROUNDING:
                return trial, fall
            if trial.loss <= self.loss + _LOSS_ROUNDING:
                return trial, self.promised_fall
            step = step / 3
        return self, self.promised_fall

    def _moved(self, step: Array) -> "State":
        """Refit after a step, which is along the variance of each bare term."""
        layout = self.data.layout
        along_variance = np.log1p(2 * np.maximum(step, _DEEPEST_STEP)) / 2
        move = np.where(layout.bare, along_variance, step)
        return State(self.data, np.maximum(self.theta + move, layout.floor))
