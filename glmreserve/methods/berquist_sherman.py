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
from glmreserve.notes import Topic, changed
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
    _usual: float

    @classmethod
    def _of(cls, grid: Grid, values: Array, logs: Array, name: str, usual: float) -> Self:
        """Least squares of `logs` on a level for each column and one slope."""
        used = np.isfinite(logs)
        years = np.arange(grid.shape[0])[:, None] * grid.origin_months / 12 * used
        x, y = ((v - v.sum(axis=0, where=used) / used.sum(axis=0))[used] for v in (years, logs))
        slope, df = x @ y / (x @ x), len(y) - used.any(axis=0).sum() - 1
        error = np.sqrt(((y - slope * x) ** 2).sum() / (df if df > 0 else np.nan) / (x @ x))
        p_value = 2 * special.stdtr(df, -abs(slope - np.log1p(usual)) / max(error, 1e-9))
        figures = float(np.expm1(slope)), float(np.exp(slope) * error), float(p_value)
        return cls(grid.wide(values), *figures, name, usual)

    def summary(self) -> Summary:
        """The trend, the verdict and the table.

        Returns
        -------
        Summary
        """
        # An origin's cells move together, so the usual 5% gives too many false alarms.
        verdict = "Practice has changed" if self.p_value < 0.01 else "No sign of a change"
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
        return methods.by_origin(
            self.table, f"{self._name}: trend {self.trend:.1%} a year", self._name, ax
        )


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
    notes: list[str],
    diagnostic: Diagnostic,
    closed: Triangle | None = None,
) -> RestatedTriangle:
    notes = [changed(notes[0], _topic=Topic.RESTATEMENT), *notes[1:]]
    triangle = RestatedTriangle.__new__(RestatedTriangle)
    vars(triangle).update(
        _grid=original._grid.holding(amounts).noting(*notes), _source=original._source
    )
    vars(triangle).update(original=original, diagnostic=diagnostic, closed_counts=closed)
    issue(notes)
    return triangle


def _grids(**triangles: Triangle) -> list[Grid]:
    (first, ours), *others = triangles.items()
    for name, triangle in triangles.items():
        if not isinstance(triangle, Triangle):
            raise DataError(f"{name} must be a Triangle, not a {type(triangle).__name__}.")
    for name, other in others:
        require_same_cells(ours._grid, other._grid, f"{first} and {name}")
    return [triangle._grid for triangle in triangles.values()]


def _newest(known: Array) -> tuple[Array, Array]:
    """The row of each column's newest known cell, and the columns."""
    return len(known) - 1 - known[::-1].argmax(axis=0), np.arange(known.shape[1])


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
    grid, theirs, counts = _grids(paid=paid, incurred=incurred, open_counts=open_counts)
    check_pair(grid, theirs, "adjust_case_reserves(paid, incurred, ...)")
    check_number("trend (a yearly rate, such as 0.05)", trend, -1, 1, strict=True)
    if (negative := counts.cumulative < 0).any():
        raise DataError(f"open_counts is negative in {grid.name_cells(negative)}. Correct it.")
    with np.errstate(all="ignore"):
        case = theirs.cumulative - grid.cumulative
        average = case / np.where(counts.cumulative > 0, counts.cumulative, np.nan)
        diagnostic = Diagnostic._of(grid, average, np.log(average), "Average case reserve", trend)
    newest = _newest(theirs.observed)
    years = (np.arange(grid.shape[0])[:, None] - newest[0]) * grid.origin_months / 12
    amounts = grid.cumulative + counts.cumulative * average[newest] * (1 + trend) ** years
    latest = np.arange(grid.shape[1]) == theirs.ages[:, None] - 1
    notes = [f"The case reserves are restated with a trend of {trend:.1%}. {_LEFT_OUT}"]
    if (kept := np.isnan(amounts) & (np.abs(case) > 0) & ~latest).any():
        notes.append(
            data_warning(
                f"The amount in {grid.name_cells(kept, 2)} can't be restated, and stays as it was: "
                "a count is missing, or the column's latest cell has no open claim."
            )
        )
    amounts = np.where(np.isnan(amounts) | latest, theirs.cumulative, amounts)
    return _restated(Triangle(incurred, kind="incurred"), amounts, notes, diagnostic)


def _read_off(counts: Array, paid: Array, wanted: Array, linear: bool) -> tuple[Array, Array]:
    """One origin's payments at other closed counts, and the place of each within its pair."""
    pairs = np.flatnonzero(np.diff(counts) > 0)
    if len(pairs) == 0:
        return paid, 0 * paid
    k = pairs[np.clip(np.searchsorted(counts[pairs], wanted) - 1, 0, len(pairs) - 1)]
    place = (wanted - counts[k]) / (counts[k + 1] - counts[k])
    low, high = paid[k], paid[k + 1]
    amounts = low + place * (high - low) if linear else low * (high / low) ** place
    return np.where(np.isclose(wanted, counts, rtol=1e-12), paid, amounts), place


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
    counts, known = closed.cumulative, np.isfinite(closed.cumulative + grid.cumulative)
    if np.nansum(counts) > np.nansum(reported.cumulative) * 1.01:
        raise DataError("More claims are closed than reported. Give closed_counts first.")
    if (bad := (closed.incremental < 0) | (np.isnan(counts) & grid.observed)).any():
        raise DataError(
            f"The closed count falls or is missing in {grid.name_cells(bad)}. Give cumulative "
            "counts, and hold them level where claims reopen."
        )
    if interpolation != "linear" and (bad := grid.cumulative <= 0).any():
        raise DataError(
            f'Paid isn\'t positive in {grid.name_cells(bad)}. Use interpolation="linear".'
        )
    if ultimate_counts is None:
        with quietly():
            ultimate_counts = ChainLadder(reported_counts).fit()._forecast.ultimates
    ultimates = by_label(ultimate_counts, grid.origins, "ultimate_counts", "origin")
    if (bad := (grid.ages > 0) & ~(ultimates > 0)).any():
        raise ModelError(
            f"Origin {listed(grid.origins[bad])} has no ultimate count. Give ultimate_counts=."
        )
    earlier = known & (np.arange(grid.shape[1]) < grid.ages[:, None] - 1)
    amounts, places = grid.cumulative.copy(), np.zeros(grid.shape)
    with np.errstate(all="ignore"):
        rates = counts / ultimates[:, None]
        wanted = np.where(earlier, ultimates[:, None] * rates[_newest(known)], counts)
        for i, cells in enumerate(known):
            own = counts[i, cells], grid.cumulative[i, cells], wanted[i, cells]
            amounts[i, cells], places[i, cells] = _read_off(*own, interpolation == "linear")
        odds = special.logit(np.where(rates < 0.99, rates, np.nan))
        diagnostic = Diagnostic._of(grid, rates, odds, "Share closed", 0.0)
    notes = [f"The paid amounts are restated at the latest speed of settlement. {_LEFT_OUT}"]
    falls = np.pad(np.diff(amounts, axis=1) < 0, ((0, 0), (1, 0))) & ~(grid.incremental < 0)
    for cells, fault in (
        (earlier & (np.abs(places - 0.5) > 1.5), "is extrapolated far from the origin's counts"),
        (falls, "falls"),
    ):
        if cells.any():
            notes.append(
                extrapolation_warning(
                    f"The restated amount {fault} in {grid.name_cells(cells)}. Check it."
                )
            )
    return _restated(paid, amounts, notes, diagnostic, Triangle._of(closed.holding(wanted)))
