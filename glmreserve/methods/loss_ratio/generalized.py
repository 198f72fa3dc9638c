"""Riegel's generalized loss ratio method: the model, and the data that it accepts."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.methods.loss_ratio.generalized_results import GeneralizedLossRatioResults
from glmreserve.methods.loss_ratio.generalized_solution import GeneralizedLossRatioSolution
from glmreserve.methods.loss_ratio.moments import observed_cells
from glmreserve.methods.loss_ratio.recursion import Recursion
from glmreserve.model.exposure import ExposureModel
from glmreserve.notes import say
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_bounds, check_count, check_number
from glmreserve.warn import assumption_warning, convergence_warning

_MIN_SIZE = 3  # the last column's variance continues those of the two before it
_MAX_SIZE = 60  # the arrays of a step of the recursion grow like the fourth power of the size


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
        """Refuse all but a regular triangle of a workable size, with a positive first column."""
        grid = self._grid
        origins, devs = grid.shape
        if not _MIN_SIZE <= max(origins, devs) <= _MAX_SIZE:
            raise ModelError(
                f"The triangle is {origins} by {devs}, and this method takes sizes from "
                f"{_MIN_SIZE} to {_MAX_SIZE}. Use Additive, or other periods."
            )
        if origins != devs:
            raise _irregular(f"this one is {origins} by {devs}")
        misplaced = observed_cells(origins) == np.isnan(grid.incremental)
        if misplaced.any():
            raise _irregular(say("it differs in {}", grid.name_cells(misplaced)))
        not_positive = grid.incremental[:, :1] <= 0
        if not_positive.any():
            cells = grid.name_cells(not_positive)
            raise ModelError(
                say("The first increment must be positive, and isn't in {}.", cells),
                "Use Additive with its default weights and no epsilon.",
            )

    def _lognormal(self, notes: list[str]) -> Array:
        """Mark the columns that revise the volumes: those wanted, if they are all positive."""
        grid = self._grid
        wanted = np.arange(grid.shape[1]) < grid.shape[1] - 1
        if self.lognormal_devs is not None:
            devs = self._given_grid.devs
            names = dict.fromkeys(np.atleast_1d(self.lognormal_devs).tolist(), 1.0)
            chosen = by_label(names, devs, "lognormal_devs", "development", partial=True)
            wanted &= chosen[: len(wanted)] == 1
            if not wanted[0]:
                raise ModelError(f"lognormal_devs must hold the first period, {devs[0]}.")
        lognormal = wanted & ~(grid.incremental <= 0).any(axis=0)
        left_out = wanted & ~lognormal
        if left_out.any():
            text = (
                f"Development {listed(grid.devs[left_out], _MAX_SIZE)} has zero or negative "
                "increments, so it isn't lognormal and doesn't inform the volumes."
            )
            notes.append(text if self.lognormal_devs is None else assumption_warning(text))
        return lognormal

    @property
    def _bounds(self) -> tuple[float, float]:
        """The least and the most that epsilon may be, which are equal where it is fixed."""
        if self.epsilon != "estimate":
            return float(self.epsilon), float(self.epsilon)
        low, high = self.epsilon_bounds
        return low, high

    def _check_limit(self, epsilon: float, steps: int, notes: list[str]) -> None:
        """Refuse a recursion that ended with no `epsilon`, and warn of one that is on a bound."""
        if np.isnan(epsilon):
            cause = f"within {self.max_steps} steps. Raise max_steps, fix"
            if steps < self.max_steps:
                cause = "as a volume left the positive range: the increments are too volatile. Fix"
            raise ModelError(
                f"The recursion did not converge {cause} epsilon, name fewer lognormal_devs, or "
                "use Additive."
            )
        low, high = self._bounds
        if low < high and epsilon in (low, high):
            evidence = "no sign of volume errors" if epsilon == low else "larger volume errors"
            notes.append(
                convergence_warning(
                    f"Epsilon ended on its bound, {epsilon:.2%}: the claims show {evidence}. "
                    "Widen epsilon_bounds, or fix epsilon."
                )
            )

    def _fit(self) -> GeneralizedLossRatioResults:
        exposure = self._exposure()
        self._check_shape()
        notes: list[str] = []
        increments = np.nan_to_num(self._grid.incremental.T)
        lognormal = self._lognormal(notes)
        recursion = Recursion(increments[None], exposure[None], lognormal, self._bounds)
        limit, path = recursion.solve(self.epsilon_start, self.max_steps)
        self._check_limit(limit.epsilon[0], len(path) - 1, notes)
        solution = GeneralizedLossRatioSolution(
            self,
            recursion,
            limit,
            path,
            notes,
            estimates_epsilon=self.epsilon == "estimate",
            max_steps=self.max_steps,
        )
        return solution.results(GeneralizedLossRatioResults)


def _irregular(cause: str) -> DataError:
    """Make the refusal of a triangle that isn't regular."""
    return DataError(
        say(
            "Uncertain volumes need a regular triangle, with as many origins as development "
            "periods and no gaps, and {}.",
            cause,
        ),
        "Cut it to that shape, or use Additive with its default weights and no epsilon.",
    )


def check_epsilon(epsilon: float | str) -> None:
    """Refuse an epsilon that is neither "estimate" nor a share."""
    if epsilon != "estimate":
        check_number('epsilon (such as 0.02, or "estimate")', epsilon, 0, 1)
