"""Penalised quasi-likelihood: a log-link model as a series of linear ones with random terms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.mixed.reml import Layout, State, Working

TOLERANCE = 1e-7  #: of the loss and of the predictor, within which a fit has settled
TINY_MEAN = 1e-100  #: the least mean of any cell, whose square doesn't underflow
_MOST_LOG_MEAN = 230  # the logarithm of 1e100, whose square doesn't overflow
_FARTHEST = 3.0  # that a working response lies under its predictor

_MOST_ROUNDS = 400
_STRICT_ROUNDS = 100  # a fit that still creeps after these is given a looser tolerance
_LOOSENING = 1000

_LONGEST_MOVE = 1.0  # of a predictor in one round, since the linear model holds only nearby
_SLOWEST_PACE = 0.02  # the least share of a move that is taken, so that the fit never stalls
_LEAST_SLOWING = 0.8  # divides the pace, which so recovers by at most a quarter in a round


@dataclass(frozen=True, eq=False)
class Quasi:
    """Amounts whose mean is the exponential of the predictor."""

    layout: Layout
    y: Array
    offset: Array
    variance: Callable[[Array], Array]  #: over the scale, given the means
    #: The least mean that a cell is fitted at. Zeros would otherwise drive the scale to zero.
    least: Array | float = TINY_MEAN

    def working(self, predictor: Array) -> Working:
        """Make the linear model that stands for this one near a predictor."""
        log_mean = np.clip(predictor + self.offset, np.log(self.least), _MOST_LOG_MEAN)
        mean = np.exp(log_mean)
        gaps = self.y / mean - 1
        weights = mean**2 / self.variance(mean)
        # No mean reaches a negative amount, so only a part of its gap is for the terms to close.
        # The cell pulls as hard as before, and the rest of its square still counts in the scale.
        shortening = np.maximum(gaps / -_FARTHEST, 1.0)
        response = log_mean - self.offset + gaps / shortening
        rest = weights * gaps**2 * (1 - 1 / shortening)
        return Working(self.layout, response, weights * shortening, rest)

    def settled(self, predictor: Array, theta: Array, tolerance: float = TOLERANCE) -> State | None:
        """Move the means and the variance parameters in turn, or give None if they never rest."""
        all_held = self.layout.held.all()
        pace = 1.0
        last_move = 0.0 * predictor
        for round_number in range(_MOST_ROUNDS):
            if round_number == _STRICT_ROUNDS:
                tolerance *= _LOOSENING
            state = State(self.working(predictor), theta)
            if not np.isfinite(state.loss):
                return None
            excess_loss = 0.0
            if not all_held:
                state, excess_loss = state.stepped()
            theta = state.theta

            move = self.layout.design @ state.coef - predictor
            # A mean that is all but zero may wander without moving any figure.
            largest_move = np.abs(move * np.minimum(np.sqrt(state.precision), 1.0)).max()
            if excess_loss < tolerance and largest_move < tolerance:
                return state
            pace = _next_pace(pace, move, last_move)
            predictor = predictor + pace * np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)
            last_move = move
        return None


def _next_pace(pace: float, move: Array, last_move: Array) -> float:
    """Choose the share of a move to take. One that turns back shows that the last overshot."""
    onward = 0.0
    if last_move.any():
        onward = move @ last_move / (last_move @ last_move)
    return float(np.clip(pace / max(1 - onward, _LEAST_SLOWING), _SLOWEST_PACE, 1.0))
