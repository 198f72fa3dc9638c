"""The expected loss ratio method."""

from dataclasses import dataclass

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.methods.priors.base import GivenPriorModel
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.warn import assumption_warning

_NOTHING_AHEAD = 1e-9  # a share that is zero but for rounding, over which nothing can be spread


@dataclass(frozen=True, eq=False, repr=False)
class ExpectedLoss(GivenPriorModel):
    """The reserve is the prior ultimate less the latest amount.

    The pattern sets only the timing. A fully developed origin's reserve falls in a tail period.

    Parameters
    ----------
    triangle, loss_ratio, prior, pattern, full_exposure, prior_cv, prior_correlation
        As for `BornhuetterFerguson`.

    Examples
    --------
    >>> round(gr.ExpectedLoss(gr.datasets.load("riegel"), loss_ratio=0.75).fit().reserve, 3)
    177.775
    """

    _title = "Expected loss"
    _reserves_complete_origins = True

    def _ultimates_and_reserves(
        self, ahead: Array, latest: Array, prior: Array
    ) -> tuple[Array, Array]:
        # What has been paid is a fact here, so the replicates' own latest amounts play no part.
        paid = self._grid.latest[:, None]
        if self._uses_exposure:  # but a prior that stands on a replicate's amount goes with it
            paid = np.where(self._has_prior()[:, None], paid, latest)
        reserve = prior - paid
        return np.where(np.abs(ahead) > _NOTHING_AHEAD, reserve / ahead, 0.0), reserve

    def _responsiveness(self) -> Responsiveness:
        return Responsiveness(counted=0.0)

    def _prior_notes(self, developed: Array, prior: Array) -> list[str]:
        grid = self._grid
        notes = super()._prior_notes(developed, prior)
        has_passed = grid.latest > prior
        if has_passed.any():
            text = (
                f"Origin {listed(grid.origins[has_passed])} has already passed its prior, so its "
                "reserve is negative. Raise the prior, or use BornhuetterFerguson."
            )
            total_is_negative = np.nansum(prior - grid.latest) < 0
            notes.append(assumption_warning(text) if total_is_negative else text)
        return notes
