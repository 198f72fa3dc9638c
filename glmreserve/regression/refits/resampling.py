"""Residuals that are drawn for all the segments of a book together."""

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.problem import Problem

TOGETHER = "the same cell of all segments together"


def _standardised(problem: Problem, residuals: Array) -> Array:
    """Give the residuals that aren't NaN a mean of 0 and a variance of 1 in each segment."""
    known_share = problem.segment_means(np.isfinite(residuals) * 1.0)
    centred = residuals - problem.segment_means(np.nan_to_num(residuals)) / known_share
    variance = problem.segment_means(np.nan_to_num(centred**2)) / known_share
    return centred / np.sqrt(variance + 1e-300)


class SameCells:
    """Cells in one place take their own segments' residuals from one other place.

    A place is a calendar period and a development period, which segments have in common.
    """

    def __init__(self, problem: Problem, residuals: Array) -> None:
        """Take the residuals of the cells in the regression, with NaN where one isn't drawn.

        They are given a mean of 0 and a variance of 1 in each segment.
        """
        grid = problem.grid
        known = np.isfinite(residuals)
        self._segment = problem.segment
        self._place = (grid.time * grid.shape[1] + np.arange(grid.shape[1])).ravel()
        self._pool = _standardised(problem, residuals)[known]

        segments = self._segment[problem.used][known]
        places, place_numbers = np.unique(self._place[problem.used][known], return_inverse=True)
        self._counts = np.bincount(segments, minlength=self._segment[-1] + 1)
        #: The residuals, segment by place.
        self._table = np.full((len(self._counts), len(places)), np.nan)
        self._table[segments, place_numbers] = self._pool
        self._table[self._counts == 0] = 0.0

    def draw(self, rng: np.random.Generator, cells: Array, count: int) -> Array:
        """Draw residuals for some cells, cell by replicate."""
        segments = self._segment[cells]
        places, place_numbers = np.unique(self._place[cells], return_inverse=True)
        width = self._table.shape[1]
        picks = rng.integers(width, size=(len(places), count))
        values = self._table.take(segments[:, None] * width + picks[place_numbers])
        # A segment that lacks the place draws on its own, which leaves its distribution as it was.
        rows, cols = np.nonzero(np.isnan(values))
        lacking = segments[rows]
        starts = np.cumsum(self._counts) - self._counts
        values[rows, cols] = self._pool[starts[lacking] + rng.integers(self._counts[lacking])]
        return values

    def mean_exponential(self, cells: Array, spread: Array) -> Array:
        """Find the mean of ``exp(spread * residual)`` in each of some cells."""
        return np.nanmean(np.exp(spread[:, None] * self._table[self._segment[cells]]), axis=1)
