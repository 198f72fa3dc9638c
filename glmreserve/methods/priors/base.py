"""The options and the fit that the methods with a prior share."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from glmreserve._text import listed, number
from glmreserve._types import Array, LabelValues
from glmreserve.errors import DataError, ModelError
from glmreserve.methods.priors.pattern import pattern_for
from glmreserve.methods.priors.results import PriorResults
from glmreserve.methods.priors.rules import PriorRules, PriorUncertainty
from glmreserve.methods.priors.solution import PriorSolution
from glmreserve.notes import say
from glmreserve.projection.chain import require_latest
from glmreserve.results.results import Results
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_number
from glmreserve.warn import assumption_warning

_MOST_PRIOR_CV = 3  # a larger one is likely a percentage
# These guard against a slip of the unit, and are wide enough to let a poor prior pass.
_FAR = 10  # claims of so many times what is expected, or of that fraction of it
_LEAST_DEVELOPED = 0.1  # while less of the priors is developed, the claims say too little
_TINY = 50  # priors that the claims exceed so many times are likely loss ratios
_HIGH_LOSS_RATIO = 5  # a higher one is likely a percentage


@dataclass(frozen=True, eq=False, repr=False)
class PatternModel(PriorRules[PriorResults]):
    """A prior ultimate for each origin, and a pattern to spread it over."""

    #: Whether a fully developed origin has a reserve, which then needs a period to fall in.
    _reserves_complete_origins: ClassVar[bool] = False

    triangle: Triangle
    _: KW_ONLY
    pattern: Results | LabelValues | None = None
    full_exposure: bool = False

    def _fit(self) -> PriorResults:
        grid = self._grid
        require_latest(grid)
        notes: list[str] = []
        if self._uses_exposure:
            self._priced_exposure(notes)
        pattern = pattern_for(self.triangle, self.pattern)
        notes += pattern.notes

        tail = len(pattern.shares) - grid.shape[1]
        if tail == 0 and self._reserves_complete_origins and (grid.ages == grid.shape[1]).any():
            grid = grid.extended(1, lump=True)
        else:
            grid = replace(grid.extended(tail, lump=pattern.lump), tail_timing=pattern.timing)
        return PriorSolution(self, grid, pattern, notes).results(PriorResults)


@dataclass(frozen=True, eq=False, repr=False)
class GivenPriorModel(PatternModel):
    """A method whose prior comes from the user."""

    loss_ratio: LabelValues | None = None
    _: KW_ONLY
    prior: LabelValues | None = None
    prior_cv: float = 0.0
    prior_correlation: float | None = None

    @property
    def _has_prior_ultimates(self) -> bool:
        return self.prior is not None

    @property
    def _prior_uncertainty(self) -> PriorUncertainty:
        return PriorUncertainty(self.prior_cv, self.prior_correlation)

    def _check(self) -> None:
        check_number("prior_cv (such as 0.05)", self.prior_cv, 0, _MOST_PRIOR_CV)
        if self.prior_correlation is not None:
            check_number("prior_correlation", self.prior_correlation, 0, 1)
        if (self.loss_ratio is None) == (self.prior is None):
            raise ModelError(
                say(
                    "Give one of {loss_ratio} (times the exposure) and {prior} (ultimates by "
                    "origin). CapeCod estimates the loss ratio."
                )
            )

    def _stated_priors(self, developed: Array, latest: Array) -> Array:
        if self.prior is not None:
            return self._figures("prior", self.prior)[:, None]
        return (self._figures("loss_ratio", self.loss_ratio) * self._priced_exposure([]))[:, None]

    def _figures(self, name: str, given: LabelValues | None) -> Array:
        """Read an option by origin, and refuse it where an origin that needs one has no figure."""
        grid = self._grid
        values = self._by_origin(name, given)
        is_wrong = ~(np.isfinite(values) & (values >= 0)) & self._has_prior() & ~grid.absent
        if is_wrong.any():
            raise DataError(
                f"{name} is missing or negative for origin {listed(grid.origins[is_wrong])}. Give "
                "each origin a figure of at least 0."
            )
        return values

    def _prior_notes(self, developed: Array, prior: Array) -> list[str]:
        claims = np.nansum(self._grid.latest)
        if self.loss_ratio is not None:
            return self._high_ratios(claims, developed) or _far_prior(claims, developed, prior)
        if np.nansum(prior) < claims / _TINY:
            advice = say("Ratios go in {loss_ratio}, not {prior}.")
            return [assumption_warning("The priors are tiny beside the claims.", advice)]
        return _far_prior(claims, developed, prior)

    def _high_ratios(self, claims: float, developed: Array) -> list[str]:
        """Warn of loss ratios that look like percentages."""
        ratios = self._by_origin("loss_ratio", self.loss_ratio)
        # With a count of policies as exposure, a large ratio is right, and the claims show it.
        observed = claims / np.nansum(developed * self._priced_exposure([]))
        is_high = (ratios > _HIGH_LOSS_RATIO) & ~(ratios < _FAR * observed)
        if not is_high.any():
            return []
        highest = ratios[is_high].max()
        text = (
            f"The loss ratio of origin {listed(self._grid.origins[is_high], 3)} is as high as "
            f"{number(highest)}, which is {highest:.0%}. If {number(highest)}% was meant, give "
            f"{number(highest / 100)}."
        )
        return [assumption_warning(text)]


def _far_prior(claims: float, developed: Array, prior: Array) -> list[str]:
    """Warn where the claims to date are far below what the prior expects, or far above it."""
    expected = np.nansum(developed * prior)
    can_tell = claims > 0 and expected > _LEAST_DEVELOPED * np.nansum(prior) > 0
    if not can_tell or 1 / _FAR < claims / expected < _FAR:
        return []
    text = (
        f"The claims to date are {number(claims)}, where the prior expects {number(expected)}. "
        "Check that the claims and the exposure or the prior are in one unit."
    )
    return [assumption_warning(text)]
