"""Berquist and Sherman's adjustments: past cells as if today's practice had always held."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self, cast

import numpy as np
import pandas as pd

from glmreserve._lazy import special
from glmreserve._text import listed
from glmreserve._types import Array, LabelValues
from glmreserve.errors import DataError, ModelError
from glmreserve.methods.chain_ladder.model import ChainLadder
from glmreserve.notes import Topic, changed, say
from glmreserve.plots import methods
from glmreserve.results.summary import Summarised, Summary
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.pairs import check_pair, require_same_cells
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice, check_number
from glmreserve.warn import data_warning, extrapolation_warning, issue, quietly

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEFT_OUT = "Restated cells aren't observed, so a standard error leaves out the adjustment's own."
_SIGNIFICANCE = 0.01  # an origin's cells move together, so the usual 5% gives too many false alarms
_LEAST_ERROR = 1e-9  # keeps the test of an exact trend from dividing by zero
_SAME_COUNT = 1e-12  # the relative gap within which two counts differ only by rounding
_MOST_CLOSED = 1.01  # times the reported counts, over which the two are likely swapped
_NEARLY_ALL = 0.99  # from this share closed on, the odds swing with every claim, and aren't tested


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostic(Summarised):
    """Whether practice has changed. It is the ``diagnostic`` of a restated triangle.

    Attributes
    ----------
    table : DataFrame
        The average case reserves, or the shares of the ultimate count that are closed.
    trend, trend_se : float
        Their yearly growth down the columns, or that of the odds of being closed.
    p_value : float
        Of that trend, against the one that unchanged practice would give.
    """

    table: pd.DataFrame
    trend: float
    trend_se: float
    p_value: float
    _name: str
    _usual: float  # the trend that unchanged practice would give

    @classmethod
    def _of(cls, grid: Grid, values: Array, logs: Array, name: str, usual: float) -> Self:
        """Fit a level for each column and one yearly slope to the `logs` of some `values`."""
        used = np.isfinite(logs)
        years = np.arange(grid.shape[0])[:, None] * grid.origin_months / 12 * used
        x = _centred(years, used)
        y = _centred(logs, used)
        slope = x @ y / (x @ x)
        df = len(y) - used.any(axis=0).sum() - 1
        variance = ((y - slope * x) ** 2).sum() / df if df > 0 else np.nan
        error = np.sqrt(variance / (x @ x))
        statistic = abs(slope - np.log1p(usual)) / max(error, _LEAST_ERROR)
        return cls(
            grid.wide(values),
            trend=float(np.expm1(slope)),
            trend_se=float(np.exp(slope) * error),
            p_value=float(2 * special.stdtr(df, -statistic)),
            _name=name,
            _usual=usual,
        )

    def summary(self) -> Summary:
        """The trend, the verdict and the table.

        Returns
        -------
        Summary
        """
        verdict = "Practice has changed" if self.p_value < _SIGNIFICANCE else "No sign of a change"
        facts = {
            "Trend": f"{self.trend:.1%} a year, with a standard error of {self.trend_se:.1%}",
            "Without a change": f"{self._usual:.1%} a year",
            "Verdict": f"{verdict} (p-value {self.p_value:.4f}, taking the cells as independent)",
        }
        return Summary(self._name, facts, {self._name: self.table})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each development period's figures across the origins.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        title = f"{self._name}: trend {self.trend:.1%} a year"
        return methods.by_origin(self.table, title, self._name, ax)


def _centred(values: Array, used: Array) -> Array:
    """Give the `used` values, each less the mean of those in its column."""
    means = values.sum(axis=0, where=used) / used.sum(axis=0)
    return (values - means)[used]


class RestatedTriangle(Triangle):
    """A triangle whose past cells are restated. Every fit of it says so.

    Attributes
    ----------
    original : Triangle
        The data as they were.
    diagnostic : Diagnostic
        Shows whether the adjustment is needed.
    closed_counts : Triangle or None
        The restated closed counts, after `adjust_settlement_rate`.
    """

    original: Triangle
    diagnostic: Diagnostic
    closed_counts: Triangle | None

    @classmethod
    def _of(cls, grid: Grid, source: Mapping[str, str] | None = None) -> Self:
        return cast(Self, Triangle._of(grid, source))  # what is cut from it is a plain triangle


def _restated(
    original: Triangle,
    amounts: Array,
    remark: str,
    warnings: list[str],
    diagnostic: Diagnostic,
    closed_counts: Triangle | None = None,
) -> RestatedTriangle:
    """Make a triangle of restated `amounts`, with a `remark` on how, and issue its warnings."""
    restatement = changed(f"{remark} {_LEFT_OUT}", _topic=Topic.RESTATEMENT)
    triangle = RestatedTriangle.__new__(RestatedTriangle)
    vars(triangle).update(
        _grid=original._grid.holding(amounts).noting(restatement, *warnings),
        _source=original._source,
        original=original,
        diagnostic=diagnostic,
        closed_counts=closed_counts,
    )
    issue(warnings)
    return triangle


def _grids(**triangles: Triangle) -> list[Grid]:
    """Give the grids of some named arguments, which must be triangles with the same cells."""
    for name, triangle in triangles.items():
        if not isinstance(triangle, Triangle):
            raise DataError(f"{name} must be a Triangle, not a {type(triangle).__name__}.")
    first, *others = triangles
    for name in others:
        require_same_cells(triangles[first]._grid, triangles[name]._grid, f"{first} and {name}")
    return [triangle._grid for triangle in triangles.values()]


def _newest_cells(known: Array) -> tuple[Array, Array]:
    """Give the row and the column of each column's newest known cell."""
    rows = len(known) - 1 - known[::-1].argmax(axis=0)
    return rows, np.arange(known.shape[1])


def adjust_case_reserves(
    paid: Triangle, incurred: Triangle, open_counts: Triangle, trend: float
) -> RestatedTriangle:
    """Restate the incurred amounts at the adequacy of the latest case reserves.

    Parameters
    ----------
    paid, incurred, open_counts : Triangle
        With the same cells. The last holds the number of claims that are open at each age.
    trend : float
        The yearly growth of the cost of a claim, such as 0.05. Take it from payments or from
        outside: the case reserves' own trend holds the very change that is to be removed.

    Returns
    -------
    Triangle
        Of incurred amounts, with ``original`` and ``diagnostic``. Its latest diagonal is unchanged.
    """
    grid, incurred_grid, open_grid = _grids(paid=paid, incurred=incurred, open_counts=open_counts)
    check_pair(grid, incurred_grid, "adjust_case_reserves(paid, incurred, ...)")
    check_number("trend (a yearly rate, such as 0.05)", trend, -1, 1, strict=True)
    counts = open_grid.cumulative
    if (counts < 0).any():
        cells = grid.name_cells(counts < 0)
        raise DataError(say("open_counts is negative in {}. Correct it.", cells))
    with np.errstate(all="ignore"):
        case = incurred_grid.cumulative - grid.cumulative
        average = case / np.where(counts > 0, counts, np.nan)
        diagnostic = Diagnostic._of(grid, average, np.log(average), "Average case reserve", trend)

    # Each column's newest average is taken back to the older origins by the trend.
    rows, cols = _newest_cells(incurred_grid.observed)
    years = (np.arange(grid.shape[0])[:, None] - rows) * grid.origin_months / 12
    amounts = grid.cumulative + counts * average[rows, cols] * (1 + trend) ** years

    is_latest = np.arange(grid.shape[1]) == incurred_grid.ages[:, None] - 1
    is_stuck = np.isnan(amounts) & (np.abs(case) > 0) & ~is_latest
    warnings: list[str] = []
    if is_stuck.any():
        text = say(
            "The amount in {} can't be restated, and stays as it was: a count is missing, or the "
            "column's latest cell has no open claim.",
            grid.name_cells(is_stuck, 2),
        )
        warnings.append(data_warning(text))
    amounts = np.where(np.isnan(amounts) | is_latest, incurred_grid.cumulative, amounts)
    remark = f"The case reserves are restated with a trend of {trend:.1%}."
    return _restated(Triangle(incurred, kind="incurred"), amounts, remark, warnings, diagnostic)


def adjust_settlement_rate(
    paid: Triangle,
    closed_counts: Triangle,
    reported_counts: Triangle,
    *,
    interpolation: Literal["exponential", "linear"] = "exponential",
    ultimate_counts: LabelValues | None = None,
) -> RestatedTriangle:
    """Restate the paid amounts at the speed of settlement of the latest diagonal.

    Parameters
    ----------
    paid, closed_counts, reported_counts : Triangle
        With the same cells.
    interpolation : {"exponential", "linear"}, default "exponential"
        Of each origin's payments against its closed count.
    ultimate_counts : Series, dict or array, optional
        The chain ladder's on `reported_counts` by default.

    Returns
    -------
    Triangle
        Of paid amounts, with ``original``, ``diagnostic`` and the restated ``closed_counts``. Its
        latest diagonal is unchanged.

    Examples
    --------
    >>> names = ("paid", "closed_count", "reported_count")
    >>> restated = gr.adjust_settlement_rate(*(gr.datasets.load("berquist_auto", x) for x in names))
    >>> round(gr.ChainLadder(restated).fit().reserve, 2)
    40929.26
    """
    grid, closed, reported = _grids(
        paid=paid, closed_counts=closed_counts, reported_counts=reported_counts
    )
    check_choice("interpolation", interpolation, ("exponential", "linear"))
    is_linear = interpolation == "linear"
    _check_settlement_data(grid, closed, reported, is_linear)
    ultimates = _ultimate_counts(grid, reported_counts, ultimate_counts)[:, None]

    counts = closed.cumulative
    known = np.isfinite(counts + grid.cumulative)
    is_earlier = known & (np.arange(grid.shape[1]) < grid.ages[:, None] - 1)
    amounts = grid.cumulative.copy()
    is_far = np.zeros(grid.shape, dtype=bool)
    with np.errstate(all="ignore"):
        rates = counts / ultimates
        restated_counts = np.where(is_earlier, ultimates * rates[_newest_cells(known)], counts)
        for i, cells in enumerate(known):
            amounts[i, cells], is_far[i, cells] = _paid_at(
                restated_counts[i, cells], counts[i, cells], grid.cumulative[i, cells], is_linear
            )
        log_odds = special.logit(np.where(rates < _NEARLY_ALL, rates, np.nan))
        diagnostic = Diagnostic._of(grid, rates, log_odds, "Share closed", 0.0)

    falls = np.pad(np.diff(amounts, axis=1) < 0, ((0, 0), (1, 0)))
    faults = {
        "is extrapolated far from the origin's counts": is_earlier & is_far,
        "falls": falls & ~(grid.incremental < 0),
    }
    warnings: list[str] = []
    for fault, cells in faults.items():
        if cells.any():
            text = say("The restated amount {} in {}. Check it.", fault, grid.name_cells(cells))
            warnings.append(extrapolation_warning(text))
    remark = "The paid amounts are restated at the latest speed of settlement."
    restated_closed = Triangle._of(closed.holding(restated_counts))
    return _restated(paid, amounts, remark, warnings, diagnostic, restated_closed)


def _check_settlement_data(paid: Grid, closed: Grid, reported: Grid, is_linear: bool) -> None:
    """Refuse counts and amounts between which the payments can't be interpolated."""
    if np.nansum(closed.cumulative) > np.nansum(reported.cumulative) * _MOST_CLOSED:
        raise DataError("More claims are closed than reported. Give closed_counts first.")
    is_wrong = (closed.incremental < 0) | (np.isnan(closed.cumulative) & paid.observed)
    if is_wrong.any():
        raise DataError(
            say("The closed count falls or is missing in {}.", paid.name_cells(is_wrong)),
            "Give cumulative counts, and hold them level where claims reopen.",
        )
    not_positive = paid.cumulative <= 0
    if not is_linear and not_positive.any():
        raise DataError(
            say("Paid isn't positive in {}.", paid.name_cells(not_positive)),
            say("Use {interpolation}.", interpolation="linear"),
        )


def _ultimate_counts(grid: Grid, reported: Triangle, given: LabelValues | None) -> Array:
    """Give each origin's ultimate count: the user's, or else the chain ladder's."""
    if given is None:
        with quietly():
            given = ChainLadder(reported).fit()._forecast.ultimates
    ultimates = by_label(given, grid.origins, "ultimate_counts", "origin")
    is_lacking = (grid.ages > 0) & ~(ultimates > 0)
    if is_lacking.any():
        raise ModelError(
            f"Origin {listed(grid.origins[is_lacking])} has no ultimate count.",
            say("Give {ultimate_counts}."),
        )
    return ultimates


def _paid_at(wanted: Array, counts: Array, paid: Array, is_linear: bool) -> tuple[Array, Array]:
    """Interpolate one origin's payments at other closed counts, and mark those that are far off.

    Each is read from the nearest pair of cells between which the count rises. It is far off if it
    lies outside that pair by more than the pair's own width.
    """
    rises = np.flatnonzero(np.diff(counts) > 0)
    if len(rises) == 0:
        return paid, np.zeros(len(paid), dtype=bool)
    nearest = np.clip(np.searchsorted(counts[rises], wanted) - 1, 0, len(rises) - 1)
    start = rises[nearest]
    place = (wanted - counts[start]) / (counts[start + 1] - counts[start])
    low = paid[start]
    high = paid[start + 1]
    amounts = low + place * (high - low) if is_linear else low * (high / low) ** place
    is_unmoved = np.isclose(wanted, counts, rtol=_SAME_COUNT)
    return np.where(is_unmoved, paid, amounts), (place < -1) | (place > 2)
