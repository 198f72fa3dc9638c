"""Penalised quasi-likelihood: a log-link model as a series of linear ones with random terms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.mixed.reml import Layout, State, Working

_MOST_ROUNDS = 400
_FARTHEST = 3.0  # that a working response lies under its predictor


@dataclass(frozen=True, eq=False)
class Quasi:
    """Amounts whose mean is the exponential of the predictor."""

    layout: Layout
    y: Array
    offset: Array
    variance: Callable[[Array], Array]  #: over the scale, given the means
    #: The least mean that a cell is fitted at. Zeros would otherwise drive the scale to zero.
    least: Array | float = 1e-100

    def working(self, predictor: Array) -> Working:
        """The linear model that stands for this one near a predictor."""
        logs = np.clip(predictor + self.offset, np.log(self.least), 230)
        mean = np.exp(logs)
        gaps, weights = self.y / mean - 1, mean**2 / self.variance(mean)
        # No mean reaches a negative amount, so only a part of its gap is for the terms to close.
        # The cell pulls as hard as before, and the rest of its square still counts in the scale.
        more = np.maximum(gaps / -_FARTHEST, 1.0)
        rest = weights * gaps**2 * (1 - 1 / more)
        return Working(self.layout, logs - self.offset + gaps / more, weights * more, rest)

    def settled(self, predictor: Array, theta: Array, tolerance: float = 1e-7) -> State | None:
        """Move the means and the variance parameters in turn. None if they never come to rest."""
        pace, last, free = 1.0, 0.0 * predictor, not self.layout.held.all()
        for k in range(_MOST_ROUNDS):
            state = State(self.working(predictor), theta)
            if not np.isfinite(state.loss):
                return None
            excess = 0.0
            if free:
                state, excess = state.stepped()
            theta, gap = state.theta, self.layout.design @ state.coef - predictor
            still = excess < tolerance * (1 if k < 100 else 1000)
            # A mean that is all but zero may wander without moving any figure.
            matters = np.abs(gap * np.minimum(np.sqrt(state.precision), 1.0)).max()
            if still and matters < tolerance * (1 if k < 100 else 1000):
                return state
            # Steps that turn back have overshot.
            turn = gap @ last / (last @ last) if last.any() else 0.0
            pace = float(np.clip(pace / max(1 - turn, 0.8), 0.02, 1.0))
            predictor, last = predictor + pace * np.clip(gap, -1.0, 1.0), gap
        return None
