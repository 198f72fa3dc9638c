"""Residuals that are drawn for all the segments of a book together."""

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.problem import Problem

TOGETHER = "the same cell of all segments together"


class SameCells:
    """Cells in one place take their own segments' residuals from one other place."""

    def __init__(self, problem: Problem, residuals: Array) -> None:
        """`residuals` are those of the cells in the regression, and NaN where one isn't drawn.

        They are given a mean of 0 and a variance of 1 in each segment.
        """
        grid, known = problem.grid, np.isfinite(residuals)

        def mean(values: Array) -> Array:
            return problem.segment_means(np.nan_to_num(values)) / problem.segment_means(known * 1.0)

        residuals = residuals - mean(residuals)
        residuals /= np.sqrt(mean(residuals**2) + 1e-300)
        places = grid.time * grid.shape[1] + np.arange(grid.shape[1])
        self._segment, self._place = problem.segment, places.ravel()
        owner, self._pool = self._segment[problem.used][known], residuals[known]
        sources, source = np.unique(self._place[problem.used][known], return_inverse=True)
        self._counts = np.bincount(owner, minlength=self._segment[-1] + 1)
        self._table = np.full((len(self._counts), len(sources)), np.nan)
        self._table[owner, source] = self._pool
        self._table[self._counts == 0] = 0.0

    def draw(self, rng: np.random.Generator, cells: Array, count: int) -> Array:
        """Cell by replicate."""
        owner, (places, place) = (
            self._segment[cells],
            np.unique(self._place[cells], return_inverse=True),
        )
        picks = rng.integers(self._table.shape[1], size=(len(places), count))
        values = self._table.take(owner[:, None] * self._table.shape[1] + picks[place])
        # A segment that lacks the place draws on its own, which leaves its law as it was.
        rows, cols = np.nonzero(np.isnan(values))
        first = (np.cumsum(self._counts) - self._counts)[owner[rows]]
        values[rows, cols] = self._pool[first + rng.integers(self._counts[owner[rows]])]
        return values

    def mean_exponential(self, cells: Array, spread: Array) -> Array:
        """In each cell, the mean of ``exp(spread * residual)``."""
        return np.nanmean(np.exp(spread[:, None] * self._table[self._segment[cells]]), axis=1)
