"""A chain of development factors: the amounts that it expects, and Mack's error of their sums."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import say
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

    @property
    def _cumulative(self) -> Array:
        return self.grid.cumulative if self.amounts is None else self.amounts

    @cached_property
    def known_factor(self) -> Array:
        """The factors, with 1 in the steps that have none."""
        return np.where(np.isnan(self.factor), 1.0, self.factor)

    @cached_property
    def path(self) -> Array:
        """The expected cumulatives from each origin's latest one on, and zeros before it."""
        starts, ahead = self.grid.projected
        terms = np.where(starts, self._cumulative, 1.0)
        np.copyto(terms[..., 1:], self.known_factor[..., None, :], where=ahead[:, 1:])
        return np.where(starts | ahead, terms.cumprod(axis=-1), 0.0)

    @cached_property
    def fitted(self) -> Array:
        """Each cell's expected increment, given the latest cumulative before it."""
        future = self.grid.future
        fitted = np.empty(self.path.shape)
        fitted[..., 0] = np.where(future[:, 0], 0.0, np.nan)
        fitted[..., 1:] = np.where(
            future[:, 1:],
            self.path[..., :-1] * (self.known_factor[..., None, :] - 1),
            self._cumulative[..., :-1] * (self.factor[..., None, :] - 1),
        )
        return fitted

    def increments(self, advance: Callable[[int, Array], Array], count: int) -> Array:
        """Project `count` replicates by ``advance(step, amounts)``, and give their increments."""
        return project(self.grid, replicated(self.grid.latest, count), advance)

    def sensitivities(self, weights: Array) -> Array:
        """Find how each weighted sum of future cells moves with the cumulative after each step.

        The result is step by sum by origin. In a batch, the triangles' axis follows the steps'.
        """
        origins, columns = self.grid.shape
        rows, cols = self.grid.future_cells
        moves = np.zeros((columns, len(weights), origins))
        moves[cols, :, rows] = weights.T
        # A cumulative adds to its own cell's increment, and is taken off the next one.
        moves[:-1] -= moves[1:]
        if self.factor.ndim > 1:
            moves = np.repeat(moves[:, None], len(self.factor), axis=1)
        # It also reaches every later cumulative through the factors, so work back from the last.
        factors = self.known_factor.T[..., None, None]
        backwards = zip(moves[-2:0:-1], factors[:0:-1], moves[::-1], strict=False)
        for column, factor, next_column in backwards:
            column += factor * next_column
        return moves[1:]


@dataclass(frozen=True, eq=False)
class MackChain(Chain):
    """A chain in which a step has the variance ``variance * abs(cumulative)**power / weight``."""

    power: float
    variance: Array
    factor_variance: Array
    weights: Array  #: origin by step

    def part(self, k: int, grid: Grid) -> "MackChain":
        """Take one triangle's chain out of a batch, with what the batch has worked out for it."""
        chain = MackChain(
            grid,
            self.factor[k],
            self.power,
            self.variance[k],
            self.factor_variance[k],
            self.weights[k],
        )
        vars(chain).update(
            path=self.path[k], fitted=self.fitted[k], known_factor=self.known_factor[k]
        )
        return chain

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give the process and parameter variance of each row's weighted sum of future cells."""
        before = self.path[..., :-1]
        moves = self.sensitivities(weights)
        unit_variance = np.where(before == 0, 0.0, np.abs(before) ** self.power / self.weights)
        steps_first = (1, 0) if before.ndim == 2 else (2, 0, 1)
        # Each origin has noise of its own in a step, but they all share the error of its factor.
        process = (moves * moves @ unit_variance.transpose(steps_first)[..., None])[..., 0]
        parameter = (moves @ before.transpose(steps_first)[..., None])[..., 0] ** 2
        # A step that a sum doesn't pass through adds nothing, even if its variance is unknown.
        return (
            np.add.reduce(process * self.variance.T[..., None], 0, where=process != 0),
            np.add.reduce(parameter * self.factor_variance.T[..., None], 0, where=parameter != 0),
        )


def step_names(devs: pd.Index, *, from_first: bool = False) -> list[str]:
    """Name the steps between development periods, as in "12-24", or each from the first one."""
    labels = devs.tolist()
    if from_first:
        return [f"{labels[0]}-{end}" for end in labels[1:]]
    return [f"{start}-{end}" for start, end in pairwise(labels)]


def check_last_sigma(rule: str | float) -> None:
    """Refuse a `last_sigma` that is neither a known rule nor a sigma."""
    if isinstance(rule, str):
        check_choice("last_sigma", rule, ("mack", "loglinear"))
    else:
        check_number("last_sigma", rule, 0)


def require_latest(grid: Grid) -> None:
    """Refuse origins whose latest cumulative is unknown, for a method that projects from it."""
    unknown = grid.unknown_latest
    if not unknown.any():
        return
    gaps = ~grid.observed & ~grid.future & unknown[:, None]
    raise DataError(
        f"The latest cumulative of origin {listed(grid.origins[unknown])} is unknown,",
        say("because the increment is missing in {}.", grid.name_cells(gaps)),
        "Enter 0 if nothing was paid, or use GLM, which needs no cumulatives.",
    )


def by_later_cell(pairs: Array) -> Array:
    """Turn a mask of link ratios into a mask of the cells in which they end."""
    first_column = np.zeros((*pairs.shape[:-1], 1), dtype=bool)
    return np.concatenate([first_column, pairs], axis=-1)


def left_out_ratios(grid: Grid, pairs: Array) -> list[str]:
    """Record the link ratios that the user has excluded, if there are any."""
    cells = grid.name_cells(by_later_cell(pairs))
    if not cells:
        return []
    return [say("The link ratios that end in these cells are left out: {}.", cells)]


def zero_latest_notes(grid: Grid) -> list[str]:
    """Warn of the origins that a multiplicative projection leaves at zero, if there are any."""
    empty = (grid.latest == 0) & grid.open
    return [zero_latest(grid, empty)] if empty.any() else []


def zero_latest(grid: Grid, empty: Array) -> str:
    """Warn that the `empty` origins get no reserve, since their latest amount is zero."""
    return data_warning(
        f"The latest amount of origin {listed(grid.origin_names[empty])} is zero, so its reserve "
        f"is zero. If claims are still expected, use {EXPOSURE_METHODS}."
    )
