"""Riegel's generalized loss ratio method: the model, and the data that it accepts."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.methods.loss_ratio.generalized_results import (
    GeneralizedLossRatioResults,
    GeneralizedLossRatioSolution,
)
from glmreserve.methods.loss_ratio.moments import Moments
from glmreserve.methods.loss_ratio.recursion import Recursion
from glmreserve.model.exposure import ExposureModel
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_bounds, check_count, check_number
from glmreserve.warn import assumption_warning, convergence_warning

MAX_SIZE = 60


@dataclass(frozen=True, eq=False, repr=False)
class GeneralizedLossRatio(ExposureModel[GeneralizedLossRatioResults]):
    """The additive method with volumes that are corrected from the claims (Riegel, 2018).

    Parameters
    ----------
    triangle : Triangle
        A regular n by n triangle without gaps, n from 3 to 60, with a positive exposure and a
        positive first column.
    epsilon : float or "estimate", default "estimate"
        The standard deviation of the change in the volumes' error from one origin to the next.
        At 0 the method is `Additive`.
    epsilon_start : float, default 0.02
        Where the estimation starts.
    epsilon_bounds : pair of float, default (0.001, 0.1)
        The range of the estimate.
    lognormal_devs : sequence of labels, optional
        The development periods that inform the volumes, the first among them. By default, all
        whose increments are positive, except the last.
    max_steps : int, default 300
        Steps after which the recursion is refused as not converging.
    full_exposure : bool, default False
        As for `BornhuetterFerguson`.

    Examples
    --------
    >>> fit = gr.GeneralizedLossRatio(gr.datasets.load("riegel")).fit()
    >>> round(fit.epsilon, 6), round(fit.reserve, 4)
    (0.026148, 154.9411)
    """

    _is_slow = True

    triangle: Triangle
    _: KW_ONLY
    epsilon: float | Literal["estimate"] = "estimate"
    epsilon_start: float = 0.02
    epsilon_bounds: tuple[float, float] = (0.001, 0.1)
    lognormal_devs: Sequence[Any] | None = None
    max_steps: int = 300
    full_exposure: bool = False

    def _check(self) -> None:
        check_epsilon(self.epsilon)
        check_number("epsilon_start (such as 0.02)", self.epsilon_start, 0, 1, strict=True)
        check_bounds("epsilon_bounds", self.epsilon_bounds, 1e-9, 1)
        check_count("max_steps", self.max_steps, 1)

    def _check_shape(self) -> None:
        grid = self._grid
        n, m = grid.shape
        if not 3 <= max(n, m) <= MAX_SIZE:
            raise ModelError(
                f"The triangle is {n} by {m}, and this method takes sizes from 3 to {MAX_SIZE}. "
                "Use Additive, or other periods."
            )
        wrong = (np.add.outer(np.arange(n), np.arange(m)) < n) == np.isnan(grid.incremental)
        if n != m or wrong.any():
            cause = (
                f"this one is {n} by {m}" if n != m else f"it differs in {grid.name_cells(wrong)}"
            )
            raise DataError(
                "Uncertain volumes need a regular triangle, with as many origins as development "
                f"periods and no gaps, and {cause}. Cut it to that shape, or use Additive with "
                "its default weights and no epsilon."
            )
        if (bad := grid.incremental[:, :1] <= 0).any():
            raise ModelError(
                f"The first increment must be positive, and isn't in {grid.name_cells(bad)}. Use "
                "Additive with its default weights and no epsilon."
            )

    def _lognormal(self, notes: list[str]) -> Array:
        grid, given = self._grid, self._given_grid.devs
        wanted = np.arange(grid.shape[1]) < grid.shape[1] - 1
        if self.lognormal_devs is not None:
            names = dict.fromkeys(np.atleast_1d(self.lognormal_devs).tolist(), 1.0)
            chosen = by_label(names, given, "lognormal_devs", "development", partial=True)
            wanted &= chosen[: len(wanted)] == 1
            if not wanted[0]:
                raise ModelError(f"lognormal_devs must hold the first period, {given[0]}.")
        lognormal = wanted & ~(grid.incremental <= 0).any(axis=0)
        if (left := wanted & ~lognormal).any():
            kind = str if self.lognormal_devs is None else assumption_warning
            notes.append(
                kind(
                    f"Development {listed(grid.devs[left], MAX_SIZE)} has zero or negative "
                    "increments, so it isn't lognormal and doesn't inform the volumes."
                )
            )
        return lognormal

    def _solve(self, recursion: Recursion, start: float) -> tuple[Moments, list[Moments]]:
        start = float(np.clip(start, *recursion.bounds))
        if start == 0:
            return recursion.start(0.0), [recursion.start(0.0)]
        return recursion.run(start, self.max_steps, tolerance=1e-9, plain=40)

    def _fit(self) -> GeneralizedLossRatioResults:
        grid, exposure = self._grid, self._exposure()
        self._check_shape()
        notes: list[str] = []
        low, high = self.epsilon_bounds if self.epsilon == "estimate" else [float(self.epsilon)] * 2
        increments = np.nan_to_num(grid.incremental.T)[None]
        recursion = Recursion(increments, exposure[None], self._lognormal(notes), (low, high))
        limit, path = self._solve(recursion, self.epsilon_start)
        if np.isnan(limit.epsilon[0]):
            cause = f"within {self.max_steps} steps. Raise max_steps, fix"
            if len(path) <= self.max_steps:
                cause = "as a volume left the positive range: the increments are too volatile. Fix"
            raise ModelError(
                f"The recursion did not converge {cause} epsilon, name fewer lognormal_devs, or "
                "use Additive."
            )
        if low < high and limit.epsilon[0] in (low, high):
            sign = "no sign of volume errors" if limit.epsilon[0] == low else "larger volume errors"
            notes.append(
                convergence_warning(
                    f"Epsilon ended on its bound, {limit.epsilon[0]:.2%}: the claims show {sign}. "
                    "Widen epsilon_bounds, or fix epsilon."
                )
            )
        return GeneralizedLossRatioSolution(self, recursion, limit, path, notes).results(
            GeneralizedLossRatioResults
        )


def check_epsilon(epsilon: float | str) -> None:
    """Refuse an epsilon that is neither "estimate" nor a share."""
    if epsilon != "estimate":
        check_number('epsilon (such as 0.02, or "estimate")', epsilon, 0, 1)
