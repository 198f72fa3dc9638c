"""The cells and the volumes that the default model fits."""

from dataclasses import dataclass

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import data_warning, extrapolation_warning


@dataclass(frozen=True, eq=False)
class Data:
    """One triangle, made ready."""

    triangle: Triangle
    grid: Grid  #: with any tail
    fitted: Array
    volume: Array  #: each origin's, with a mean of 1
    dormant: Array  #: origins without business, whose forecast is zero
    exposed: bool  #: whether `volume` is of the exposure, or all ones

    @classmethod
    def of(
        cls, triangle: Triangle, grid: Grid, kept: Array, exposure: Array, notes: list[str]
    ) -> "Data":
        """From the cells that are `kept`, and whole periods' exposures, NaN where there is none."""
        if min(triangle.shape) < 3:
            raise ModelError(
                "RandomEffects needs at least three origins and three development periods. Use "
                "ChainLadder or BornhuetterFerguson."
            )
        if grid.uneven:
            raise ModelError(str(grid.uneven))
        claims = np.nan_to_num(grid.incremental).any(axis=1)
        lacking, exposed = ~(exposure > 0), bool((exposure > 0).any())
        if exposed and (lacking & claims).any():
            notes.append(
                data_warning(
                    f"Origin {listed(grid.origins[lacking & claims])} has claims and no positive "
                    "exposure, so no exposure is used. Correct it to use them all."
                )
            )
        before = np.cumsum(claims) == 0  # without an exposure, the book starts with its first claim
        dormant = ~claims & (lacking if exposed else before) | grid.absent
        exposed &= not (lacking & claims).any()
        if (idle := dormant & ~grid.absent & grid.future.any(axis=1)).any():
            notes.append(f"Origin {listed(grid.origins[idle])} has no business, and no reserve.")
        fitted = kept & ~dormant[:, None]
        if not grid.incremental[fitted].any():
            raise ModelError(
                "Every increment in the fit is zero. Check the data and exclude=, or use "
                "ExpectedLoss."
            )
        if (claims & ~dormant).sum() < 3 or grid.ages[claims].max() < grid.shape[1] - grid.tail:
            notes.append(
                extrapolation_warning(
                    "Few origins have claims, or none of them has reached the last development, so "
                    "the priors set much of the forecast. Check it against an expected loss ratio."
                )
            )
        volume = np.where(dormant | (not exposed), np.nan, exposure)
        volume = np.nan_to_num(volume / volume[~dormant].mean(), nan=1.0)
        return cls(triangle, grid, fitted, volume, dormant, exposed)
