"""The growth curve model of Clark (2003)."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array, CellValues
from glmreserve.errors import ModelError
from glmreserve.methods.growth.curve import HIGHEST, LOWEST, Profile, Shape
from glmreserve.methods.growth.results import GrowthResults, GrowthSolution
from glmreserve.model.base import left_out_cells
from glmreserve.model.exposure import ExposureModel
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.time.axes import MAX_PERIODS
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice, check_number
from glmreserve.warn import assumption_warning, convergence_warning, data_warning


@dataclass(frozen=True, eq=False, repr=False)
class GrowthCurve(ExposureModel[GrowthResults]):
    """Over-dispersed Poisson increments along a curve in the time from the average date of loss.

    Parameters
    ----------
    triangle : Triangle
        The data, on any grain.
    curve : {"loglogistic", "weibull"}, default "loglogistic"
        The first has much the longer tail.
    form : {"ldf", "cape_cod"}, default "ldf"
        A free ultimate for each origin, or one loss ratio times its exposure.
    until : float, optional
        The last age, in years from the start of an origin. By default the curve runs to its end.
    exclude : str or array, optional
        Cells that leave the fit and still count as paid.
    full_exposure : bool, default False
        As for `BornhuetterFerguson`.

    Examples
    --------
    >>> fit = gr.GrowthCurve(gr.datasets.load("taylor_ashe"), until=20).fit()
    >>> round(fit.reserve), round(fit.se)
    (28925037, 4851668)
    """

    triangle: Triangle
    curve: Literal["loglogistic", "weibull"] = "loglogistic"
    form: Literal["ldf", "cape_cod"] = "ldf"
    until: float | None = None
    _: KW_ONLY
    exclude: CellValues | None = None
    full_exposure: bool = False

    def _check(self) -> None:
        check_choice("curve", self.curve, ("loglogistic", "weibull"))
        check_choice("form", self.form, ("ldf", "cape_cod"))
        if self.until is not None:
            last = self._grid.timeline.ages(self._grid.shape[1])[-1] / 12
            check_number("until (in years, not before the last development)", self.until, last, 100)

    @property
    def _uses_exposure(self) -> bool:
        return self.form == "cape_cod"

    def _shape(self, ages: Array) -> Shape:
        return Shape(self.curve, ages, self._grid.origin_months / 12)

    def _members(self, used: Array, notes: list[str]) -> Array:
        """Origin by level. One without an exposure has a level of its own, as in the LDF form."""
        grid = self._grid
        sums, volumes = np.where(used, grid.incremental, 0.0).sum(axis=1), np.zeros(grid.shape[0])
        if self.form == "cape_cod":
            volumes = self._priced_exposure(notes)
            if not sums @ (volumes > 0) > 0:
                raise ModelError(
                    "The amounts have no positive sum for a loss ratio. Use ChainLadder."
                )
        own = (volumes == 0) & grid.future.any(axis=1) | (volumes == 0) & used.any(axis=1)
        if (bad := own & ~used.any(axis=1) & np.nan_to_num(grid.incremental).any(axis=1)).any():
            raise ModelError(
                f"exclude= leaves origin {listed(grid.origins[bad])} no cell, so it has no "
                'ultimate of its own. Keep one of its cells, or use form="cape_cod".'
            )
        if (bad := own & (sums <= 0) & np.any(used & (grid.incremental != 0), axis=1)).any():
            raise ModelError(
                f"The amounts of origin {listed(grid.origins[bad])} have no positive sum, so "
                'it has no ultimate of its own. Use ChainLadder, or form="cape_cod".'
            )
        if self.form == "ldf" and (idle := own & (sums == 0)).any():
            text = f"Origin {listed(grid.origins[idle])} has no amount, so its reserve is zero."
            notes.append(data_warning(f'{text} If claims are still expected, use form="cape_cod".'))
        members = np.eye(len(own))[:, own & (sums > 0)]
        return members if self.form == "ldf" else np.column_stack([volumes, members])

    def _with_tail(self, shapes: Array) -> tuple[Grid, Array]:
        """The grid, and the age at which each column ends."""
        grid = self._grid
        width, step = grid.shape[1], grid.dev_months
        months = 12 * (self.until or 100) - grid.timeline.ages(width)[-1]
        periods = max(int(np.ceil(months / step - 1e-9)), int(self.until is None))
        ages = np.minimum(grid.timeline.ages(width + periods) / 12, self.until or np.inf)
        if self.until is not None and periods <= MAX_PERIODS:
            return grid.extended(periods), ages
        ages[-1] = self.until or np.inf
        shares = self._shape(ages).shares(shapes)[0][width:, 0]
        count = min(
            int(np.searchsorted(shares.cumsum(), shares.sum() * (1 - 1e-6))), len(shares) - 1
        )
        timing = np.append(shares[:count], shares[count:].sum()) / shares.sum()
        return grid.with_tail(timing), np.append(ages[:width], ages[-1])

    def _doubts(self, shapes: Array, fit: GrowthSolution) -> list[str]:
        grid, texts = self._grid, list[str]()
        if shapes[1, 0] >= HIGHEST[1, 0]:
            texts.append(
                convergence_warning(
                    "Theta ended on its bound of 100 years: the amounts don't slow, so the reserve "
                    "and its error rest on that bound. Give until=, or use ChainLadder."
                )
            )
        elif ((shapes <= LOWEST) | (shapes >= HIGHEST)).any():
            texts.append(
                convergence_warning(
                    "The curve ended on a bound, as when all comes at once, so its errors are "
                    "rough."
                )
            )
        later = np.nan_to_num(grid.incremental[:, 1:])
        net = later.sum(axis=0)
        if -later[later < 0].sum() > 0.25 * later[later > 0].sum() or (
            -net[net < 0].sum() > 0.03 * net[net > 0].sum()
        ):
            text = "The amounts fall, which a rising curve can't follow. Use ChainLadder."
            texts.append(assumption_warning(text))
        if np.isnan(fit.scale):
            texts.append(
                data_warning("No error can be estimated: the cells leave no degrees of freedom.")
            )
        return texts

    def _fit(self) -> GrowthResults:
        grid, known = self._grid, ~np.isnan(self._grid.incremental)
        notes: list[str] = []
        used = known & (self._weights(grid, known, notes, exclude=self.exclude) > 0)
        notes += left_out_cells(grid, known & ~used)
        members = self._members(used, notes)
        used &= members.any(axis=1, keepdims=True)
        if used.any(axis=0).sum() < 3:
            raise ModelError(
                "A growth curve needs amounts in three development periods. Check the data, or use "
                "ChainLadder or BornhuetterFerguson."
            )
        y = np.where(used, grid.incremental, 0.0)
        profile = Profile(self._shape(grid.timeline.ages(grid.shape[1]) / 12), members.T @ used)
        shapes = profile.best(
            y.sum(axis=1) @ (members != 0) / np.abs(y).sum(), y.sum(axis=0) / np.abs(y).sum()
        )
        if ((profile.shape.shares(shapes)[0][:, 0] < 1e-30) & (y != 0).any(axis=0)).any():
            other = 'curve="loglogistic" or ' * (self.curve == "weibull")
            raise ModelError(
                f"The {self.curve} curve leaves no room for the late amounts, as when some are "
                f"negative. Try {other}exclude=, or use ChainLadder."
            )
        whole, ages = self._with_tail(shapes)
        used = np.pad(used, ((0, 0), (0, whole.tail)))
        fit = GrowthSolution(self, whole, self._shape(ages), profile, shapes, used, members, notes)
        return fit.results(GrowthResults)._noting(*self._doubts(shapes, fit))
