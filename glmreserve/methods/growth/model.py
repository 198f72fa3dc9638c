"""The growth curve model of Clark (2003)."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array, CellValues
from glmreserve.errors import ModelError
from glmreserve.methods.growth.curve import HIGHEST, VANISHED_SHARE, Profile, Shape
from glmreserve.methods.growth.estimation import CurveFit
from glmreserve.methods.growth.results import GrowthResults
from glmreserve.methods.growth.solution import GrowthSolution
from glmreserve.model.base import left_out_cells
from glmreserve.model.exposure import ExposureModel
from glmreserve.notes import say
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.time.axes import MAX_PERIODS
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice, check_number
from glmreserve.warn import assumption_warning, convergence_warning, data_warning

_LAST_YEAR = 100  # the most for `until`, and the age up to which an endless tail is timed
_LEAST_PERIODS = 3  # a level and two shapes can't be told apart in fewer
_ROUNDING = 1e-9  # of a period, which must not add another one
_UNTIMED_SHARE = 1e-6  # the last of a tail is paid at once, to keep its timing short
# Some recoveries are normal. The amounts count as falling where the falls are over these shares of
# the rises: cell by cell, and in the sums of the development periods.
_MOST_FALL_IN_CELLS = 0.25
_MOST_FALL_IN_PERIODS = 0.03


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
            name = "until (in years, not before the last development)"
            check_number(name, self.until, self._ages(self._grid.shape[1])[-1], _LAST_YEAR)

    @property
    def _uses_exposure(self) -> bool:
        return self.form == "cape_cod"

    def _ages(self, periods: int) -> Array:
        """Give the age in years at which each of the first development periods ends."""
        return self._grid.timeline.ages(periods) / 12

    def _shape(self, ages: Array) -> Shape:
        """Give the curve, to be read at some ages."""
        return Shape(self.curve, ages, self._grid.origin_months / 12)

    def _fit(self) -> GrowthResults:
        grid = self._grid
        notes: list[str] = []
        known = ~np.isnan(grid.incremental)
        used = known & (self._weights(grid, known, notes, exclude=self.exclude) > 0)
        notes += left_out_cells(grid, known & ~used)
        members = self._members(used, notes)
        used &= members.any(axis=1, keepdims=True)
        if used.any(axis=0).sum() < _LEAST_PERIODS:
            raise ModelError(
                "A growth curve needs amounts in three development periods. Check the data, or use "
                "ChainLadder or BornhuetterFerguson."
            )

        profile = Profile(self._shape(self._ages(grid.shape[1])), members.T @ used)
        shapes = self._best_shapes(profile, used, members)
        whole, ages = self._with_tail(shapes)
        used = np.pad(used, ((0, 0), (0, whole.tail)))
        fit = CurveFit(whole, self._shape(ages), profile, shapes, used, members)
        solution = GrowthSolution(
            self, fit, notes, has_loss_ratio=self._uses_exposure, until=self.until
        )
        return solution.results(GrowthResults)._noting(*_warnings(fit))

    def _members(self, used: Array, notes: list[str]) -> Array:
        """Give what multiplies each level in each origin's ultimate, origin by level.

        An origin without an exposure has a level of its own, as all have in the LDF form.
        """
        grid = self._grid
        sums = np.where(used, grid.incremental, 0.0).sum(axis=1)
        volumes = np.zeros(grid.shape[0])
        if self.form == "cape_cod":
            volumes = self._priced_exposure(notes)
            if not sums @ (volumes > 0) > 0:
                raise ModelError(
                    "The amounts have no positive sum for a loss ratio. Use ChainLadder."
                )
        needs_level = (volumes == 0) & (grid.future.any(axis=1) | used.any(axis=1))
        _require_ultimates(grid, needs_level, used, sums)
        levels = np.eye(grid.shape[0])[:, needs_level & (sums > 0)]
        if self.form == "cape_cod":
            return np.column_stack([volumes, levels])

        is_empty = needs_level & (sums == 0)
        if is_empty.any():
            origins = listed(grid.origins[is_empty])
            notes.append(
                data_warning(
                    f"Origin {origins} has no amount, so its reserve is zero.",
                    say("If claims are still expected, use {form}.", form="cape_cod"),
                )
            )
        return levels

    def _best_shapes(self, profile: Profile, used: Array, members: Array) -> Array:
        """Search for omega and theta, and refuse a curve that gives some amounts no share."""
        amounts = np.where(used, self._grid.incremental, 0.0)
        size = np.abs(amounts).sum()  # so that the search doesn't depend on the currency unit
        by_level = amounts.sum(axis=1) @ (members != 0) / size
        by_period = amounts.sum(axis=0) / size
        shapes = profile.best(by_level, by_period)

        shares = profile.shape.shares(shapes)[0][:, 0]
        if ((shares < VANISHED_SHARE) & (amounts != 0).any(axis=0)).any():
            cures = say("{exclude}")
            if self.curve == "weibull":
                cures = say("{curve} or {exclude}", curve="loglogistic")
            raise ModelError(
                f"The {self.curve} curve leaves no room for the late amounts, as when some are "
                "negative.",
                say("Try {}, or use ChainLadder.", cures),
            )
        return shapes

    def _with_tail(self, shapes: Array) -> tuple[Grid, Array]:
        """Extend the grid to the curve's end, and give the age at which each column ends."""
        grid = self._grid
        width = grid.shape[1]
        months = 12 * (self.until or _LAST_YEAR) - grid.timeline.ages(width)[-1]
        least_periods = 1 if self.until is None else 0
        periods = max(int(np.ceil(months / grid.dev_months - _ROUNDING)), least_periods)
        end = self.until or np.inf
        ages = np.minimum(self._ages(width + periods), end)
        if self.until is not None and periods <= MAX_PERIODS:
            return grid.extended(periods), ages

        # A longer tail is one column, which is paid along the curve.
        ages[-1] = end
        shares = self._shape(ages).shares(shapes)[0][width:, 0]
        timed = int(np.searchsorted(shares.cumsum(), shares.sum() * (1 - _UNTIMED_SHARE)))
        timed = min(timed, len(shares) - 1)
        timing = np.append(shares[:timed], shares[timed:].sum()) / shares.sum()
        return grid.with_tail(timing), np.append(ages[:width], end)


def _require_ultimates(grid: Grid, needs_level: Array, used: Array, sums: Array) -> None:
    """Refuse origins that need a level of their own, and whose amounts can't give one."""
    has_claims = np.nan_to_num(grid.incremental).any(axis=1)
    all_excluded = needs_level & has_claims & ~used.any(axis=1)
    if all_excluded.any():
        raise ModelError(
            say(
                "{exclude} leaves origin {} no cell, so it has no ultimate of its own. Keep one of "
                "its cells, or use {form}.",
                listed(grid.origins[all_excluded]),
                form="cape_cod",
            )
        )
    has_used_claims = (used & (grid.incremental != 0)).any(axis=1)
    not_positive = needs_level & has_used_claims & (sums <= 0)
    if not_positive.any():
        raise ModelError(
            f"The amounts of origin {listed(grid.origins[not_positive])} have no positive sum, so "
            "it has no ultimate of its own.",
            say("Use ChainLadder, or {form}.", form="cape_cod"),
        )


def _falls_by_over(share: float, increments: Array) -> bool:
    """Tell whether the negative increments come to more than a share of the positive ones."""
    return bool(-increments[increments < 0].sum() > share * increments[increments > 0].sum())


def _warnings(fit: CurveFit) -> list[str]:
    """Warn of a search that ended on a bound, of amounts that fall, and of a lack of errors."""
    notes: list[str] = []
    if fit.shapes[1, 0] >= HIGHEST[1, 0]:
        notes.append(
            convergence_warning(
                "Theta ended on its bound of 100 years: the amounts don't slow, so the reserve "
                "and its error rest on that bound.",
                say("Give {until}, or use ChainLadder."),
            )
        )
    elif not fit.is_inside_bounds:
        notes.append(
            convergence_warning(
                "The curve ended on a bound, as when all comes at once, so its errors are rough."
            )
        )
    later = np.nan_to_num(fit.grid.incremental[:, 1:])
    cells_fall = _falls_by_over(_MOST_FALL_IN_CELLS, later)
    periods_fall = _falls_by_over(_MOST_FALL_IN_PERIODS, later.sum(axis=0))
    if cells_fall or periods_fall:
        text = "The amounts fall, which a rising curve can't follow. Use ChainLadder."
        notes.append(assumption_warning(text))
    if np.isnan(fit.scale):
        text = "No error can be estimated: the cells leave no degrees of freedom."
        notes.append(data_warning(text))
    return notes
