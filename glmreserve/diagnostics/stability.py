"""How a model would have done: refits on the data of earlier valuations."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, Seed
from glmreserve.errors import ModelError, ReservingError
from glmreserve.forecast.seeds import seed_for, seed_number
from glmreserve.model.base import Model
from glmreserve.model.fitting import Bootstrap, bootstrap_options, fitted, later_amounts
from glmreserve.notes import Topic, about, is_on, is_warning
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
from glmreserve.warn import assumption_warning, data_warning, gravest, issue, quietly, warning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCORES = ["expected", "actual", "se", "low", "high", "percentile"]
_RUN_OFF = ["reserve", "paid_since", "reserve_now", "run_off"]
# Figures that the user gave, and may have chosen in the light of the removed diagonals.
_JUDGED = ("factors", "prior", "loss_ratio", "covariates", "pattern", "override")
_CHOSEN = ("_ratios", "_rates", "costs")
_JUDGED_NUMBERS = ("tail", "last_sigma", "credibility", "epsilon")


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
        run_off = self._named(table[_RUN_OFF])
        tables = {"Removed cells": table[_SCORES], f"Run-off of the {self._noun}": run_off}
        return Summary(f"Stability: {self._title}", {}, tables, self.notes)

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        """With headings that suit incurred amounts, where they are."""
        names = {"reserve": "IBNR", "paid_since": "incurred_since", "reserve_now": "IBNR_now"}
        return table.rename(columns=names) if self._noun == "IBNR" else table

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


def _scores(fit: Results, spread: Results, actual: Array, groups: Array) -> Array:
    """One row of `_SCORES` for each group of future cells, over those that are now known."""
    weights = groups * np.isfinite(actual)
    outcomes, rows = weights @ np.nan_to_num(actual), []
    for e, mean, outcome in zip(
        spread._forecast.estimates(weights * 1.0),
        weights @ fit._forecast.mean,
        outcomes,
        strict=True,
    ):
        rows.append([mean, outcome, e.se, *e.interval(), e._percentile(outcome)])
    return np.where(np.any(weights, axis=1, keepdims=True), rows, np.nan)


def _run_off(then: Results, now: Results) -> Array:
    """`_RUN_OFF` by origin, up to the last development that the earlier triangle had."""
    m = then.triangle.shape[1]
    old, new = then._grid, now._grid
    rows = rows_within(old, new)
    since = old.future[:, :m] & ~new.future[rows, :m]
    reached = new.cumulative[rows, np.clip(new.ages[rows], 1, m) - 1] - old.latest
    summed = np.where(since, new.incremental[rows, :m], 0.0).sum(axis=1)
    paid = np.where(np.isfinite(summed), summed, reached)
    reserve = old.filled(then._forecast.mean)[:, :m].sum(axis=1)
    left = new.filled(now._forecast.mean)[rows, :m].sum(axis=1) * ~old.absent
    return np.column_stack([reserve, paid, left, reserve - paid - left])


def _tables(
    fit: Results, spread: Results, now: Results
) -> tuple[Array, pd.DataFrame, pd.DataFrame]:
    grid, n = fit._grid, fit.triangle.shape[0]
    rows, actual = grid.future_cells[0], later_amounts(fit, now._grid)
    periods = np.unique(grid.due[np.isfinite(actual)])
    groups = np.vstack([rows >= 0, rows == np.arange(n)[:, None], grid.due == periods[:, None]])
    scores, run_off = _scores(fit, spread, actual, groups), _run_off(fit, now)
    origins = np.hstack([scores[1 : n + 1], run_off])
    return (
        np.append(scores[0], run_off.sum(axis=0)),
        pd.DataFrame(origins, grid.origins.rename("origin"), _SCORES + _RUN_OFF),
        pd.DataFrame(scores[n + 1 :], grid.future_calendar[periods - 1], _SCORES),
    )


def judged_notes(model: Model[Results]) -> list[str]:
    """Say which of the user's own figures a refit on earlier data keeps."""
    notes = []
    judged = [
        field.name
        for field in fields(model)
        if field.name.endswith(_JUDGED + _CHOSEN)
        and (value := getattr(model, field.name)) is not None
        and (not isinstance(value, Results) or value.model._is_stored)
    ]
    options = {x: getattr(model, x, None) for x in _JUDGED_NUMBERS}
    judged += [k for k, x in options.items() if not isinstance(getattr(x, "curve", x), str | None)]
    if judged:
        notes.append(
            f"The figures given in {listed(judged)} are kept in every refit. If they were chosen "
            "with today's data in view, the test flatters the model."
        )
    if any(is_on(Topic.RESTATEMENT, note) for x in model._triangles() for note in x._notes):
        notes.append(
            assumption_warning(
                "The triangle is restated from its latest diagonal, so the refits see the future, "
                "and are scored on amounts that were never observed. For a fair test, cut the "
                "original triangles with as_of, and restate those."
            )
        )
    return notes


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
    options, seed = bootstrap_options(bootstrap), seed_number(seed)
    with quietly():
        now = fitted(model, None, seed)
    if isinstance(now, SimulatedResults) and bootstrap_keywords(now) is not None:
        options, now = bootstrap_keywords(now) if options is None else options, now.fit
    notes = ["Each comparison stops at the last development that the earlier triangle had."]
    notes += judged_notes(now.model)
    if now._unviewed is not now:
        now = now._unviewed
        notes.append("The test is of the fit itself, before its earned or unpaid part is taken.")
    grid = now._grid
    totals, origins, periods, remarks = {}, {}, {}, []
    # Every cut past the first empty one would be refused in the same way.
    for k in steps(
        range(1, min(diagonals, (grid.now - grid.valued[0]) // grid.dev_months + 3) + 1)
    ):
        name, own = grid.timeline.period_name(grid.now - k * grid.dev_months), seed_for(seed, k)
        try:
            with quietly(), own_solver(), np.errstate(all="ignore"):
                fit = fitted(now.model._earlier(k * grid.dev_months), None, own)
                spread = fit._with_errors(own) if options is None else fitted(fit, options, own)
                total, origins[k], periods[k] = _tables(fit, spread, now)
        except ReservingError as error:
            totals[k] = [name, *[np.nan] * len(_SCORES + _RUN_OFF), str(error)]
            notes.append(data_warning(f"The refit at {name} was refused. {error}"))
            continue
        totals[k] = [name, *total, ""]
        new = [x for x in without_earning(spread._notes) if x not in now.triangle._notes]
        remarks += [about(f"At {name}", text) for text in new if is_warning(text)]
    if not origins:
        raise ModelError(f"No earlier valuation can be refitted. {totals[1][-1]}")
    index = pd.Index(list(totals), name="diagonals")
    table = Table(list(totals.values()), index, ["valuation", *_SCORES, *_RUN_OFF, "error"])
    if table["se"].isna().all():
        notes.append("The method gives no prediction error here, so there are no percentiles.")
    if remarks:
        notes.append(
            warning(
                gravest(remarks), f"The refits gave {len(remarks)} warnings, which are in notes."
            )
        )
    issue(notes)
    details = (pd.concat(parts, names=["diagonals"]) for parts in (origins, periods))
    return Stability(
        table,
        next(details),
        next(details),
        (*notes, *map(str, remarks)),
        now._record.title,
        now._basis.noun,
    )
