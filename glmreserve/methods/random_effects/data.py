"""The cells and the volumes that the default model fits."""

from dataclasses import dataclass

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.notes import say
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import data_warning, extrapolation_warning

_LEAST_PERIODS = 3  # with fewer, a trend can't be told from the noise around it


@dataclass(frozen=True, eq=False)
class Data:
    """One triangle, with the cells that are fitted and the volume of each origin."""

    triangle: Triangle
    grid: Grid  #: with any tail
    fitted: Array  #: marks the cells that are in the fit
    volume: Array  #: each origin's, with a mean of 1
    dormant: Array  #: origins without business, whose forecast is zero
    exposed: bool  #: whether `volume` is of the exposure, or all ones

    @classmethod
    def of(
        cls, triangle: Triangle, grid: Grid, kept: Array, exposure: Array, notes: list[str]
    ) -> "Data":
        """Prepare the cells that the user has `kept`, and add any warnings to `notes`.

        `exposure` is that of each origin's whole period, and NaN where there is none.
        """
        if min(triangle.shape) < _LEAST_PERIODS:
            raise ModelError(
                "RandomEffects needs at least three origins and three development periods. Use "
                "ChainLadder or BornhuetterFerguson."
            )
        if grid.uneven:
            raise ModelError(grid.uneven)

        has_claims = np.asarray(np.nan_to_num(grid.incremental).any(axis=1))
        has_exposure = exposure > 0
        exposed = _exposure_serves(grid, has_claims, has_exposure, notes)
        dormant = _dormant_origins(grid, has_claims, has_exposure, notes)
        fitted = kept & ~dormant[:, None]
        if not grid.incremental[fitted].any():
            raise ModelError(
                "Every increment in the fit is zero.",
                say("Check the data and {exclude}, or use ExpectedLoss."),
            )

        few_origins = (has_claims & ~dormant).sum() < _LEAST_PERIODS
        if few_origins or grid.ages[has_claims].max() < grid.shape[1] - grid.tail:
            notes.append(
                extrapolation_warning(
                    "Few origins have claims, or none of them has reached the last development, so "
                    "the priors set much of the forecast. Check it against an expected loss ratio."
                )
            )

        volume = np.ones(len(exposure))
        if exposed:
            volume[~dormant] = exposure[~dormant] / exposure[~dormant].mean()
        return cls(triangle, grid, fitted, volume, dormant, exposed)


def _exposure_serves(grid: Grid, has_claims: Array, has_exposure: Array, notes: list[str]) -> bool:
    """Tell whether every origin with claims has an exposure, and warn if only some have."""
    if not has_exposure.any():
        return False
    lacking = has_claims & ~has_exposure
    if lacking.any():
        notes.append(
            data_warning(
                f"Origin {listed(grid.origins[lacking])} has claims and no positive exposure, so "
                "no exposure is used. Correct it to use them all."
            )
        )
    return not lacking.any()


def _dormant_origins(grid: Grid, has_claims: Array, has_exposure: Array, notes: list[str]) -> Array:
    """Mark the origins without business, and note those that would otherwise have a reserve."""
    # Without any exposure, the book starts with its first claim.
    before_first_claim = np.cumsum(has_claims) == 0
    dormant = ~has_claims & ~has_exposure if has_exposure.any() else before_first_claim
    idle = dormant & ~grid.absent & grid.future.any(axis=1)
    if idle.any():
        notes.append(f"Origin {listed(grid.origins[idle])} has no business, and no reserve.")
    return dormant | grid.absent
