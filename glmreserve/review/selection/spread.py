"""Which fit gives a selection its range, and what that range lacks."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.cell_maps import within_origins
from glmreserve.forecast.timing import TimingNoise, timing_noise
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid

_TIE = 1e-6  # by which two weighted reserves may differ, and count as equal
_LEAST_MISFIT = 0.5  # of the next period's error. Less would add under an eighth to it


def follows_claims(fit: Results) -> bool:
    """Tell whether the claims move any of a fit's ultimates."""
    return fit._unviewed._record.responsiveness().follows_claims


def best_ranged(fits: Mapping[Any, Results], weights: Mapping[Any, Array]) -> Any:
    """Name the fit whose range suits best: it follows the claims, and has the most weight."""
    sizes = {name: weights[name] @ np.abs(fit._forecast.reserves) for name, fit in fits.items()}

    def merit(name: Hashable) -> tuple[Any, ...]:
        fit = fits[name]
        has_errors = np.isfinite(fit.se)
        return follows_claims(fit), has_errors, sizes[name] > 0, fit.model._is_calibrated

    best = max(map(merit, fits))
    suited = [name for name in fits if merit(name) == best]
    largest = max(sizes[name] for name in suited)
    # A chain ladder and its GLM have one reserve. The wider range is then the safer.
    tied = [name for name in suited if sizes[name] >= largest * (1 - _TIE)]
    return max(tied, key=lambda name: (np.nan_to_num(fits[name].se), str(name)))


def pattern_misfit(grid: Grid, mean: Array, ranged: Results) -> TimingNoise | None:
    """Give the error of timing the selected `mean` by a paid pattern that doesn't suit it.

    A paid fit's range has the scatter of payments, but not that doubt. It arises where incurred
    fits see amounts beyond the paid pattern. It is None where it is small beside that range.
    """
    ultimates = grid.latest + grid.filled(mean).sum(axis=1)
    timing = within_origins(grid, np.abs(mean))
    noise = timing_noise(grid, ultimates, timing, ranged._basis.counted)
    if noise is None:
        return None
    misfit = replace(noise, scatter=np.zeros(grid.shape), parameter_sd=np.zeros(grid.shape))
    next_period = grid.cell_weights(grid.instalments_due == 1)
    error = np.sqrt(np.sum(misfit.variances(next_period[None])))
    return misfit if error > _LEAST_MISFIT * ranged.next_period.se else None
