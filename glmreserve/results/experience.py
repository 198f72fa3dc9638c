"""What came, against what a fit expected."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import DataError, naming
from glmreserve.forecast.cell_maps import whole_means
from glmreserve.forecast.estimate import Estimate, Law
from glmreserve.notes import about_segment, segment_name
from glmreserve.plots import review
from glmreserve.projection.interpolation import reached
from glmreserve.results.core import Core, for_each_segment
from glmreserve.results.summary import Summarised, Summary, Table
from glmreserve.triangle.movement import Movement
from glmreserve.triangle.stack import valuation_notes
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import issue, quietly

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["expected", "actual", "difference", "se", "low", "high", "percentile"]


def expected_cells(fit: Core) -> Array:
    """The means of what will come, which is of whole origin periods even if the fit is earned."""
    return whole_means(fit._grid, fit._mean) if fit._is_earned else fit._mean


def parts_reached(fit: Core, movement: Movement) -> Array:
    """The part of each future cell that the later triangle has reached."""
    return reached(fit._grid, fit.pattern.to_numpy(), np.nan_to_num(movement.ages))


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
        facts |= {} if np.isnan(self.percentile) else {"Percentile": f"{self.percentile:.1%}"}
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


def _forecasts(fit: Core, weights: Array, scale: Array) -> list[Estimate]:
    """Estimates of parts of cells, whose process variance is in proportion to the part."""
    whole = fit._estimates(weights * scale)
    if np.isin(weights, (0, 1)).all():
        return whole
    pairs = zip(whole, fit._estimates(np.sqrt(weights) * scale), strict=True)
    return [Estimate(e.mean, root.process_se, e.parameter_se) for e, root in pairs]


def _came(fit: Core, later: Triangle) -> tuple[Array, Array, list[str], str]:
    """The part of each future cell that is reached, what came by origin, notes, and the date."""
    if not isinstance(later, Triangle):
        raise DataError(f"Give the later Triangle, not a {type(later).__name__}.")
    movement = Movement.of(fit._grid, later._grid)
    parts, notes = parts_reached(fit, movement), list(movement.notes)
    if not np.isin(parts, (0, 1)).all():
        notes.append("Part of a period is expected by interpolating the pattern, as in pattern_at.")
    if (new := movement.rows < 0).any():
        amount = number(np.nansum(later._grid.latest[new]))
        notes.append(f"Origins that the fit didn't have, with {amount} so far, are left out.")
    return parts, movement.actual, notes, later._grid.valuation


def _came_in_book(fit: Core, later: object) -> tuple[Array, Array, list[str], str]:
    given = for_each_segment(fit, later, "the later triangle")
    found = []
    for name, triangle in given.items():
        with naming(segment_name(name)):
            found.append(_came(fit._segment(name), triangle))
    parts, actual, own, dates = zip(*found, strict=True)
    notes = valuation_notes({name: x._grid for name, x in given.items()})
    notes += [about_segment(k, x) for k, texts in zip(given, own, strict=True) for x in texts]
    return np.concatenate(parts), np.nan_to_num(np.concatenate(actual)), notes, dates[0]


def actual_vs_expected(fit: Core, later: Any) -> ActualVsExpected:
    """See `Results.actual_vs_expected`."""
    parts, came, notes, date = (_came_in_book if fit.segments else _came)(fit, later)
    grid, (groups, index) = fit._grid, fit._grid.origin_groups
    weights = np.vstack([groups[grid.future_cells[0]] == np.arange(len(index))[:, None], parts > 0])
    weights, actual, rows = weights * parts, np.append(grid.summed(came), np.nansum(came)), []
    means, earned = weights @ expected_cells(fit), grid.counted(fit._is_earned)
    with quietly():
        scale = 1 / np.where(earned > 0, earned, 1.0)[grid.future_cells[0]]
        estimates = _forecasts(fit._with_errors(0), weights, scale)
    if (earned < 1).any():
        notes.append(
            "What came includes claims that have occurred since, so the forecast does too."
        )
        pairs = zip(means, estimates, strict=True)
        estimates = [Estimate(mean, e.process_se, e.parameter_se) for mean, e in pairs]
    for e, mean, outcome in zip(estimates, means, actual, strict=True):
        # An amount that is small beside its error is often zero, which no lognormal one is.
        signed = type(e) is Estimate and (grid.kind == "incurred" or e.se > e.mean)
        law: Law | None = "normal" if signed else None
        place = e._percentile(outcome, law) if e.se > 0 else np.nan
        rows.append([mean, outcome, outcome - mean, e.se, *e.interval(method=law), place])
    table = pd.DataFrame(rows, pd.Index([*index, "Total"], name="origin"), _COLUMNS)
    issue(notes)
    expected, total, _, se, _, _, place = table.iloc[-1].tolist()
    period = f"{grid.valuation} to {date}"
    return ActualVsExpected(expected, total, se, place, tuple(notes), table, period)
