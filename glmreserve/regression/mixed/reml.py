"""The restricted likelihood of a linear model with random terms, and its maximum.

The variance parameters are the logarithm of each term's standard deviation, and then the
coefficients of the logarithm of the scale.
"""

from dataclasses import dataclass, replace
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

_LEAST = 1e-5  # of a term's unit: a smaller standard deviation counts as zero
_LOSS_ROUNDING = 1e-10  # a step may raise the loss by this much, which is only rounding
_MOST_TRIALS = 12  # of a step, each a third as long as the one before
_MOST_ENTRIES = 10_000_000
_NOISE = 1e-5  # in every response, so that an exact fit still has a scale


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
        """The design, sparse where it is large."""
        return packed(self.design)

    @cached_property
    def members(self) -> Array:
        """Column by term: 1 where it belongs."""
        return (self.term[:, None] == np.arange(self.count)) * 1.0

    @cached_property
    def unit(self) -> Array:
        """The standard deviation at which each term moves a typical cell by 1."""
        squares = (self.design**2).mean(axis=0) @ self.members
        return np.where(squares > 0, squares, 1.0) ** -0.5

    @cached_property
    def bare(self) -> Array:
        """The parameters that are standard deviations without a prior, and may reach zero."""
        is_sd = np.arange(len(self.held)) < self.count
        return is_sd & ~self.held & (self.precision == 0) & (self.rate == 0)

    @cached_property
    def floor(self) -> Array:
        """The least value of each parameter."""
        least = np.append(np.log(_LEAST * self.unit), np.zeros(self.scales.shape[1]))
        return np.where(self.bare, least, -np.inf)

    def spreads(self, theta: Array, term: Array | None = None) -> Array:
        """The standard deviation of each column's coefficient, and 1 for a fixed one."""
        return np.append(np.exp(theta[: self.count]), 1.0)[self.term if term is None else term]


@dataclass(frozen=True, eq=False)
class Working:
    """A response with normal errors, whose variance is the scale over its weight."""

    layout: Layout
    response: Array
    weights: Array
    rest: Array | float = 0.0  #: a weighted square in each cell that no fit removes


class State:
    """The least squares fit at some variance parameters. Random coefficients are standardised."""

    def __init__(self, data: Working, theta: Array) -> None:
        layout = data.layout
        self.data, self.theta, self.spreads = data, theta, layout.spreads(theta)
        log_scale, random = layout.scales @ theta[layout.count :], layout.term >= 0
        self.precision = data.weights * np.exp(-log_scale)
        root = np.sqrt(self.precision)
        self.rows = scaled_columns(scaled_rows(layout.rows, root), self.spreads)
        y = root * data.response
        self.upper, self.standardised = ridge_fit(self.rows, y, random)
        self.residuals, effects = y - self.rows @ self.standardised, self.standardised * random
        squares = self.residuals @ self.residuals + effects @ effects + log_scale.sum()
        self._rest = data.rest * np.exp(-log_scale) + _NOISE**2 * self.precision
        squares += self._rest.sum()
        gaps = np.where(layout.held, 0.0, theta - layout.centre)
        prior = layout.precision @ gaps**2 / 2 + self._exponential.sum()
        prior -= theta.sum(where=layout.rate > 0)
        loss = squares / 2 + np.log(self.upper.diagonal()).sum() + prior
        #: Less the logarithm of the restricted likelihood, times any priors.
        self.loss = float(loss) if np.isfinite(loss) else np.inf

    @property
    def _exponential(self) -> Array:
        rate = self.data.layout.rate
        return rate * np.exp(np.where(rate > 0, self.theta, 0.0))

    @property
    def coef(self) -> Array:
        """On the layout's design."""
        return self.standardised * self.spreads

    @cached_property
    def root(self) -> Array:
        """Times its transpose, the covariance of the standardised coefficients."""
        return lapack.dtrtri(self.upper)[0]

    @cached_property
    def _gain(self) -> Array:
        if not is_sparse(self.rows):
            return self.rows @ self.root @ self.root.T
        half = lapack.dpotri(self.upper)[0]
        return self.rows @ np.ascontiguousarray(half + np.triu(half, 1).T)

    @cached_property
    def leverage(self) -> Array:
        """Of each cell."""
        if is_sparse(self.rows):
            return np.asarray(self.rows.multiply(self._gain).sum(axis=1)).ravel()
        return np.einsum("ij,ij->i", self._gain, self.rows)

    @cached_property
    def slopes(self) -> tuple[Array, Array, Array]:
        """The gradient of the loss, and its expected and observed second derivatives.

        The last is for steps along the variance of a bare term, so that one can leave zero.
        """
        layout, gain, rows, r = self.data.layout, self._gain, self.rows, self.residuals
        members, scales, k = layout.members, layout.scales, layout.count
        learnt, left = (
            (rows.T @ gain).T if is_sparse(rows) else gain.T @ rows,
            (1 - self.leverage - r**2 - self._rest) / 2,
        )
        gradient = np.append((learnt.diagonal() - self.standardised**2) @ members, left @ scales)
        expected = np.empty((len(gradient), len(gradient)))
        expected[:k, :k] = 2 * members.T @ learnt**2 @ members
        shrunk = gain**2 @ members
        expected[k:, :k] = scales.T @ shrunk
        expected[:k, k:] = expected[k:, :k].T
        expected[k:, k:] = scales.T * (0.5 - self.leverage) @ scales
        if scales.shape[1] * gain.size <= _MOST_ENTRIES:
            parts = (gain.T * scales.T[:, None]) @ dense(rows)
            expected[k:, k:] += np.einsum("aij,bji->ab", parts, parts) / 2
        else:  # as if each cell's leverage came from cells of its own scale: it only steers a step
            expected[k:, k:] += scales.T * (self.leverage - shrunk.sum(axis=1)) @ scales / 2
        moves = np.hstack(
            [2 * (rows @ (self.standardised[:, None] * members)), scales * r[:, None]]
        )
        observed = moves.T @ moves - (moves.T @ gain) @ (rows.T @ moves) - expected
        observed[k:, k:] += scales.T * left @ scales
        observed[range(k), range(k)] += 2 * gradient[:k] * ~layout.bare[:k]
        prior = np.diag(layout.precision + self._exponential)
        gradient += layout.precision * np.where(layout.held, 0.0, self.theta - layout.centre)
        return gradient + self._exponential - (layout.rate > 0), expected + prior, observed + prior

    @cached_property
    def _direction(self) -> Array:
        layout, (gradient, expected, observed) = self.data.layout, self.slopes
        at_zero = (self.theta <= layout.floor + 1e-9) & (gradient >= 0)
        free, step = ~layout.held & ~at_zero & (expected.diagonal() > 0), 0.0 * gradient
        while free.any():
            size, block = expected.diagonal()[free] ** -0.5, np.ix_(free, free)
            for curvature in (observed + 0.02 * expected, expected):
                scaled = curvature[block] * size * size[:, None] + 1e-9 * np.eye(len(size))
                pull = gradient[free] + curvature[free] @ np.where(free, 0.0, step)
                _, solved, failed = lapack.dposv(scaled, pull * size)
                if not failed:
                    break
            step[free] = -solved * size
            if not (under := free & layout.bare & (step < -0.495)).any():
                break
            worst = np.where(under, step, 0.0).argmin()  # its variance would fall below zero
            step[worst], free[worst] = -0.495, False
        if step @ gradient > 0:
            step = np.where(layout.held | at_zero, 0.0, -gradient / (expected.diagonal() + 1e-300))
            step = np.where(layout.bare, np.maximum(step, -0.495), step)
        moved = np.append(step[~layout.bare], layout.scales @ step[layout.count :])
        return step / max(1.0, np.abs(moved).max(initial=0.0) / 2)

    @property
    def promised_fall(self) -> float:
        """How much Newton's step would lower the loss, if the loss were quadratic."""
        return float(-self._direction @ self.slopes[0] / 2)

    def improved(self) -> "State":
        """Take one step of Newton's method, or stay where no step lowers the loss."""
        return self.stepped()[0]

    def stepped(self) -> "tuple[State, float]":
        """Take one step of Newton's method, and tell how far the loss stood above its minimum.

        The fall of the loss measures that. But a step that fails to lower the loss doesn't show
        that the minimum is near, so it reports the fall that the gradient promised.
        """
        step = self._direction
        for _ in range(_MOST_TRIALS):
            trial = self._moved(step)
            fall = self.loss - trial.loss
            if fall > _LOSS_ROUNDING:
                return trial, fall
            if fall >= -_LOSS_ROUNDING:
                return trial, self.promised_fall
            step = step / 3
        return self, self.promised_fall

    def _moved(self, step: Array) -> "State":
        layout = self.data.layout
        move = np.where(layout.bare, np.log1p(np.maximum(2 * step, -0.99)) / 2, step)
        return State(self.data, np.maximum(self.theta + move, layout.floor))


def maximised(state: State, tolerance: float = 1e-10) -> State:
    """The nearest maximum of the restricted likelihood, times any priors."""
    for _ in range(200):
        before = state
        state, excess = state.stepped()
        if not excess > tolerance or state is before:
            break
    return state


def other_maxima(state: State) -> list[State]:
    """Those reached by letting each term in turn do all the work, or none. The best come first."""
    layout, found = state.data.layout, [state]
    loose = np.flatnonzero(layout.bare)
    for k in (*loose, -1) if len(loose) else ():
        theta = state.theta.copy()
        theta[loose] = np.log(layout.unit[loose] * np.where(loose == k, 1.0, 1e-3))
        other = maximised(State(state.data, theta), 1e-4)
        sds = np.exp([x.theta[loose] for x in (*found, other)]) / layout.unit[loose]
        apart = np.abs(sds[:-1] - sds[-1]) > 0.01 + 0.2 * np.maximum(sds[:-1], sds[-1])
        if np.isfinite(other.loss) and apart.any(axis=1).all():
            found.append(other)
    return sorted(found[1:], key=lambda x: x.loss)


def with_weak_priors(state: State) -> State:
    """The mode under exponential priors on the bare terms, which give them a posterior."""
    layout, theta = state.data.layout, state.theta.copy()
    if not (bare := layout.bare).any():
        return state
    unit, rate = layout.unit[bare[: layout.count]], layout.rate.copy()
    rate[bare] = 1 / np.maximum(unit, 3 * np.exp(theta[bare]))
    theta[bare] = np.maximum(theta[bare], np.log(0.05 * unit))
    data = replace(state.data, layout=replace(layout, rate=rate))
    return maximised(State(data, theta), 1e-6)
