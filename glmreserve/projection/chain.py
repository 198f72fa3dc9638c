"""A projection of cumulatives, step by step."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.projection.forward import project, replicated
from glmreserve.regression.problem import EXPOSURE_METHODS
from glmreserve.triangle.grid import Grid
from glmreserve.validation import check_choice, check_number
from glmreserve.warn import data_warning


@dataclass(frozen=True, eq=False)
class Chain:
    """The steps of a projection. Arrays have one entry per step, the tail included.

    For a batch of triangles with the cells of `grid`, they have a leading axis, as `amounts` has.
    """

    grid: Grid
    factor: Array  #: NaN only where nothing but zeros pass through
    _: KW_ONLY
    amounts: Array | None = None  #: the cumulatives, unless they are the grid's own

    @cached_property
    def known_factor(self) -> Array:
        """With 1 where there is none."""
        return np.where(np.isnan(self.factor), 1.0, self.factor)

    @cached_property
    def path(self) -> Array:
        """Expected cumulatives from each latest value on, and zero before it."""
        starts, ahead = self.grid.projected
        path = np.where(starts, self.grid.cumulative if self.amounts is None else self.amounts, 1.0)
        np.copyto(path[..., 1:], self.known_factor[..., None, :], where=ahead[:, 1:])
        return np.where(starts | ahead, path.cumprod(axis=-1), 0.0)

    @cached_property
    def fitted(self) -> Array:
        """Each cell's expected increment, given the latest cumulative before it."""
        future, fitted = self.grid.future, np.empty(self.path.shape)
        amounts = self.grid.cumulative if self.amounts is None else self.amounts
        fitted[..., 0] = np.where(future[:, 0], 0.0, np.nan)
        fitted[..., 1:] = np.where(
            future[:, 1:],
            self.path[..., :-1] * (self.known_factor[..., None, :] - 1),
            amounts[..., :-1] * (self.factor[..., None, :] - 1),
        )
        return fitted

    def increments(self, advance: Callable[[int, Array], Array], count: int) -> Array:
        """Project `count` replicates by ``advance(step, amounts)``, and give their increments."""
        return project(self.grid, replicated(self.grid.latest, count), advance)

    def sensitivities(self, weights: Array) -> Array:
        """How each weighted sum moves with each cumulative: step by sum by origin."""
        (n, m), (rows, cols) = self.grid.shape, self.grid.future_cells
        own = np.zeros((m, len(weights), n))
        own[cols, :, rows] = weights.T
        own[:-1] -= own[1:]
        factor = self.known_factor.T[..., None, None]
        moves = own if factor.ndim == 3 else np.repeat(own[:, None], len(self.factor), axis=1)
        for here, step, after in zip(moves[-2:0:-1], factor[:0:-1], moves[::-1], strict=False):
            here += step * after
        return moves[1:]


@dataclass(frozen=True, eq=False)
class MackChain(Chain):
    """Steps whose variance is ``variance * abs(cumulative)**power / weight``."""

    power: float
    variance: Array
    factor_variance: Array
    weights: Array  #: origin by step

    def part(self, k: int, grid: Grid) -> "MackChain":
        """One chain of a batch."""
        spreads = self.variance[k], self.factor_variance[k], self.weights[k]
        chain = MackChain(grid, self.factor[k], self.power, *spreads)
        vars(chain).update(
            path=self.path[k], fitted=self.fitted[k], known_factor=self.known_factor[k]
        )
        return chain

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Process and parameter variance of each row's weighted sum of future cells."""
        base, moves = self.path[..., :-1], self.sensitivities(weights)
        size = np.where(base == 0, 0.0, np.abs(base) ** self.power / self.weights)
        axes = (1, 0) if base.ndim == 2 else (2, 0, 1)
        own = (moves * moves @ size.transpose(axes)[..., None])[..., 0]
        shared = (moves @ base.transpose(axes)[..., None])[..., 0] ** 2
        # A step that a sum doesn't pass through adds nothing, even if its variance is unknown.
        return (
            np.add.reduce(own * self.variance.T[..., None], 0, where=own != 0),
            np.add.reduce(shared * self.factor_variance.T[..., None], 0, where=shared != 0),
        )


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
    if (unknown := grid.unknown_latest).any():
        gaps = ~grid.observed & ~grid.future & unknown[:, None]
        raise DataError(
            f"The latest cumulative of origin {listed(grid.origins[unknown])} is unknown, because "
            f"the increment is missing in {grid.name_cells(gaps)}. Enter 0 if nothing was paid, "
            "or use GLM, which needs no cumulatives."
        )


def by_later_cell(pairs: Array) -> Array:
    """A mask of link ratios as a mask of the cells in which they end."""
    return np.concatenate([np.zeros((*pairs.shape[:-1], 1), dtype=bool), pairs], axis=-1)


def left_out_ratios(grid: Grid, pairs: Array) -> list[str]:
    """Record the link ratios that the user has excluded."""
    cells = grid.name_cells(by_later_cell(pairs))
    return [f"The link ratios that end in these cells are left out: {cells}."] if cells else []


def zero_latest_notes(grid: Grid) -> list[str]:
    """Warn of origins that a multiplicative projection leaves at zero."""
    empty = (grid.latest == 0) & grid.open
    return [zero_latest(grid, empty)] if empty.any() else []


def zero_latest(grid: Grid, empty: Array) -> str:
    """The warning for some origins."""
    return data_warning(
        f"The latest amount of origin {listed(grid.origin_names[empty])} is zero, so its reserve "
        f"is zero. If claims are still expected, use {EXPOSURE_METHODS}."
    )
