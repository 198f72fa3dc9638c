"""The Cape Cod method, with Gluck's trend and decay."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.methods.priors.base import PatternModel
from glmreserve.validation import check_number
from glmreserve.warn import assumption_warning


@dataclass(frozen=True, eq=False, repr=False)
class CapeCod(PatternModel):
    """Bornhuetter-Ferguson at the loss ratio of the claims so far to the exposure used up.

    Parameters
    ----------
    triangle : Triangle
        The data, with an exposure.
    pattern, full_exposure
        As for `BornhuetterFerguson`.
    trend : float, default 0
        Yearly growth of the loss ratio, such as 0.03. Claims are brought to each origin's level.
    decay : float, default 1
        From 0 to 1: an origin k periods away has weight ``decay**k``. 0 gives the chain ladder.
        With a trend, a decay or another pattern, the errors come only from the bootstrap.

    Examples
    --------
    >>> fit = gr.CapeCod(gr.datasets.load("riegel")).fit()
    >>> round(fit.reserve, 4), round(float(fit.loss_ratio.iloc[0]), 6)
    (152.0345, 0.739314)
    """

    _title = "Cape Cod"

    _: KW_ONLY
    trend: float = 0.0
    decay: float = 1.0

    @property
    def _has_formula(self) -> bool:
        return self.trend == 0 and self.decay == 1

    def _check(self) -> None:
        check_number("trend (a yearly rate, such as 0.03)", self.trend, -1, 1, strict=True)
        check_number("decay", self.decay, 0, 1)

    def _neighbours(self) -> tuple[Array, Array]:
        """For each origin, every origin's weight, and the factor that brings it to its level."""
        grid = self._grid
        gap = np.subtract.outer(*[np.arange(grid.shape[0])] * 2)
        weights = float(self.decay) ** np.abs(gap) * ~grid.absent * (self._priced_exposure([]) > 0)
        return weights, (1.0 + self.trend) ** (gap * grid.origin_months / 12)

    def _prior(self, developed: Array, latest: Array) -> Array:
        grid, exposure = self._grid, self._priced_exposure([])[:, None]
        weights, levels = self._neighbours()
        used_up = weights @ np.nan_to_num(developed * exposure)
        ratio = (weights * levels) @ np.nan_to_num(latest) / np.where(used_up > 0, used_up, np.nan)
        if (bad := ~(ratio >= 0).any(axis=1) & (exposure[:, 0] > 0) & ~grid.absent).any():
            raise ModelError(
                f"The loss ratio of origin {listed(grid.origins[bad])} can't be estimated: the "
                "claims or the exposure used up don't have a positive sum. Use BornhuetterFerguson."
            )
        return ratio * exposure

    def _remarks(self, developed: Array, prior: Array) -> list[str]:
        text = "The claims sum to zero, and so does the loss ratio. Use BornhuetterFerguson."
        return [] if np.nansum(prior) else [assumption_warning(text)]

    def _regression(self, expected: Array, developed: Array) -> Any:
        """The log loss ratio: of the newest origin, or of each origin where there is a decay."""
        from glmreserve.regression import reporting

        grid, used_up = self._grid, developed * self._priced_exposure([])

        def at(weights: Array, levels: Array) -> Any:

            claims, volume = (weights * np.nan_to_num(x) for x in (levels * grid.latest, used_up))
            usable = volume > 1e-12 * volume.max()
            for column in (claims, volume):  # rows without a log offset join the largest one
                column[volume.argmax()] += column[~usable].sum()
            rows = weights[usable]
            actual = pd.Series(claims[usable] / rows, name="claims")
            return reporting.of_level(actual, volume[usable] / rows, rows)

        weights, levels = self._neighbours()
        if self.decay == 1:
            return at(weights[-1], levels[-1])
        return {
            grid.origins[i]: at(weights[i], levels[i]) for i in np.flatnonzero(np.diag(weights))
        }
