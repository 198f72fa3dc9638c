"""How a model would have done: refits on the data of earlier valuations."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from glmreserve._types import Array, Seed
from glmreserve.diagnostics.refit_notes import hindsight_notes, view_notes
from glmreserve.errors import ModelError, ReservingError
from glmreserve.forecast.seeds import seed_for, seed_number
from glmreserve.model.base import Model
from glmreserve.model.fitting import Bootstrap, bootstrap_options, fitted, later_amounts
from glmreserve.notes import about, changed, is_warning
from glmreserve.plots import comparison
from glmreserve.progress import job, steps
from glmreserve.regression.solver_choice import own_solver
from glmreserve.results.display import Table
from glmreserve.results.earning import without_earning
from glmreserve.results.results import Results, SimulatedResults
from glmreserve.results.simulation import bootstrap_keywords
from glmreserve.results.summary import Summarised, Summary
from glmreserve.triangle.stack import rows_within
from glmreserve.validation import check_count
from glmreserve.warn import data_warning, gravest, issue, quietly, warning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCORES = ["expected", "actual", "se", "low", "high", "percentile"]
_RUN_OFF = ["reserve", "paid_since", "reserve_now", "run_off"]
_AS_INCURRED = {"reserve": "IBNR", "paid_since": "incurred_since", "reserve_now": "IBNR_now"}
# Cuts that are still tried before the first valuation. Any more would be refused in the same way.
_SPARE_CUTS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Summarised):
    """Earlier forecasts beside what happened. Made by `stability`.

    Every table has ``expected`` and ``actual`` for the removed cells, the forecast's ``se`` and
    95% interval (``low``, ``high``), and the ``percentile`` of the outcome, from 0 to 1.

    Attributes
    ----------
    table : DataFrame
        One row per number of diagonals removed, with the ``valuation``. ``run_off`` is the
        earlier ``reserve``, less ``paid_since`` and ``reserve_now``: positive is a release.
        ``error`` says why a refit was refused.
    by_origin, by_calendar : DataFrame
        The same for each origin, and the forecasts for each removed diagonal.
    notes : tuple of str
        Remarks and warnings.
    """

    table: pd.DataFrame
    by_origin: pd.DataFrame
    by_calendar: pd.DataFrame
    notes: tuple[str, ...]
    _title: str
    _noun: str = "reserve"

    def summary(self) -> Summary:
        """The forecasts and the run-off in total.

        Returns
        -------
        Summary
        """
        table = self.table.set_index("valuation")
        run_off = table[_RUN_OFF]
        if self._noun == "IBNR":
            run_off = run_off.rename(columns=_AS_INCURRED)
        tables = {"Removed cells": table[_SCORES], f"Run-off of the {self._noun}": run_off}
        return Summary(f"Stability: {self._title}", {}, tables, self.notes)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        return {"table": self.table, "by_origin": self.by_origin, "by_calendar": self.by_calendar}

    def plot(self) -> "Figure":
        """Draw actual against expected, and the run-off of each earlier reserve.

        Returns
        -------
        Figure
        """
        table = self.table.set_index("valuation").iloc[::-1]
        return comparison.stability(table, self._title, self._noun)


class _Refit(NamedTuple):
    """How the fit of one earlier valuation did."""

    total: Array  #: its `_SCORES` and then its `_RUN_OFF`
    by_origin: pd.DataFrame
    by_calendar: pd.DataFrame


def _scores(fit: Results, with_errors: Results, actual: Array, groups: Array) -> Array:
    """Give a row of `_SCORES` for each group of future cells, over those that are now known."""
    weights = groups * np.isfinite(actual)
    estimates = with_errors._forecast.estimates(weights * 1.0)
    means = weights @ fit._forecast.mean
    outcomes = weights @ np.nan_to_num(actual)
    rows = [
        [mean, outcome, estimate.se, *estimate.interval(), estimate._percentile(outcome)]
        for estimate, mean, outcome in zip(estimates, means, outcomes, strict=True)
    ]
    return np.where(np.any(weights, axis=1, keepdims=True), rows, np.nan)


def _run_off(then: Results, now: Results) -> Array:
    """Give the `_RUN_OFF` by origin, up to the last development that the earlier triangle had."""
    width = then.triangle.shape[1]
    old = then._grid
    new = now._grid
    rows = rows_within(old, new)
    seen_since = old.future[:, :width] & ~new.future[rows, :width]
    by_increments = np.where(seen_since, new.incremental[rows, :width], 0.0).sum(axis=1)
    # Where a gap hides an increment, the cumulatives at the two ends may still be known.
    by_cumulatives = new.cumulative[rows, np.clip(new.ages[rows], 1, width) - 1] - old.latest
    paid = np.where(np.isfinite(by_increments), by_increments, by_cumulatives)
    reserve = old.filled(then._forecast.mean)[:, :width].sum(axis=1)
    reserve_now = new.filled(now._forecast.mean)[rows, :width].sum(axis=1) * ~old.absent
    return np.column_stack([reserve, paid, reserve_now, reserve - paid - reserve_now])


def _tested(fit: Results, with_errors: Results, now: Results) -> _Refit:
    """Set an earlier fit against today's: in total, by origin and by calendar period."""
    grid = fit._grid
    origin_count = fit.triangle.shape[0]
    rows = grid.future_cells[0]
    actual = later_amounts(fit, now._grid)
    periods = np.unique(grid.due[np.isfinite(actual)])
    in_total = np.ones(len(rows), dtype=bool)
    in_origin = rows == np.arange(origin_count)[:, None]
    in_period = grid.due == periods[:, None]
    scores = _scores(fit, with_errors, actual, np.vstack([in_total, in_origin, in_period]))
    total, by_origin, by_period = np.split(scores, [1, origin_count + 1])
    run_off = _run_off(fit, now)
    return _Refit(
        np.append(total, run_off.sum(axis=0)),
        pd.DataFrame(
            np.hstack([by_origin, run_off]), grid.origins.rename("origin"), _SCORES + _RUN_OFF
        ),
        pd.DataFrame(by_period, grid.future_calendar[periods - 1], _SCORES),
    )


def _new_warnings(refit: Results, now: Results) -> list[str]:
    """List a refit's warnings, without those that today's triangle has too."""
    notes = without_earning(refit._notes)
    return [note for note in notes if is_warning(note) and note not in now.triangle._notes]


@job("Refitting earlier valuations")
def stability(
    model: Model[Results] | Results,
    diagonals: int = 3,
    *,
    bootstrap: Bootstrap = None,
    seed: Seed = 0,
) -> Stability:
    """Remove the last 1, 2, ... diagonals, refit, and compare with what happened.

    Every triangle in the model is cut, and everything estimated is estimated again, a fit given
    as `pattern` included.

    Parameters
    ----------
    model : model or Results
        Any model, or a fit of one.
    diagonals : int, default 3
        The most diagonals to remove.
    bootstrap : int or dict, optional
        Take the percentiles from so many replicates, or from a bootstrap with these keywords. By
        default they are analytic, or from 2,000 replicates for a method with a prior.
    seed : int or Generator, default 0
        For any simulation.

    Returns
    -------
    Stability
        With ``table``, ``by_origin``, ``by_calendar``, ``summary()`` and ``plot()``.

    Examples
    --------
    >>> result = gr.stability(gr.ChainLadder(gr.datasets.load("taylor_ashe")), diagonals=2)
    >>> result.table.valuation.tolist()
    ['2009', '2008']
    """
    check_count("diagonals", diagonals, 1)
    options = bootstrap_options(bootstrap)
    seed = seed_number(seed)
    with quietly():
        now = fitted(model, None, seed)
    if isinstance(now, SimulatedResults) and bootstrap_keywords(now) is not None:
        if options is None:
            options = bootstrap_keywords(now)
        now = now.fit
    notes = ["Each comparison stops at the last development that the earlier triangle had."]
    notes += hindsight_notes(now.model)
    notes += view_notes(now)
    now = now._unviewed
    grid = now._grid
    most_cuts = (grid.now - grid.valued[0]) // grid.dev_months + _SPARE_CUTS

    rows = {}
    refits: dict[int, _Refit] = {}
    refusals = []
    refit_warnings = []
    for removed in steps(range(1, min(diagonals, most_cuts) + 1)):
        months = removed * grid.dev_months
        valuation = grid.timeline.period_name(grid.now - months)
        refit_seed = seed_for(seed, removed)
        try:
            with quietly(), own_solver(), np.errstate(all="ignore"):
                fit = fitted(now.model._earlier(months), None, refit_seed)
                if options is None:
                    with_errors = fit._with_errors(refit_seed)
                else:
                    with_errors = fitted(fit, options, refit_seed)
                refits[removed] = _tested(fit, with_errors, now)
        except ReservingError as error:
            rows[removed] = [valuation, *[np.nan] * len(_SCORES + _RUN_OFF), str(error)]
            refusals.append(error._note)
            notes.append(data_warning(f"The refit at {valuation} was refused.", error._note))
            continue
        rows[removed] = [valuation, *refits[removed].total, ""]
        refit_warnings += [about(f"At {valuation}", x) for x in _new_warnings(with_errors, now)]
    if not refits:
        raise ModelError("No earlier valuation can be refitted.", refusals[0])

    index = pd.Index(list(rows), name="diagonals")
    table = Table(list(rows.values()), index, ["valuation", *_SCORES, *_RUN_OFF, "error"])
    if table["se"].isna().all():
        notes.append("The method gives no prediction error here, so there are no percentiles.")
    if refit_warnings:
        text = f"The refits gave {len(refit_warnings)} warnings, which are in notes."
        notes.append(warning(gravest(refit_warnings), text))
    issue(notes)
    # One warning stands for those of the refits, which are kept as remarks.
    notes += [changed(note, category=None, _topic=None) for note in refit_warnings]
    by_origin = {removed: refit.by_origin for removed, refit in refits.items()}
    by_calendar = {removed: refit.by_calendar for removed, refit in refits.items()}
    return Stability(
        table,
        pd.concat(by_origin, names=["diagonals"]),
        pd.concat(by_calendar, names=["diagonals"]),
        tuple(notes),
        now._record.title,
        now._basis.noun,
    )
