"""What the methods with a prior share. Arrays are by origin, with one column per replicate."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve._types import Array, LabelValues
from glmreserve.errors import DataError, ModelError
from glmreserve.methods.priors.pattern import pattern_for
from glmreserve.methods.priors.results import PriorResults, PriorSolution
from glmreserve.model.exposure import ExposureModel
from glmreserve.projection.chain import require_latest
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.results.results import Results
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_number
from glmreserve.warn import assumption_warning


@dataclass(frozen=True, eq=False, repr=False)
class PatternModel(ExposureModel[PriorResults]):
    """A prior ultimate for each origin, and a pattern to spread it over."""

    _title: ClassVar[str]
    _reserves_complete_origins: ClassVar[bool] = False

    triangle: Triangle
    _: KW_ONLY
    pattern: Results | LabelValues | None = None
    full_exposure: bool = False

    @property
    def _uses_exposure(self) -> bool:
        return not self._has_prior_ultimates

    @property
    def _has_formula(self) -> bool:
        """For its error."""
        return False

    @property
    def _prior_doubt(self) -> tuple[float, float | None] | None:
        """The given prior's coefficient of variation and correlation. None for an estimated one."""
        return None

    def _prior(self, developed: Array, latest: Array) -> Array:
        """The prior ultimates."""
        raise NotImplementedError

    def _priors(self, developed: Array, latest: Array) -> Array:
        """`_prior`, but an origin without an exposure is projected by the pattern alone."""
        prior = self._prior(developed, latest)
        if not self._uses_exposure or (self._priced_exposure([]) > 0).all():
            return prior
        lacking = (self._priced_exposure([]) == 0) & ~self._grid.absent
        own = np.where(
            latest == 0, 0.0, latest / np.where(np.abs(developed) > 1e-12, developed, np.nan)
        )
        if (bad := lacking & np.isnan(own).all(axis=1)).any():
            raise ModelError(
                f"Origin {listed(self._grid.origins[bad])} has no exposure, and the pattern has "
                "nothing developed at its age to project from. Give it an exposure."
            )
        return np.where(lacking[:, None], own, prior)

    def _forecast(self, ahead: Array, latest: Array, prior: Array) -> tuple[Array, Array]:
        """The ultimates that the future shares apply to, and the reserves."""
        return prior, ahead * prior

    def _reaction(self) -> Responsiveness:
        return Responsiveness()

    def _regression(self, expected: Array, developed: Array) -> Any:
        """Fit the increments to those that the prior expects, with a free level.

        `expected` has a column for each development of the results, a tail included.
        """
        from glmreserve.regression import reporting

        increments = np.full(expected.shape, np.nan)
        increments[:, : self._grid.shape[1]] = self._grid.incremental
        cells = ~np.isnan(increments) & (expected > 0)
        if self._uses_exposure:  # an origin without one has no prior to be held against
            cells &= (self._priced_exposure([]) > 0)[:, None]
        actual = pd.Series(increments[cells], np.flatnonzero(cells), name="incremental")
        if cells.any() and actual.sum() <= 0:
            raise ModelError(
                "The claims to date don't have a positive sum, so there is no regression to show."
            )
        return reporting.of_level(actual, expected[cells])

    def _remarks(self, developed: Array, prior: Array) -> list[str]:
        return []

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
            return PriorSolution(self, grid.extended(1, lump=True), pattern, notes).results(
                PriorResults
            )
        grid = replace(grid.extended(tail, lump=pattern.lump), tail_timing=pattern.timing)
        return PriorSolution(self, grid, pattern, notes).results(PriorResults)


def _far_prior(level: float, developed: Array, prior: Array) -> list[str]:
    """Warn where the claims to date are a tenth of what the prior expects, or ten times it."""
    expected = np.nansum(developed * prior)
    if not (level > 0 and expected > 0.1 * np.nansum(prior) > 0) or 0.1 < level / expected < 10:
        return []
    return [
        assumption_warning(
            f"The claims to date are {number(level)}, where the prior expects {number(expected)}. "
            "Check that the claims and the exposure or the prior are in one unit."
        )
    ]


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
    def _prior_doubt(self) -> tuple[float, float | None]:
        return self.prior_cv, self.prior_correlation

    def _check(self) -> None:
        check_number("prior_cv (such as 0.05)", self.prior_cv, 0, 3)
        if self.prior_correlation is not None:
            check_number("prior_correlation", self.prior_correlation, 0, 1)
        if (self.loss_ratio is None) == (self.prior is None):
            raise ModelError(
                "Give one of loss_ratio= (times the exposure) and prior= (ultimates by origin). "
                "CapeCod estimates the loss ratio."
            )

    def _prior(self, developed: Array, latest: Array) -> Array:
        name = "loss_ratio" if self.prior is None else "prior"
        values, grid = (
            self._by_origin(name, self.loss_ratio if self.prior is None else self.prior),
            self._grid,
        )
        needed = ~grid.absent if name == "prior" else self._priced_exposure([]) > 0
        if (bad := ~(np.isfinite(values) & (values >= 0)) & needed & ~grid.absent).any():
            raise DataError(
                f"{name} is missing or negative for origin {listed(grid.origins[bad])}. Give each "
                "origin a figure of at least 0."
            )
        return (values if name == "prior" else values * self._priced_exposure([]))[:, None]

    def _remarks(self, developed: Array, prior: Array) -> list[str]:
        grid = self._grid
        level = np.nansum(grid.latest)
        if self.loss_ratio is None:
            small = np.nansum(prior) < level / 50
            text = "The priors are tiny beside the claims. Ratios go in loss_ratio=, not prior=."
            return [assumption_warning(text)] if small else _far_prior(level, developed, prior)
        ratio = self._by_origin("loss_ratio", self.loss_ratio)
        # With a count of policies as exposure, a large ratio is right, and the claims show it.
        seen = level / np.nansum(developed * self._priced_exposure([]))
        if not (high := (ratio > 5) & ~(ratio < 10 * seen)).any():
            return _far_prior(level, developed, prior)
        value = ratio[high].max()
        return [
            assumption_warning(
                f"The loss ratio of origin {listed(grid.origins[high], 3)} is as high as "
                f"{number(value)}, which is {value:.0%}. If {number(value)}% was meant, give "
                f"{number(value / 100)}."
            )
        ]
