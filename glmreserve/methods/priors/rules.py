"""The rules by which the methods with a prior differ from each other.

Arrays are by origin, with one column for each replicate.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.model.base import R
from glmreserve.model.exposure import ExposureModel
from glmreserve.notes import say
from glmreserve.results.responsiveness import Responsiveness

NOTHING_DEVELOPED = 1e-12  #: a share that is zero but for rounding
EXACT_PRIOR = say("the prior is taken as exact: give {prior_cv}")  #: the caveat of an interval


@dataclass(frozen=True)
class PriorUncertainty:
    """How far the priors that the user gave may be from the truth."""

    cv: float = 0.0  #: the coefficient of variation of each
    correlation: float | None = None  #: between any two, or None where it wasn't given


class PriorRules(ExposureModel[R]):
    """How a method gets its prior ultimates and its reserves. The defaults suit most methods.

    It stands apart from `PatternModel`, so that the solution and the bootstrap can lie below that.
    """

    _title: ClassVar[str]

    @property
    def _uses_exposure(self) -> bool:
        return not self._has_prior_ultimates

    @property
    def _has_error_formula(self) -> bool:
        """Whether a formula gives the errors, as long as the pattern is the chain ladder's."""
        return False

    @property
    def _prior_uncertainty(self) -> PriorUncertainty | None:
        """The uncertainty of a prior that is given, and None for one that is estimated."""
        return None

    def _has_prior(self) -> Array:
        """Tell which origins have a prior. The others are projected by the pattern alone."""
        if self._uses_exposure:
            return self._priced_exposure([]) > 0
        return ~self._grid.absent

    def _stated_priors(self, developed: Array, latest: Array) -> Array:
        """Give the prior ultimates, which count only in the origins that have one."""
        raise NotImplementedError

    def _priors(self, developed: Array, latest: Array) -> Array:
        """Give every origin a prior ultimate: the method's, or else that of the pattern alone."""
        priors = self._stated_priors(developed, latest)
        lacks_prior = ~self._has_prior() & ~self._grid.absent
        if not lacks_prior.any():
            return priors
        divisor = np.where(np.abs(developed) > NOTHING_DEVELOPED, developed, np.nan)
        projected = np.where(latest == 0, 0.0, latest / divisor)
        is_unknown = lacks_prior & np.isnan(projected).all(axis=1)
        if is_unknown.any():
            raise ModelError(
                f"Origin {listed(self._grid.origins[is_unknown])} has no exposure, and the pattern "
                "has nothing developed at its age to project from. Give it an exposure."
            )
        return np.where(lacks_prior[:, None], projected, priors)

    def _ultimates_and_reserves(
        self, ahead: Array, latest: Array, prior: Array
    ) -> tuple[Array, Array]:
        """Give the ultimates that the shares still `ahead` apply to, and the reserves."""
        return prior, ahead * prior

    def _responsiveness(self) -> Responsiveness:
        """Tell how far the ultimates follow the claims."""
        return Responsiveness()

    def _prior_notes(self, developed: Array, prior: Array) -> list[str]:
        """Warn of priors that look like a slip. These arrays have no axis of replicates."""
        return []

    def _regression(self, expected: Array, developed: Array) -> Any:
        """Fit the increments to those that the prior expects, with a free level.

        `expected` has a column for each development of the results, a tail included.
        """
        from glmreserve.regression import reporting

        increments = np.full(expected.shape, np.nan)
        increments[:, : self._grid.shape[1]] = self._grid.incremental
        cells = ~np.isnan(increments) & (expected > 0)
        if self._uses_exposure:  # an origin without one has no prior to be held against
            cells &= self._has_prior()[:, None]
        actual = pd.Series(increments[cells], np.flatnonzero(cells), name="incremental")
        if cells.any() and actual.sum() <= 0:
            raise ModelError(
                "The claims to date don't have a positive sum, so there is no regression to show."
            )
        return reporting.of_level(actual, expected[cells])
