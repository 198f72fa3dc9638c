"""The expected loss ratio method."""

from dataclasses import dataclass

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.methods.priors.base import GivenPriorModel
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.warn import assumption_warning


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

    def _forecast(self, ahead: Array, latest: Array, prior: Array) -> tuple[Array, Array]:
        # What has been paid is a fact here, so the replicates' own latest amounts play no part.
        paid = self._grid.latest[:, None]
        if self._uses_exposure:  # but a prior that stands on a replicate's amount goes with it
            paid = np.where(self._priced_exposure([])[:, None] > 0, paid, latest)
        reserve = prior - paid
        return np.where(np.abs(ahead) > 1e-9, reserve / ahead, 0.0), reserve

    def _reaction(self) -> Responsiveness:
        return Responsiveness(counted=0.0)

    def _remarks(self, developed: Array, prior: Array) -> list[str]:
        notes = super()._remarks(developed, prior)
        if (passed := self._grid.latest > prior).any():
            kind = assumption_warning if np.nansum(prior - self._grid.latest) < 0 else str
            notes.append(
                kind(
                    f"Origin {listed(self._grid.origins[passed])} has already passed its prior, so "
                    "its reserve is negative. Raise the prior, or use BornhuetterFerguson."
                )
            )
        return notes
