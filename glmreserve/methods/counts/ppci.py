"""Payments per claim incurred."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from glmreserve._types import Array, LabelValues
from glmreserve.methods.counts.average_cost import AverageCostModel, checked_counts
from glmreserve.methods.counts.walk import Walk
from glmreserve.regression.ratios import shares_of
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle

_LEAST_SHARE = 1e-9  # with less of the paid pattern ahead, there is none to spread a reserve over


@dataclass(frozen=True, eq=False, repr=False)
class PPCI(AverageCostModel):
    """Payments per claim incurred: the ultimate amount per reported claim, times their number.

    Parameters
    ----------
    amounts : Triangle
        Paid or incurred amounts.
    reported_counts : Triangle
        Claims reported, with the same labels.
    paid : Triangle, optional
        Where `amounts` are incurred: the reserve is then the ultimate less the latest paid amount,
        timed by the paid chain ladder. A fully developed origin's falls in a tail period.
    average_factors, count_factors, paid_factors : dict, Series or sequence, optional
        Selected factors, as for `ChainLadder`.

    Examples
    --------
    >>> paid, counts = (gr.datasets.load("berquist_auto", v) for v in ("paid", "reported_count"))
    >>> round(gr.PPCI(paid, counts).fit().reserve, 2)
    31698.66
    """

    _title = "Payments per claim incurred"

    amounts: Triangle
    reported_counts: Triangle
    _: KW_ONLY
    paid: Triangle | None = None
    average_factors: LabelValues | None = None
    count_factors: LabelValues | None = None
    paid_factors: LabelValues | None = None

    @property
    def _selections(self) -> dict[str, LabelValues | None]:
        return {
            "average_factors": self.average_factors,
            "count_factors": self.count_factors,
            "paid_factors": self.paid_factors,
        }

    @property
    def _triangle(self) -> Triangle:
        return self.amounts if self.paid is None else self.paid

    def _pair(self) -> tuple[Grid, Grid]:
        return self.amounts._grid, checked_counts(self.reported_counts, "reported_counts")

    def _project(self, grid: Grid, walk: Walk) -> Array:
        if self.paid is None:
            return super()._project(grid, walk)
        costs, counts = self._squares(walk)
        reserves = costs[:, -1] * counts[:, -1] - grid.latest[:, None]
        return reserves[:, None] * _timing(grid, walk.values["paid_factors"])

    def _fit(self) -> Results:
        notes: list[str] = []
        grid = self._grid
        ratios = self._average_ratios(notes)
        if self.paid is not None:
            timing = self._factors("paid_factors", grid, notes, lenient=True)
            ratios["paid_factors"] = replace(timing, uncertain=False)
            grid = grid.extended(1, lump=True)
        return self._results_of(grid, ratios, notes)


def _timing(grid: Grid, paid_factors: Array) -> Array:
    """Share each origin's reserve among its future cells, by origin, development and replicate.

    Where the paid pattern has nothing ahead, it all falls in the next cell.
    """
    pattern = shares_of(np.where(paid_factors == 0, np.inf, paid_factors))
    with_tail = np.pad(pattern, ((0, 1), (0, 0)))
    shares = with_tail * grid.future[..., None]
    ahead = shares.sum(axis=1, keepdims=True)
    next_cell = np.arange(grid.shape[1]) == grid.ages[:, None]
    return np.where(np.abs(ahead) > _LEAST_SHARE, shares / ahead, next_cell[..., None])
