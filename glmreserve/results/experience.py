"""What came, against what a fit expected."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import DataError, naming
from glmreserve.forecast.base import CellForecast
from glmreserve.forecast.cell_maps import within_origins
from glmreserve.forecast.estimate import Estimate, Law
from glmreserve.forecast.timing import timing_noise
from glmreserve.notes import about_segment, segment_name
from glmreserve.plots import review
from glmreserve.projection.interpolation import reached
from glmreserve.results.core import Core, for_each_segment
from glmreserve.results.display import Table
from glmreserve.results.simulation import with_errors
from glmreserve.results.summary import Summarised, Summary
from glmreserve.results.views.earned import whole_means
from glmreserve.triangle.movement import Movement
from glmreserve.triangle.stack import valuation_notes
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import data_warning, issue, quietly

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["expected", "actual", "difference", "se", "low", "high", "percentile"]


def parts_reached(fit: Core, movement: Movement) -> Array:
    """Give the part of each future cell that a later triangle has reached."""
    return reached(fit._grid, fit._forecast.pattern, np.nan_to_num(movement.ages))


@dataclass(frozen=True, eq=False, repr=False)
class ActualVsExpected(Summarised):
    """The amounts since a fit, against its forecast. Made by `Results.actual_vs_expected`.

    Attributes
    ----------
    expected, actual, se, percentile : float
        Of all origins together. The percentile runs from 0 to 1.
    notes : tuple of str
        Remarks and warnings.
    """

    expected: float
    actual: float
    se: float
    percentile: float
    notes: tuple[str, ...]
    _table: pd.DataFrame
    _period: str

    def by_origin(self) -> pd.DataFrame:
        """The comparison for each origin that the fit had.

        Returns
        -------
        DataFrame
            ``expected``, ``actual``, their ``difference``, the forecast's ``se`` and 95% interval
            (``low``, ``high``), and the ``percentile`` of what came.
        """
        table = self._table.iloc[:-1].copy()
        return Table(table.set_axis(pd.Index(list(table.index), name="origin")))

    def summary(self) -> Summary:
        """The totals, the table and every note.

        Returns
        -------
        Summary
        """
        facts = {
            "Period": self._period,
            "Expected": number(self.expected),
            "Actual": number(self.actual),
        }
        if not np.isnan(self.percentile):
            facts["Percentile"] = f"{self.percentile:.1%}"
        return Summary("Actual against expected", facts, {"By origin": self._table}, self.notes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw what came in each origin, with the forecast's 95% interval.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        return review.against_expected(self.by_origin(), self._period, ax)


class _Since(NamedTuple):
    """What later data show of a fit's future."""

    reached: Array  #: the part of each future cell that has come due
    actual: Array  #: the amount that came, by origin
    notes: list[str]
    valuation: str
    is_timed: bool  #: whether the errors are those of an ultimate, and of its timing
    within_cells: Array  #: what that timing adds to the variance of each cell's part


def _within_cells(fit: Core, parts: Array) -> Array:
    """Give the variance that the timing of an unpaid amount adds to a part of each cell."""
    grid = fit._grid
    means = whole_means(fit)
    ultimates = grid.latest + grid.filled(means).sum(axis=1)
    timing = within_origins(grid, np.abs(means))
    noise = timing_noise(grid, ultimates, timing, np.ones(grid.shape[0]))
    return np.zeros(len(parts)) if noise is None else noise.within_cells(parts)


def _whole_for_share(fit: Core, parts: Array, actual: Array) -> list[str]:
    """Warn where the results are a share of some amounts, and the later ones seem to be whole."""
    shares = fit._basis.shares
    is_part = (shares > 0) & (shares != 1)
    if not is_part.any():
        return []
    grid = fit._grid
    expected = grid.filled(parts * whole_means(fit)).sum(axis=1)[is_part]
    latest = grid.latest[is_part]
    if_whole = (latest + expected) / shares[is_part] - latest
    # Most origins must be nearer to the whole amounts, so that one large claim can't decide.
    is_nearer = np.abs(actual[is_part] - if_whole) < np.abs(actual[is_part] - expected) / 2
    if is_nearer.mean() <= 0.5:
        return []
    return [
        data_warning(
            "These results were multiplied by a share, and the later amounts look as if they "
            "weren't. Multiply the later triangle by the same share."
        )
    ]


def _since(fit: Core, later: Triangle) -> _Since:
    if not isinstance(later, Triangle):
        raise DataError(f"Give the later Triangle, not a {type(later).__name__}.")
    movement = Movement.of(fit._grid, later._grid)
    parts = parts_reached(fit, movement)
    notes = list(movement.notes)
    if not np.isin(parts, (0, 1)).all():
        notes.append("Part of a period is expected by interpolating the pattern, as in pattern_at.")
    notes += _whole_for_share(fit, parts, movement.actual)
    is_new = movement.rows < 0
    if is_new.any():
        amount = number(np.nansum(later._grid.latest[is_new]))
        notes.append(f"Origins that the fit didn't have, with {amount} so far, are left out.")
    is_timed = fit._basis.is_timed
    within_cells = _within_cells(fit, parts) if is_timed else np.zeros(len(parts))
    return _Since(parts, movement.actual, notes, later._grid.valuation, is_timed, within_cells)


def _since_in_book(book: Core, later: object) -> _Since:
    triangles = for_each_segment(book, later, "the later triangle")
    segments = {}
    for name, triangle in triangles.items():
        with naming(segment_name(name)):
            segments[name] = _since(book._segment(name), triangle)
    notes = valuation_notes({name: triangle._grid for name, triangle in triangles.items()})
    for name, since in segments.items():
        notes += [about_segment(name, note) for note in since.notes]
    each = list(segments.values())
    actual = np.nan_to_num(np.concatenate([since.actual for since in each]))
    parts = np.concatenate([since.reached for since in each])
    is_timed = any(since.is_timed for since in each)
    within_cells = np.concatenate([since.within_cells for since in each])
    return _Since(parts, actual, notes, each[0].valuation, is_timed, within_cells)


def _estimates_of_parts(
    forecast: CellForecast, parts: Array, factors: Array, within_cells: Array
) -> list[Estimate]:
    """Estimate sums of parts of cells, whose process variance is in proportion to the part.

    Each cell that a sum reaches adds its variance in `within_cells` to that.
    """
    estimates = forecast.estimates(parts * factors)
    if np.isin(parts, (0, 1)).all():
        return estimates
    for_process = forecast.estimates(np.sqrt(parts) * factors)
    added = np.sqrt((parts > 0) @ within_cells)
    return [
        Estimate(estimate.mean, math.hypot(other.process_se, more), estimate.parameter_se)
        for estimate, other, more in zip(estimates, for_process, added, strict=True)
    ]


def _row(estimate: Estimate, mean: float, outcome: float, is_symmetric: bool) -> list[float]:
    """Set one outcome against its forecast."""
    # An amount that is small beside its error is often zero, which no lognormal one is.
    is_signed = is_symmetric or estimate.se > estimate.mean
    method: Law | None = "normal" if is_signed and type(estimate) is Estimate else None
    percentile = estimate._percentile(outcome, method) if estimate.se > 0 else np.nan
    low, high = estimate.interval(method=method)
    return [mean, outcome, outcome - mean, estimate.se, low, high, percentile]


def actual_vs_expected(fit: Core, later: Any) -> ActualVsExpected:
    """Set what has come since against a fit. See `Results.actual_vs_expected`."""
    since = _since_in_book(fit, later) if fit._basis.segments else _since(fit, later)
    grid = fit._grid
    rows = grid.future_cells[0]
    groups, index = grid.origin_groups
    in_origins = groups[rows] == np.arange(len(index))[:, None]
    parts = np.vstack([in_origins, np.ones(len(rows))]) * since.reached
    outcomes = np.append(grid.summed(since.actual), np.nansum(since.actual))
    means = parts @ whole_means(fit)
    to_whole_periods = fit._basis.to_whole_periods
    with quietly():
        forecast = with_errors(fit, 0)._forecast
        estimates = _estimates_of_parts(forecast, parts, to_whole_periods, since.within_cells)
    notes = since.notes
    if (fit._basis.counted < 1).any():
        notes.append(
            "What came includes claims that have occurred since, so the forecast does too."
        )
        pairs = zip(means, estimates, strict=True)
        estimates = [Estimate(mean, each.process_se, each.parameter_se) for mean, each in pairs]
    # Incurred amounts can fall, and payments are late more often than a lognormal law allows.
    is_symmetric = grid.kind == "incurred" or since.is_timed
    lines = [
        _row(estimate, mean, outcome, is_symmetric)
        for estimate, mean, outcome in zip(estimates, means, outcomes, strict=True)
    ]
    table = pd.DataFrame(lines, pd.Index([*index, "Total"], name="origin"), _COLUMNS)
    issue(notes)
    total = table.iloc[-1][["expected", "actual", "se", "percentile"]].tolist()
    expected, actual, se, percentile = total
    period = f"{grid.valuation} to {since.valuation}"
    return ActualVsExpected(expected, actual, se, percentile, tuple(notes), table, period)
