"""Payments per claim finalised."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve._types import Array, LabelValues
from glmreserve.errors import ModelError
from glmreserve.methods.counts.base import AverageCostModel, RatioSolution, checked_counts
from glmreserve.methods.counts.walk import Walk
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning, data_warning


@dataclass(frozen=True, eq=False, repr=False)
class PPCF(AverageCostModel):
    """Payments per claim finalised, cumulative or by disposal rates.

    Parameters
    ----------
    paid : Triangle
        Paid amounts.
    closed_counts : Triangle
        Claims closed, with the same labels.
    reported_counts : Triangle, optional
        Selects the disposal-rate variant: closures are shares of the ultimate reported count, and
        each costs its column's average. Otherwise the method is `PPCI` on the closed counts.
    average_factors, count_factors : dict, Series or sequence, optional
        Selected factors, as for `ChainLadder`. With `reported_counts`, the count factors are
        theirs, and there are no average factors.
    disposal_rates, costs : dict, Series or sequence, optional
        With `reported_counts`: selected shares closed so far, and costs per closure, by age.

    Examples
    --------
    >>> paid, closed = (gr.datasets.load("berquist_auto", v) for v in ("paid", "closed_count"))
    >>> round(gr.PPCF(paid, closed).fit().reserve, 2)
    31627.84
    """

    _title = "Payments per claim finalised"

    paid: Triangle
    closed_counts: Triangle
    _: KW_ONLY
    reported_counts: Triangle | None = None
    average_factors: LabelValues | None = None
    count_factors: LabelValues | None = None
    disposal_rates: LabelValues | None = None
    costs: LabelValues | None = None

    @property
    def _selections(self) -> dict[str, LabelValues | None]:
        return {
            "average_factors": self.average_factors,
            "count_factors": self.count_factors,
            "disposal_rates": self.disposal_rates,
            "costs": self.costs,
        }

    def _check(self) -> None:
        super()._check()
        cumulative = self.reported_counts is None
        for name in ("disposal_rates", "costs") if cumulative else ("average_factors",):
            if self._selections[name] is not None:
                raise ModelError(
                    f"{name} applies only {'with' if cumulative else 'without'} reported_counts=."
                )

    def _pair(self) -> tuple[Grid, Grid]:
        return self.paid._grid, checked_counts(self.closed_counts, "closed_counts")

    def _ultimate_counts(self, walk: Walk) -> Array:
        assert self.reported_counts is not None
        return walk.chain("count_factors", self.reported_counts._grid)[:, -1]

    def _closures(self, walk: Walk) -> Array:
        """The claims that close in each cell."""
        closed, counts = self.closed_counts._grid, self._ultimate_counts(walk)
        expected = walk.times("disposal_rates", counts[:, None])
        square = np.where(closed.future[..., None], expected, closed.cumulative[..., None])
        return np.diff(square, axis=1, prepend=0.0)

    def _project(self, grid: Grid, walk: Walk) -> Array:
        if self.reported_counts is None:
            return super()._project(grid, walk)
        return walk.times("costs", self._closures(walk))

    def _tables(self, walk: Walk, series: dict[str, pd.Series]) -> dict[str, pd.DataFrame]:
        if self.reported_counts is None:
            return super()._tables(walk, series)
        grid, disposals = self._grid, {k: series[k] for k in ("disposal_rates", "costs")}
        return {
            "ultimates": grid.by_origin(
                self._ultimate_counts(walk)[:, 0], "ultimate_count"
            ).to_frame(),
            "factors": series["count_factors"].to_frame("count_factors").rename_axis("step"),
            "disposals": pd.DataFrame(disposals).rename_axis("dev"),
            "closures": grid.wide(self._closures(walk)[..., 0]),
        }

    def _fit(self) -> Results:
        notes: list[str] = []
        grid, closed = self._pair()
        if self.reported_counts is None:
            return RatioSolution(self, grid, self._average_ratios(notes), notes).results(Results)
        reported = checked_counts(self.reported_counts, "reported_counts")
        factors = self._factors("count_factors", reported, notes)
        known = {"count_factors": np.nan_to_num(factors.values, nan=1.0)}
        counts = self._ultimate_counts(Walk.of(known))[:, 0]
        rates = self._ratios(
            "disposal_rates", np.tile(counts[:, None], grid.shape[1]), closed.cumulative, notes
        )
        if np.isnan(self._chosen("disposal_rates", steps=False)[-1]):
            early = np.arange(grid.shape[1]) < grid.shape[1] - 1
            rates = replace(rates, values=np.where(early, rates.values, 1.0), uncertain=early)
        costs = self._ratios("costs", closed.incremental, grid.incremental, notes)
        costs = replace(costs, relative=True)
        ratios = {"count_factors": factors, "disposal_rates": rates, "costs": costs}
        closures = self._closures(Walk.of({**known, "disposal_rates": rates.values}))[..., 0]
        closures[np.abs(closures) < 1e-9] = 0.0
        for name, unknown in (("disposal_rates", closures), ("costs", costs.values)):
            if (bad := grid.future & (closures != 0) & np.isnan(unknown)).any():
                raise ModelError(
                    f"No claim has closed at the age of {grid.name_cells(bad, 2)}, so its {name} "
                    f"can't be estimated. Select a figure with {name}=."
                )
        if (negative := grid.future & (closures < 0)).any():
            notes.append(
                data_warning(
                    f"Closures are negative in {grid.name_cells(negative)}: more have closed "
                    "already than the disposal rates expect. Select others with disposal_rates=."
                )
            )
        still_open = np.where(grid.future.any(axis=1), 0.0, counts - closed.latest)
        if (still_open > 1e-9).any():
            notes.append(
                assumption_warning(
                    f"Origin {listed(grid.origins[still_open > 1e-9])} has no future cell, so its "
                    f"{number(still_open[still_open > 0].sum())} open claims get no reserve. "
                    "Reserve for them separately."
                )
            )
        return RatioSolution(self, grid, ratios, notes).results(Results)
