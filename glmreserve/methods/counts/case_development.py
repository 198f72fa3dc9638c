"""Case development, or projected case estimates."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, LabelValues
from glmreserve.errors import ModelError
from glmreserve.methods.counts.base import RatioModel, RatioSolution
from glmreserve.methods.counts.walk import Walk
from glmreserve.projection.chain import Chain, require_latest
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_number
from glmreserve.warn import data_warning, extrapolation_warning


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
        """The amounts outstanding. What a subtraction leaves in the last digits is zero."""
        grid = self.outstanding._grid
        sizes = np.abs(np.nan_to_num(grid.cumulative))
        dust = (sizes > 0) & (sizes < 1e-11 * sizes.max())
        return grid.holding(np.where(dust, 0.0, grid.cumulative)) if dust.any() else grid

    def _project(self, grid: Grid, walk: Walk) -> Array:
        case = walk.chain("carry_over_ratios", self._case)
        parts = [
            0 * case[:, :1],
            walk.times("payment_ratios", case[:, :-1]),
            self.tail * case[:, -1:],
        ]
        return np.hstack(parts)[:, : grid.shape[1]]

    def _tables(self, walk: Walk, series: dict[str, pd.Series]) -> dict[str, pd.DataFrame]:
        table = pd.DataFrame(series).rename_axis("step")
        case = walk.chain("carry_over_ratios", self._case)[..., 0]
        return {
            "ratios": table.assign(sum=table.sum(axis=1, skipna=False)),
            "outstanding": self._grid.wide(case),
        }

    def _fit(self) -> Results:
        grid, case = self._grid, self._case
        require_latest(case)
        notes: list[str] = []
        before = case.cumulative[:, :-1]
        ratios = {
            name: self._ratios(name, before, after[:, 1:], notes)
            for name, after in (
                ("payment_ratios", grid.incremental),
                ("carry_over_ratios", case.cumulative),
            )
        }
        projected = Chain(case, ratios["carry_over_ratios"].values).path[:, :-1]
        ahead = np.where(grid.future[:, 1:], np.abs(projected), 0.0)
        free = {name: np.isnan(self._chosen(name)) for name in ratios}
        bases = {name: found.fit.x.sum(axis=0) for name, found in ratios.items()}
        unsound = {name: (ahead != 0) & free[name] & ~(bases[name] > 0) for name in ratios}
        if names := [f"{name}=" for name in ratios if unsound[name].any()]:
            cells = grid.name_cells(np.logical_or(*unsound.values()), 2)
            raise ModelError(
                f"The amount outstanding in {cells} can't be developed: the older origins' don't "
                "have a positive sum at that age. Select the ratios there with "
                f"{' and '.join(names)}."
            )
        thin = np.logical_or(*((ahead > 20 * bases[name]) & free[name] for name in ratios))
        if thin.any():
            notes.append(
                extrapolation_warning(
                    f"The amount outstanding in {grid.name_cells(thin, 2)} is over twenty times "
                    "all that the older origins had at that age, so its ratios rest on very "
                    "little. Select them with payment_ratios= and carry_over_ratios=."
                )
            )
        if (negative := case.cumulative < 0).any():
            notes.append(
                data_warning(
                    f"The amount outstanding is negative in {grid.name_cells(negative)}, and is "
                    "used as it is. Check the data."
                )
            )
        if (settled := (case.latest == 0) & grid.future.any(axis=1)).any():
            notes.append(
                data_warning(
                    f"Origin {listed(grid.origins[settled])} has nothing outstanding, so its "
                    "reserve is zero. If claims may still be reported or reopened, use ChainLadder."
                )
            )
        return RatioSolution(
            self, grid.extended(int(self.tail > 0), lump=True), ratios, notes
        ).results(Results)
