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

_LEAST_VOLUME = 1e-12  # a smaller share of the largest volume is zero but for rounding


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
    def _has_error_formula(self) -> bool:
        return self.trend == 0 and self.decay == 1

    def _check(self) -> None:
        check_number("trend (a yearly rate, such as 0.03)", self.trend, -1, 1, strict=True)
        check_number("decay", self.decay, 0, 1)

    def _neighbours(self) -> tuple[Array, Array]:
        """Give each origin a row of all origins' weights, and one of the trends to its level."""
        grid = self._grid
        origins = np.arange(grid.shape[0])
        gaps = origins[:, None] - origins
        weights = float(self.decay) ** np.abs(gaps) * (self._has_prior() & ~grid.absent)
        trends = (1.0 + self.trend) ** (gaps * grid.origin_months / 12)
        return weights, trends

    def _stated_priors(self, developed: Array, latest: Array) -> Array:
        grid = self._grid
        exposure = self._priced_exposure([])[:, None]
        weights, trends = self._neighbours()
        claims = (weights * trends) @ np.nan_to_num(latest)
        used_up = weights @ np.nan_to_num(developed * exposure)
        ratio = claims / np.where(used_up > 0, used_up, np.nan)
        is_unknown = ~(ratio >= 0).any(axis=1) & (exposure[:, 0] > 0) & ~grid.absent
        if is_unknown.any():
            raise ModelError(
                f"The loss ratio of origin {listed(grid.origins[is_unknown])} can't be estimated: "
                "the claims or the exposure used up don't have a positive sum. Use "
                "BornhuetterFerguson."
            )
        return ratio * exposure

    def _prior_notes(self, developed: Array, prior: Array) -> list[str]:
        if np.nansum(prior) != 0:
            return []
        text = "The claims sum to zero, and so does the loss ratio. Use BornhuetterFerguson."
        return [assumption_warning(text)]

    def _regression(self, expected: Array, developed: Array) -> Any:
        """Fit the log loss ratio of the newest origin, or of each one where there is a decay."""
        grid = self._grid
        used_up = developed * self._priced_exposure([])
        weights, trends = self._neighbours()
        if self.decay == 1:
            return _loss_ratio_regression(trends[-1] * grid.latest, used_up, weights[-1])
        return {
            grid.origins[i]: _loss_ratio_regression(trends[i] * grid.latest, used_up, weights[i])
            for i in np.flatnonzero(weights.diagonal())
        }


def _loss_ratio_regression(claims: Array, used_up: Array, weights: Array) -> Any:
    """Fit one level to the origins' claims, with the exposure used up as the offset."""
    from glmreserve.regression import reporting

    claims = weights * np.nan_to_num(claims)
    volumes = weights * np.nan_to_num(used_up)
    # A row without a positive volume has no logarithm for an offset, so it joins the largest.
    largest = volumes.argmax()
    kept = volumes > _LEAST_VOLUME * volumes[largest]
    claims[largest] += claims[~kept].sum()
    volumes[largest] += volumes[~kept].sum()
    actual = pd.Series(claims[kept] / weights[kept], name="claims")
    return reporting.of_level(actual, volumes[kept] / weights[kept], weights[kept])
