"""The multivariate chain ladder: the model, and the data that it accepts."""

from dataclasses import KW_ONLY, dataclass
from itertools import compress
from typing import Literal, cast

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.methods.multivariate.results import MultivariateResults
from glmreserve.methods.multivariate.solution import MultivariateSolution
from glmreserve.methods.multivariate.steps import fit_steps
from glmreserve.model.base import Model, Triangles
from glmreserve.notes import say, segment_name
from glmreserve.projection.chain import check_last_sigma, require_latest
from glmreserve.regression.ratios import extrapolated, fit_ratios
from glmreserve.triangle.stack import Stack
from glmreserve.validation import check_count
from glmreserve.warn import assumption_warning, data_warning


@dataclass(frozen=True, eq=False, repr=False)
class MultivariateChainLadder(Model[MultivariateResults]):
    """Chain ladders whose steps are correlated between the lines, for the error of their total.

    Parameters
    ----------
    book : Portfolio or dict
        Two or more triangles by name, with positive cumulatives in the same cells.
    separate : int, default 3
        So many last steps are separate chain ladders, as they have too few origins to tell a
        correlation.
    last_sigma : {"mack", "loglinear"} or float, default "mack"
        As for `ChainLadder`.

    Examples
    --------
    >>> motor = gr.datasets.load("berquist_auto", "paid")
    >>> medical = gr.datasets.load("berquist_medmal", "paid") / 1000
    >>> fit = gr.MultivariateChainLadder({"motor": motor, "medical": medical}).fit()
    >>> fit.segments
    ('motor', 'medical')
    """

    _takes_books = True

    book: Triangles
    _: KW_ONLY
    separate: int = 3
    last_sigma: Literal["mack", "loglinear"] | float = "mack"

    def _check(self) -> None:
        check_count("separate", self.separate)
        check_last_sigma(self.last_sigma)
        if not isinstance(self._grid, Stack) or len(self._grid.parts) < 2:
            raise DataError("Give two or more triangles by name. For one, use ChainLadder.")

    def _fit(self) -> MultivariateResults:
        notes: list[str] = []
        stack = cast(Stack, self._grid)
        _require_same_cells(stack)
        require_latest(stack)
        _require_positive(stack)
        amounts = _shared_amounts(stack, notes)

        names = stack.step_names
        before = amounts[..., :-1]
        fit = fit_ratios(before, amounts[..., 1:], np.ones(before.shape), 1, names)
        variance = extrapolated(fit.variance, np.isfinite(fit.ratio), self.last_sigma)
        if not (names and np.isfinite(variance).all()):
            raise ModelError(
                "Every step needs a link ratio, and some need two. Fill in the gaps, or fit each "
                "line and use gr.combine."
            )

        wanted = np.arange(len(names)) < len(names) - self.separate
        steps, is_joint = fit_steps(amounts, fit, variance, wanted)
        apart = list(compress(names, wanted & ~is_joint))
        if apart:
            notes.append(
                assumption_warning(
                    f"Step {listed(apart)} can't tell the lines' correlations, as it has too few "
                    "origins or ratios that hardly differ, and is fitted separately. That lowers "
                    "the total's error if the lines move together. Use fewer lines, or gr.combine."
                )
            )
        return MultivariateSolution(self, fit, steps, is_joint, notes).results(MultivariateResults)


def _require_same_cells(stack: Stack) -> None:
    """Refuse lines that differ in their shape or in their latest diagonal."""
    first_name, first = next(iter(stack.parts.items()))
    for name, grid in stack.parts.items():
        if grid.shape != first.shape or grid.now != first.now or (grid.ages != first.ages).any():
            raise DataError(
                f"{segment_name(first_name)} and {segment_name(name)} don't have the same cells.",
                "Give both the same origins and development periods, or fit each line and use "
                "gr.combine.",
            )


def _require_positive(stack: Stack) -> None:
    """Refuse a cumulative that isn't positive, and an origin that has none yet."""
    is_first = stack.time == stack.time[:, :1]
    not_begun = stack.future[:, :1] & is_first
    not_positive = (stack.cumulative <= 0) | not_begun
    if not_positive.any():
        raise DataError(
            say("The cumulative isn't positive in {}.", stack.name_cells(not_positive, 2)),
            "Leave that line out, or fit each line and use gr.combine.",
        )


def _shared_amounts(stack: Stack, notes: list[str]) -> Array:
    """Give the cumulatives by line, origin and development, with NaN where any line lacks one."""
    lines = list(stack.parts.values())
    amounts = np.array([line.cumulative for line in lines])
    missing = np.isnan(amounts)
    gaps = missing.any(axis=0) & ~missing.all(axis=0)
    if gaps.any():
        cells = lines[0].name_cells(gaps)
        notes.append(
            data_warning(say("Some line lacks {}, so no line's link ratios there count.", cells))
        )
    return np.where(gaps, np.nan, amounts)
