"""Payments per claim finalised."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve._types import Array, LabelValues
from glmreserve.errors import ModelError
from glmreserve.methods.counts.average_cost import AverageCostModel, checked_counts
from glmreserve.methods.counts.walk import Ratios, Walk
from glmreserve.notes import Option, say
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning, data_warning

_ROUNDING = 1e-9  # a number of claims this small is what a subtraction left of none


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
        if self.reported_counts is None:
            for name in ("disposal_rates", "costs"):
                if self._selections[name] is not None:
                    raise ModelError(say("{} applies only with {reported_counts}.", name))
        elif self.average_factors is not None:
            raise ModelError(say("average_factors applies only without {reported_counts}."))

    def _pair(self) -> tuple[Grid, Grid]:
        return self.paid._grid, checked_counts(self.closed_counts, "closed_counts")

    def _ultimate_counts(self, walk: Walk) -> Array:
        """Project the number of claims that each origin will report, by replicate."""
        assert self.reported_counts is not None
        return walk.chain("count_factors", self.reported_counts._grid)[:, -1]

    def _closures(self, walk: Walk) -> Array:
        """Give the number of claims that close in each cell, past or future, by replicate."""
        closed = self.closed_counts._grid
        expected = walk.times("disposal_rates", self._ultimate_counts(walk)[:, None])
        square = np.where(closed.future[..., None], expected, closed.cumulative[..., None])
        return np.diff(square, axis=1, prepend=0.0)

    def _project(self, grid: Grid, walk: Walk) -> Array:
        if self.reported_counts is None:
            return super()._project(grid, walk)
        return walk.times("costs", self._closures(walk))

    def _tables(self, walk: Walk, series: dict[str, pd.Series]) -> dict[str, pd.DataFrame]:
        if self.reported_counts is None:
            return super()._tables(walk, series)
        grid = self._grid
        counts = self._ultimate_counts(walk)[:, 0]
        disposals = {name: series[name] for name in ("disposal_rates", "costs")}
        return {
            "ultimates": grid.by_origin(counts, "ultimate_count").to_frame(),
            "factors": series["count_factors"].to_frame("count_factors").rename_axis("step"),
            "disposals": pd.DataFrame(disposals).rename_axis("dev"),
            "closures": grid.wide(self._closures(walk)[..., 0]),
        }

    def _disposal_rates(self, closed: Grid, counts: Array, notes: list[str]) -> Ratios:
        """Estimate the share of the ultimate `counts` closed by each age, and 1 at the last."""
        width = closed.shape[1]
        ultimates = np.tile(counts[:, None], width)
        rates = self._ratios("disposal_rates", ultimates, closed.cumulative, notes)
        last_selected = self._chosen("disposal_rates", steps=False)[-1]
        if not np.isnan(last_selected):
            return rates
        before_last = np.arange(width) < width - 1
        values = np.where(before_last, rates.values, 1.0)
        return replace(rates, values=values, uncertain=before_last)

    def _check_closures(self, closures: Array, costs: Array, notes: list[str]) -> None:
        """Refuse future closures that have no number or no cost, and warn of negative ones."""
        grid = self._grid
        closures = np.where(np.abs(closures) < _ROUNDING, 0.0, closures)
        for name, values in (("disposal_rates", closures), ("costs", costs)):
            unknown = grid.future & (closures != 0) & np.isnan(values)
            if unknown.any():
                raise ModelError(
                    say(
                        "No claim has closed at the age of {}, so its {} can't be estimated.",
                        grid.name_cells(unknown, 2),
                        name,
                    ),
                    say("Select a figure with {}.", Option(name)),
                )
        negative = grid.future & (closures < 0)
        if negative.any():
            cause = say(
                "Closures are negative in {}: more have closed already than the disposal rates "
                "expect.",
                grid.name_cells(negative),
            )
            notes.append(data_warning(cause, say("Select others with {disposal_rates}.")))

    def _unreserved_claims(self, open_claims: Array) -> list[str]:
        """Warn of the open claims of origins that have no future cell in which to close them."""
        grid = self._grid
        unreserved = np.where(grid.future.any(axis=1), 0.0, open_claims)
        has_some = unreserved > _ROUNDING
        if not has_some.any():
            return []
        return [
            assumption_warning(
                f"Origin {listed(grid.origins[has_some])} has no future cell, so its "
                f"{number(unreserved[unreserved > 0].sum())} open claims get no reserve. "
                "Reserve for them separately."
            )
        ]

    def _fit(self) -> Results:
        notes: list[str] = []
        grid, closed = self._pair()
        if self.reported_counts is None:
            return self._results_of(grid, self._average_ratios(notes), notes)

        reported = checked_counts(self.reported_counts, "reported_counts")
        factors = self._factors("count_factors", reported, notes)
        values = {"count_factors": np.nan_to_num(factors.values, nan=1.0)}
        counts = self._ultimate_counts(Walk.of(values))[:, 0]
        rates = self._disposal_rates(closed, counts, notes)
        costs = self._ratios("costs", closed.incremental, grid.incremental, notes)
        costs = replace(costs, relative=True)

        values["disposal_rates"] = rates.values
        self._check_closures(self._closures(Walk.of(values))[..., 0], costs.values, notes)
        notes += self._unreserved_claims(counts - closed.latest)
        ratios = {"count_factors": factors, "disposal_rates": rates, "costs": costs}
        return self._results_of(grid, ratios, notes)
