"""What the methods with an exposure share."""

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.model.base import Model, R
from glmreserve.notes import in_python, say
from glmreserve.triangle.grid import Grid
from glmreserve.warn import data_warning

# A slip of unit is a factor of a thousand or so, and real books seldom differ by this much.
_OUT_OF_LINE = 100
_LEAST_TO_COMPARE = 3  # with fewer origins, the median can't tell which is the odd one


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
        """Give the exposure of each origin's whole period.

        It is refused unless it is positive in each origin that has data and is `needed`.
        """
        grid = self._grid
        if grid.exposure is None:
            raise DataError(
                f"{type(self).__name__} needs an exposure, such as premium, and the triangle has "
                "none.",
                say("Name a column of them with {exposure}."),
                in_python("that takes a Series too."),
            )
        lacking = ~(grid.exposure > 0) & ~grid.absent & needed
        if lacking.any():
            raise DataError(
                f"The exposure of origin {listed(grid.origins[lacking])} is missing, zero or "
                "negative. Give it a positive one, or remove the origin."
            )
        return self._whole_exposure(grid)

    def _priced_exposure(self, notes: list[str]) -> Array:
        """Give the exposure of each origin's whole period, with zero where it isn't positive.

        What becomes of such origins is added to `notes`.
        """
        volumes = self._exposure(needed=False)
        if not (volumes > 0).any():
            self._exposure()  # which refuses, and names the origins
        notes += _without_exposure(self._grid, volumes)
        volumes = np.where(volumes > 0, volumes, 0.0)
        notes += _out_of_line(self._grid, volumes)
        return volumes


def _without_exposure(grid: Grid, volumes: Array) -> list[str]:
    """Say what becomes of the origins whose exposure isn't positive."""
    notes: list[str] = []
    lacking = ~(volumes > 0) & ~grid.absent
    has_claims = np.nan_to_num(grid.incremental).any(axis=1)
    unpriced = lacking & has_claims
    if unpriced.any():
        notes.append(
            data_warning(
                f"Origin {listed(grid.origins[unpriced])} has claims, but its exposure is missing, "
                "zero or negative. It takes no part in the loss ratio, and is projected by the "
                "pattern alone. To avoid that, give it a positive exposure."
            )
        )
    empty = lacking & ~has_claims
    if empty.any():
        remark = f"Origin {listed(grid.origins[empty])} has no exposure, claims or reserve."
        # A blank, or a zero just after a year of business, may be a figure that was forgotten.
        is_blank = np.isnan(volumes[empty]).any()
        has_just_stopped = empty[-1] and not lacking[-2:].all()
        if is_blank or has_just_stopped:
            notes.append(data_warning(remark, "If it had business, give its exposure."))
        else:
            notes.append(remark)
    return notes


def _out_of_line(grid: Grid, volumes: Array) -> list[str]:
    """Warn of an exposure that looks like a slip in its unit."""
    with np.errstate(all="ignore"):
        loss_ratios = np.abs(grid.latest) / volumes
    known = np.isfinite(loss_ratios) & (loss_ratios > 0)
    if known.sum() < _LEAST_TO_COMPARE:
        return []
    relative_volume = volumes / np.median(volumes[known])
    relative_ratio = loss_ratios / np.median(loss_ratios[known])
    too_small = (relative_volume < 1 / _OUT_OF_LINE) & (relative_ratio > _OUT_OF_LINE)
    too_large = (relative_volume > _OUT_OF_LINE) & (relative_ratio < 1 / _OUT_OF_LINE)
    odd = known & (too_small | too_large)
    if not odd.any():
        return []
    return [
        data_warning(
            f"The exposure of origin {listed(grid.origins[odd])} is over a hundred times out of "
            "line with the others, and its claims are not. Check its unit."
        )
    ]
