"""A projection of cumulatives, step by step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import Caution, DataError, check_choice, check_number
from glmreserve.regression.problem import EXPOSURE_METHODS
from glmreserve.triangle.grid import Grid


@dataclass(frozen=True, eq=False)
class Chain:
    """The steps of a projection. Arrays have one entry per step, the tail included."""

    grid: Grid
    factor: Array  #: NaN only where nothing but zeros pass through

    @cached_property
    def path(self) -> Array:
        """Expected cumulatives from each latest value on, and zero before it."""
        grid, factor = self.grid, np.nan_to_num(self.factor, nan=1.0)
        path = np.zeros(grid.shape)
        rows = np.flatnonzero(grid.future.any(axis=1) & (grid.ages > 0))
        path[rows, grid.ages[rows] - 1] = grid.latest[rows]
        for j, step in enumerate(factor):
            path[:, j + 1] += path[:, j] * step
        return path

    @property
    def fitted(self) -> Array:
        """Each cell's expected increment, given the latest cumulative before it."""
        grid = self.grid
        fitted = np.full(grid.shape, np.nan)
        fitted[:, 1:] = np.where(
            grid.future[:, 1:],
            self.path[:, :-1] * np.nan_to_num(self.factor - 1),
            grid.cumulative[:, :-1] * (self.factor - 1),
        )
        fitted[grid.future[:, 0], 0] = 0.0
        return fitted

    def increments(self, advance: Callable[[int, Array], Array], count: int) -> Array:
        """Future increments of `count` replicates, moved on by ``advance(step, amounts)``."""
        grid = self.grid
        rows, cols = grid.future_cells
        amounts = np.repeat(grid.latest[:, None], count, axis=1)
        increments = np.zeros((len(rows), count))
        for step in range(grid.shape[1] - 1):
            cells = np.flatnonzero(cols == step + 1)
            before = amounts[rows[cells]]
            amounts[rows[cells]] = after = advance(step, before)
            increments[cells] = after - before
        return increments

    def sensitivities(self, weights: Array) -> Array:
        """How each weighted sum moves with each cumulative from the second column on."""
        grid, factor = self.grid, np.nan_to_num(self.factor, nan=1.0)
        moves = np.zeros((grid.shape[1], len(weights), grid.shape[0]))
        rows, cols = grid.future_cells
        moves[cols, :, rows] = weights.T
        moves[:-1] -= moves[1:].copy()
        for j in range(grid.shape[1] - 2, 0, -1):
            moves[j] += factor[j] * moves[j + 1]
        return moves[1:]


@dataclass(frozen=True, eq=False)
class MackChain(Chain):
    """Steps whose variance is ``variance * abs(cumulative)**power / weight``."""

    power: float
    variance: Array
    factor_variance: Array
    weights: Array  #: origin by step


def step_names(devs: pd.Index, *, from_first: bool = False) -> list[str]:
    """Names such as "12-24" for the steps between development periods."""
    labels = devs.tolist()
    return [f"{labels[0] if from_first else a}-{b}" for a, b in pairwise(labels)]


def check_last_sigma(rule: str | float) -> None:
    """Refuse what is neither a known rule nor a sigma."""
    if isinstance(rule, str):
        check_choice("last_sigma", rule, ("mack", "loglinear"))
    else:
        check_number("last_sigma", rule, 0)


def require_latest(grid: Grid) -> None:
    """Refuse origins whose cumulative is unknown, for a method that projects from it."""
    if (unknown := np.isnan(grid.latest) & grid.future.any(axis=1)).any():
        gaps = ~grid.observed & ~grid.future & unknown[:, None]
        raise DataError(
            f"The latest cumulative of origin {listed(grid.origins[unknown])} is unknown, because "
            f"the increment is missing in {grid.name_cells(gaps)}. Enter 0 if nothing was paid, "
            "or use GLM, which needs no cumulatives."
        )


def by_later_cell(pairs: Array) -> Array:
    """A mask of link ratios as a mask of the cells in which they end."""
    return np.hstack([np.zeros((len(pairs), 1), dtype=bool), pairs])


def left_out_ratios(grid: Grid, pairs: Array) -> list[str]:
    """Record the link ratios that the user has excluded."""
    cells = grid.name_cells(by_later_cell(pairs))
    return [f"The link ratios that end in these cells are left out: {cells}."] if cells else []


def zero_latest_notes(grid: Grid) -> list[str]:
    """Warn of origins that a multiplicative projection leaves at zero."""
    if not (empty := (grid.latest == 0) & grid.future.any(axis=1)).any():
        return []
    return [
        Caution(
            f"The latest amount of origin {listed(grid.origins[empty])} is zero, so its reserve "
            f"is zero. If claims are still expected, use {EXPOSURE_METHODS}."
        )
    ]
