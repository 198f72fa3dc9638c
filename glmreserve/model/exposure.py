"""What the methods with an exposure share."""

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.model.base import Model, R
from glmreserve.triangle.grid import Grid
from glmreserve.warn import data_warning


class ExposureModel(Model[R]):
    """A method that has the option ``full_exposure``."""

    full_exposure: bool

    @property
    def _uses_exposure(self) -> bool:
        return True

    @property
    def _has_whole_exposure(self) -> bool:
        return self.full_exposure

    def _exposure(self, needed: Array | bool = True) -> Array:
        """Whole periods' exposures, for a method that needs them positive where there are data."""
        grid = self._grid
        if grid.exposure is None:
            raise DataError(
                f"{type(self).__name__} needs an exposure, such as premium, and the triangle has "
                "none. Name a column of them with exposure=. In Python, that takes a Series too."
            )
        if (bad := ~(grid.exposure > 0) & ~grid.absent & needed).any():
            raise DataError(
                f"The exposure of origin {listed(grid.origins[bad])} is missing, zero or negative. "
                "Give it a positive one, or remove the origin."
            )
        return self._whole_exposure(grid)

    def _priced_exposure(self, notes: list[str]) -> Array:
        """Whole periods' exposures, and zero for an origin without one, which the notes explain."""
        grid = self._grid
        volumes = self._exposure(needed=False)
        lacking, claims = ~(volumes > 0) & ~grid.absent, np.nan_to_num(grid.incremental).any(axis=1)
        if not (volumes > 0).any():
            self._exposure()
        if (own := lacking & claims).any():
            notes.append(
                data_warning(
                    f"Origin {listed(grid.origins[own])} has claims, but its exposure is missing, "
                    "zero or negative. It takes no part in the loss ratio, and is projected by the "
                    "pattern alone. To avoid that, give it a positive exposure."
                )
            )
        if (idle := lacking & ~claims).any():
            # A blank, or a zero just after a year of business, may be a figure that was forgotten.
            doubtful = np.isnan(volumes[idle]).any() or (idle[-1] and not lacking[-2:].all())
            text = f"Origin {listed(grid.origins[idle])} has no exposure, claims or reserve."
            notes.append(
                data_warning(f"{text} If it had business, give its exposure.") if doubtful else text
            )
        volumes = np.where(volumes > 0, volumes, 0.0)
        notes += _out_of_line(grid, volumes)
        return volumes


def _out_of_line(grid: Grid, volumes: Array) -> list[str]:
    """Warn of an exposure that looks like a slip in its unit."""
    with np.errstate(all="ignore"):
        ratios = np.abs(grid.latest) / volumes
    known = np.isfinite(ratios) & (ratios > 0)
    if known.sum() < 3:
        return []
    size, level = volumes / np.median(volumes[known]), ratios / np.median(ratios[known])
    odd = known & (((size < 0.01) & (level > 100)) | ((size > 100) & (level < 0.01)))
    text = (
        f"The exposure of origin {listed(grid.origins[odd])} is over a hundred times out of line "
        "with the others, and its claims are not. Check its unit."
    )
    return [data_warning(text)] if odd.any() else []
