"""Which of the fits' exposures is the booked premium, over which a selection has its loss ratio."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.results.results import Results
from glmreserve.warn import data_warning


def _trust(fit: Results) -> int:
    """Rank how surely a fit's exposure is the premium as it was booked.

    A fit that has no use for an exposure has no reason to adjust it, and a given loss ratio is
    usually of the booked premium. Cape Cod and its like take any measure of volume.
    """
    if not fit.model._uses_exposure:
        return 2
    return int(getattr(fit.model, "loss_ratio", None) is not None)


def _same_exposure(a: Results, b: Results) -> bool:
    """Tell whether two fits have the same exposure in every origin whose period is over.

    A running origin is left out, since one fit may take its exposure as earned and one as whole.
    """
    is_over = a._grid.unearned == 0
    ours, theirs = a._basis.volumes[is_over], b._basis.volumes[is_over]
    return np.allclose(ours, theirs, rtol=1e-9, atol=0, equal_nan=True)


@dataclass(frozen=True, eq=False)
class Premium:
    """The exposure of a selection. It doesn't depend on the order of the fits."""

    fits: Mapping[Any, Results]
    holders: list[Any]  #: the names of the fits that have it, and none if that can't be told
    notes: list[str]

    @classmethod
    def among(cls, fits: Mapping[Any, Results]) -> Self:
        """Take the exposure that is surest to be booked, and then that which most fits have."""
        groups: list[list[Any]] = []
        for name, fit in fits.items():
            if np.isfinite(fit._basis.volumes).any():
                group = next((x for x in groups if _same_exposure(fit, fits[x[0]])), None)
                if group is None:
                    groups.append([name])
                else:
                    group.append(name)
        if len(groups) < 2:
            return cls(fits, groups[0] if groups else [], [])
        merits = [(max(_trust(fits[name]) for name in group), len(group)) for group in groups]
        best = [group for group, merit in zip(groups, merits, strict=True) if merit == max(merits)]
        names = listed(repr(group[0]) for group in best)
        if len(best) == 1:
            remark = f"The fits have different exposures. The loss ratio is over that of {names}."
            return cls(fits, best[0], [remark])
        doubt = data_warning(
            f"{names} have different exposures, so the selection has no loss ratio. Add a chain "
            "ladder of the triangle that has the booked premium, with a weight of 0."
        )
        return cls(fits, [], [doubt])

    @property
    def is_whole(self) -> bool:
        """Whether a running origin's premium is for its whole period, and not earned to date.

        The fits that use this premium tell that by ``full_exposure``. If none does, the others do.
        """
        models = [self.fits[name].model for name in self.holders]
        users = [model for model in models if model._uses_exposure]
        asked = users or [fit.model for fit in self.fits.values()]
        return any(model._has_whole_exposure for model in asked)

    @property
    def volumes(self) -> Array:
        """The exposure that goes with each origin's ultimate, and NaN where there is none."""
        if not self.holders:
            return np.full(next(iter(self.fits.values()))._grid.shape[0], np.nan)
        fits = [self.fits[name] for name in self.holders]
        fit = max(fits, key=lambda x: (x.model._has_whole_exposure, x.model._uses_exposure))
        if self.is_whole and not fit.model._has_whole_exposure:
            return fit._basis.volumes * fit._grid.exposure_share
        return fit._basis.volumes
