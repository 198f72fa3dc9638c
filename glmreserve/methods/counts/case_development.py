"""Case development, or projected case estimates."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, LabelValues
from glmreserve.errors import ModelError
from glmreserve.methods.counts.base import RatioModel
from glmreserve.methods.counts.walk import Ratios, Walk
from glmreserve.notes import Option, say, sentences
from glmreserve.projection.chain import Chain, require_latest
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_number
from glmreserve.warn import data_warning, extrapolation_warning

_ROUNDING = 1e-11  # of the largest case reserve: what incurred less paid can leave of nothing
_THIN = 20  # an amount so many times all that its ratio was estimated on draws a warning


@dataclass(frozen=True, eq=False, repr=False)
class CaseDevelopment(RatioModel):
    """Next period's payments and case reserves as ratios to this period's case reserves.

    Parameters
    ----------
    paid : Triangle
        Paid amounts.
    outstanding : Triangle
        Case reserves at each age, with the same labels. Build it like a cumulative triangle.
    tail : float, default 1
        The share of the last outstanding amount that is paid, in one further period.
    payment_ratios, carry_over_ratios : dict, Series or sequence, optional
        Selected ratios, by their earlier age.

    Examples
    --------
    >>> paid, case = (gr.datasets.load("berquist_medmal", v) for v in ("paid", "outstanding"))
    >>> round(gr.CaseDevelopment(paid, case).fit().reserve)
    757836736
    """

    _title = "Case development"

    paid: Triangle
    outstanding: Triangle
    _: KW_ONLY
    tail: float = 1.0
    payment_ratios: LabelValues | None = None
    carry_over_ratios: LabelValues | None = None

    @property
    def _selections(self) -> dict[str, LabelValues | None]:
        return {"payment_ratios": self.payment_ratios, "carry_over_ratios": self.carry_over_ratios}

    def _check(self) -> None:
        super()._check()
        check_number("tail", self.tail, 0)

    @property
    def _case(self) -> Grid:
        """The amounts outstanding, with zero for what a subtraction left in the last digits."""
        grid = self.outstanding._grid
        sizes = np.abs(np.nan_to_num(grid.cumulative))
        is_rounding = (sizes > 0) & (sizes < _ROUNDING * sizes.max())
        if not is_rounding.any():
            return grid
        return grid.holding(np.where(is_rounding, 0.0, grid.cumulative))

    def _project(self, grid: Grid, walk: Walk) -> Array:
        case = walk.chain("carry_over_ratios", self._case)
        first_column = 0 * case[:, :1]
        payments = walk.times("payment_ratios", case[:, :-1])
        tail = self.tail * case[:, -1:]
        return np.hstack([first_column, payments, tail])[:, : grid.shape[1]]

    def _tables(self, walk: Walk, series: dict[str, pd.Series]) -> dict[str, pd.DataFrame]:
        table = pd.DataFrame(series).rename_axis("step")
        case = walk.chain("carry_over_ratios", self._case)[..., 0]
        return {
            "ratios": table.assign(sum=table.sum(axis=1, skipna=False)),
            "outstanding": self._grid.wide(case),
        }

    def _check_support(self, case: Grid, ratios: dict[str, Ratios], notes: list[str]) -> None:
        """Refuse estimated ratios that are needed and rest on nothing, and warn of thin ones."""
        grid = self._grid
        projected = Chain(case, ratios["carry_over_ratios"].values).path[:, :-1]
        to_develop = np.where(grid.future[:, 1:], np.abs(projected), 0.0)
        unsupported = np.zeros(to_develop.shape, dtype=bool)
        thin = np.zeros(to_develop.shape, dtype=bool)
        to_select = []
        for name, each in ratios.items():
            is_estimated = np.isnan(self._chosen(name))
            support = each.fit.x.sum(axis=0)
            lacking = (to_develop != 0) & is_estimated & ~(support > 0)
            if lacking.any():
                to_select.append(say("{}", Option(name)))
            unsupported |= lacking
            thin |= (to_develop > _THIN * support) & is_estimated
        if to_select:
            raise ModelError(
                say(
                    "The amount outstanding in {} can't be developed: the older origins' don't "
                    "have a positive sum at that age.",
                    grid.name_cells(unsupported, 2),
                ),
                say("Select the ratios there with {}.", sentences(*to_select, separator=" and ")),
            )
        if thin.any():
            cause = say(
                "The amount outstanding in {} is over twenty times all that the older origins had "
                "at that age, so its ratios rest on very little.",
                grid.name_cells(thin, 2),
            )
            cure = say("Select them with {payment_ratios} and {carry_over_ratios}.")
            notes.append(extrapolation_warning(cause, cure))

    def _case_warnings(self, case: Grid) -> list[str]:
        """Warn of negative case reserves, and of open origins that have none."""
        grid = self._grid
        notes: list[str] = []
        negative = case.cumulative < 0
        if negative.any():
            cause = say(
                "The amount outstanding is negative in {}, and is used as it is.",
                grid.name_cells(negative),
            )
            notes.append(data_warning(cause, "Check the data."))
        settled = (case.latest == 0) & grid.future.any(axis=1)
        if settled.any():
            notes.append(
                data_warning(
                    f"Origin {listed(grid.origins[settled])} has nothing outstanding, so its "
                    "reserve is zero. If claims may still be reported or reopened, use ChainLadder."
                )
            )
        return notes

    def _fit(self) -> Results:
        grid = self._grid
        case = self._case
        require_latest(case)
        notes: list[str] = []
        opening = case.cumulative[:, :-1]
        closing = case.cumulative[:, 1:]
        payments = grid.incremental[:, 1:]
        ratios = {
            "payment_ratios": self._ratios("payment_ratios", opening, payments, notes),
            "carry_over_ratios": self._ratios("carry_over_ratios", opening, closing, notes),
        }
        self._check_support(case, ratios, notes)
        notes += self._case_warnings(case)
        if self.tail > 0:
            grid = grid.extended(1, lump=True)
        return self._results_of(grid, ratios, notes)
