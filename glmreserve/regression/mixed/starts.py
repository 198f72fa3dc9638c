"""Where a fit with random terms starts, and the bounds that keep its means from zero."""

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.mixed.pql import TINY_MEAN
from glmreserve.regression.problem import Problem

FIRST_SQUARED_CV = 0.1  #: a first guess at a typical cell's variance over its squared mean
_LOWEST_SHARE = 1e-4  # of the segment's mean amount: zeros would drive a lower mean on for ever
_NEGATIVE_SHARE = 0.1  # of a negative amount's size. The warning of it says "a tenth"

# A small or negative amount has no useful logarithm, so its mean starts from these shares of the
# mean size in its development period and in its segment.
_START_SHARE_OF_PERIOD = 0.2
_START_SHARE_OF_SEGMENT = 1e-3


def lowest_means(problem: Problem) -> Array:
    """Give the least mean of each fitted cell, which matters where the amount isn't positive."""
    bound = _LOWEST_SHARE * problem.segment_means(np.abs(problem.y))
    return np.where(problem.y > 0, TINY_MEAN, bound)


def least_means_in_variance(problem: Problem) -> Array:
    """Give the least mean at which each fitted cell's variance is taken.

    A negative amount would otherwise drive its mean, and with it its variance, to zero.
    """
    return np.maximum(-_NEGATIVE_SHARE * problem.y, 0.0)


def first_predictor(problem: Problem) -> Array:
    """Start each cell's predictor from its own amount, raised where that is small or negative."""
    size = np.abs(problem.y)
    cols = problem.grid.groups[1, problem.used]
    period_means = np.bincount(cols, size)[cols] / np.bincount(cols)[cols]
    least = np.maximum(
        _START_SHARE_OF_PERIOD * period_means,
        _START_SHARE_OF_SEGMENT * problem.segment_means(size),
    )
    return np.log(np.maximum(problem.y, least)) - problem.offset[problem.used]


def first_log_scale(problem: Problem, weights: Array) -> Array:
    """Start each segment's scale from its own working weights, so that its unit doesn't matter."""
    segments = problem.segment[problem.used]
    medians = {k: np.median(weights[segments == k]) for k in np.unique(segments).tolist()}
    return np.log(FIRST_SQUARED_CV * np.array([medians[k] for k in segments.tolist()]))
