"""Searches for the maxima of the restricted likelihood."""

from dataclasses import replace

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.mixed.reml import State

_MOST_STEPS = 200  # far more than Newton's method needs, so that every search ends

# A search stops once the loss is this near its minimum.
_TOLERANCE = 1e-10
_RIVAL_TOLERANCE = 1e-4  # a rival is only compared with the best
_MODE_TOLERANCE = 1e-6  # the posterior's mode only centres a proposal

# These are in units of the term. See `Layout.unit`.
_SILENT_SD = 1e-3  # the start of a term that is to do none of the work
_LEAST_START = 0.05  # under a weak prior, whose mode is never at zero
_SAME_SD = 0.01  # two standard deviations are the same within this, plus a share of the larger

_SAME_SHARE = 0.2
_PRIOR_OVER_ESTIMATE = 3  # a weak prior's mean is at least this many times the estimate


def maximised(state: State, tolerance: float = _TOLERANCE) -> State:
    """Climb to the nearest maximum of the restricted likelihood, times any priors.

    Where every step fails it stops short, which the result's `promised_fall` shows.
    """
    for _ in range(_MOST_STEPS):
        before = state
        state, excess = state.stepped()
        if state is before or not excess > tolerance:
            break
    return state


def other_maxima(state: State) -> list[State]:
    """Find other maxima by letting each term in turn do all the work, and then none of them.

    The best come first.
    """
    layout = state.data.layout
    bare = np.flatnonzero(layout.bare)
    if len(bare) == 0:
        return []
    others: list[State] = []
    for leading in (*bare, -1):
        theta = state.theta.copy()
        theta[bare] = np.log(layout.unit[bare] * np.where(bare == leading, 1.0, _SILENT_SD))
        other = maximised(State(state.data, theta), _RIVAL_TOLERANCE)
        if np.isfinite(other.loss) and _is_new(other, [state, *others], bare):
            others.append(other)
    return sorted(others, key=lambda other: other.loss)


def _is_new(state: State, known: list[State], terms: Array) -> bool:
    """Tell whether a state differs from each known one in the standard deviation of some term."""
    unit = state.data.layout.unit[terms]
    sds = np.exp(state.theta[terms]) / unit
    known_sds = np.exp([other.theta[terms] for other in known]) / unit
    differs = np.abs(known_sds - sds) > _SAME_SD + _SAME_SHARE * np.maximum(known_sds, sds)
    return bool(differs.any(axis=1).all())


def with_weak_priors(state: State) -> State:
    """Find the mode under exponential priors on the bare terms, which give them a posterior."""
    layout = state.data.layout
    bare = layout.bare
    if not bare.any():
        return state
    unit = layout.unit[bare[: layout.count]]
    rate = layout.rate.copy()
    rate[bare] = 1 / np.maximum(unit, _PRIOR_OVER_ESTIMATE * np.exp(state.theta[bare]))
    theta = state.theta.copy()
    theta[bare] = np.maximum(theta[bare], np.log(_LEAST_START * unit))
    data = replace(state.data, layout=replace(layout, rate=rate))
    return maximised(State(data, theta), _MODE_TOLERANCE)
