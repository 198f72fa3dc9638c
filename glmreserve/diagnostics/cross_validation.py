"""Models against each other, on diagonals that none of them has seen."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, Seed
from glmreserve.diagnostics.stability import judged_notes
from glmreserve.errors import ModelError, ReservingError
from glmreserve.forecast.seeds import seed_for, seed_number
from glmreserve.model.base import Model
from glmreserve.model.fitting import fitted
from glmreserve.notes import is_warning
from glmreserve.plots import comparison
from glmreserve.progress import job, steps
from glmreserve.regression.solver_choice import own_solver
from glmreserve.results.display import Table
from glmreserve.results.results import Results
from glmreserve.results.simulation import bootstrap_keywords
from glmreserve.results.summary import Summarised, Summary
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import rows_within
from glmreserve.validation import check_count, check_number
from glmreserve.warn import data_warning, issue, quietly

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Q = (np.arange(400) + 0.5) / 400
_PLACE = ["origin", "dev", "calendar", "origin_label", "dev_label"]


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Summarised):
    """Forecasts of held-out diagonals. Made by `cross_validate`.

    Attributes
    ----------
    table : DataFrame
        One row per model and cell: the ``actual`` increment, the ``fitted`` one with its ``se``,
        ``low`` and ``high``, and its ``crps``.
    notes : tuple of str
        Remarks and warnings.
    """

    table: pd.DataFrame
    notes: tuple[str, ...]
    _names: list[Any]
    _level: float

    def scores(self) -> pd.DataFrame:
        """One row for each model, over the same cells.

        Returns
        -------
        DataFrame
            ``crps`` is the mean continuous ranked probability score, a proper one: lower is
            better. ``crps_se`` is the standard error of its gap to the best model's. ``error`` and
            ``bias`` are the summed absolute and signed errors over the summed outcomes.
            ``coverage`` is the share of the ``cells`` that fell in their intervals.
        """
        parts = {name: self.table[self.table["model"].isin([name])] for name in self._names}
        best = min((x["crps"] for x in parts.values() if len(x)), key=np.mean).to_numpy()
        rows = []
        for part in parts.values():
            if part.empty:
                rows.append([np.nan] * 5 + [0])
                continue
            gaps, size = part["fitted"] - part["actual"], part["actual"].abs().sum() or np.nan
            inside = part["actual"].between(part["low"], part["high"])[part["se"].notna()]
            spread = (part["crps"] - best).sem()
            errors = gaps.abs().sum() / size, gaps.sum() / size
            rows.append([part["crps"].mean(), spread, *errors, inside.mean(), len(part)])
        index = pd.Index(self._names, name="model", tupleize_cols=False)
        return Table(rows, index, ["crps", "crps_se", "error", "bias", "coverage", "cells"])

    def summary(self) -> Summary:
        """The scores, with every note.

        Returns
        -------
        Summary
        """
        scores = self.scores()
        facts = {
            "Held out": listed(self.table["period"].unique(), 12),
            "Best score": str(scores["crps"].idxmin()),
            "Intervals": f"{100 * self._level:g}%",
        }
        return Summary("Cross-validation", facts, {"Scores": scores}, self.notes)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        return {"scores": self.scores(), "cells": self.table}

    def plot(self) -> "Figure":
        """Draw each model's score, and its forecasts of each diagonal against the outcome.

        Returns
        -------
        Figure
        """
        sums = self.table.groupby(["period", "model"], sort=False)[["fitted", "actual"]].sum()
        ratios = (sums["fitted"] / sums["actual"].replace(0, np.nan) - 1).unstack(sort=False)
        return comparison.cross_validation(self.scores().dropna(subset="crps"), ratios)


def _model_of(name: Hashable, given: object) -> tuple[Model[Results], dict[str, Any] | None]:
    """The model, and the options of the bootstrap where one was given."""
    if isinstance(given, Results):
        return given.model, bootstrap_keywords(given)
    if not isinstance(given, Model):
        raise ModelError(f"{name!r} must be a model such as gr.GLM(tri), or a fit of one.")
    return given, None


def _forecasts(fit: Results, cells: Array, later: Grid, level: float) -> pd.DataFrame:
    """The forecasts of some cells, by their row in the whole triangle's long table."""
    m, own = fit.triangle.shape[1], rows_within(fit._grid, later)
    wanted = np.zeros(fit._grid.shape, dtype=bool)
    wanted[:, :m] = cells[own, :m]
    wanted &= fit._grid.future
    q = np.append(_Q, [(1 - level) / 2, (1 + level) / 2])
    se, quantiles = (x[wanted.ravel()] for x in fit._forecast.cell_ranges(wanted, q))
    rows, cols = np.nonzero(wanted)
    mean, outcome = fit._forecast.fitted[wanted], later.incremental[rows := own[rows], cols]
    # Without an error the forecast is one point, whose score is its absolute error.
    gaps = np.where(np.isnan(se[:, None]), mean[:, None], quantiles[:, :-2]) - outcome[:, None]
    columns = {"actual": outcome, "fitted": mean, "se": se, "low": quantiles[:, -2]}
    columns |= {"high": quantiles[:, -1], "crps": 2 * (((gaps > 0) - _Q) * gaps).mean(axis=1)}
    return pd.DataFrame(columns, rows * cells.shape[1] + cols)


def _joined(found: Mapping[Any, Mapping[int, pd.DataFrame]], grid: Grid) -> pd.DataFrame:
    """The forecasts of the cells that every model has one for."""
    tables = {name: pd.concat(parts.values()) for name, parts in found.items() if parts}
    shared = set.intersection(*(set(table.index) for table in tables.values()))
    rows = sorted(shared, key=lambda row: (grid.time.flat[row], row))
    periods = [grid.timeline.period_name(int(grid.time.flat[row])) for row in rows]
    places = grid.table.filter([*_PLACE, "segment"]).iloc[rows].assign(period=periods)
    parts = [places.assign(model=[name] * len(rows)).join(x) for name, x in tables.items()]
    return pd.concat(parts, ignore_index=True)


@job("Cross-validating")
def cross_validate(
    models: Mapping[Any, Model[Results] | Results],
    diagonals: int = 3,
    *,
    level: float = 0.95,
    seed: Seed = 0,
) -> CrossValidation:
    """Forecast each of the last diagonals from the data before it, and score the models.

    Parameters
    ----------
    models : mapping
        Models of one triangle by name, or their fits. A bootstrap is run again on each refit.
    diagonals : int, default 3
        How many are held out, one at a time.
    level : float, default 0.95
        Of the intervals whose coverage is counted.
    seed : int or Generator, default 0
        For any simulation. A method with a prior gets its errors from 2,000 replicates.

    Returns
    -------
    CrossValidation
        With ``scores()``, ``table``, ``summary()`` and ``plot()``. Only the cells that every
        model can forecast are scored.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> models = {"mack": gr.ChainLadder(tri), "trend": gr.GLM(tri, "C(dev) + calendar")}
    >>> gr.cross_validate(models).scores().cells.tolist()
    [21, 21]
    """
    if not isinstance(models, Mapping) or not models:
        raise ModelError('Give the models by name, as in {"mack": gr.ChainLadder(tri)}.')
    check_count("diagonals", diagonals, 1)
    check_number("level (such as 0.95)", level, 0, 1, strict=True)
    plans, seed = {name: _model_of(name, x) for name, x in models.items()}, seed_number(seed)
    first, (model, _) = next(iter(plans.items()))
    grid, notes = model._grid, []
    found: dict[Any, dict[int, pd.DataFrame]] = {name: {} for name in plans}
    for name, (model, options) in steps(plans.items()):
        if not np.array_equal(model._grid.incremental, grid.incremental, equal_nan=True):
            raise ModelError(
                f"{name!r} forecasts another triangle than {first!r}, so their scores can't be "
                "compared. Give all the same amounts."
            )
        notes += [f"{name}: {note}" for note in judged_notes(model)]
        refusals = {}
        for k in range(1, min(diagonals, len(grid.valued) - 1) + 1):
            cut, own = grid.now - k * grid.dev_months, seed_for(seed, k)
            cells = (grid.time > cut) & (grid.time <= cut + grid.dev_months)
            try:
                with quietly(), own_solver(), np.errstate(all="ignore"):
                    fit = fitted(model._earlier(grid.now - cut), options, own)._with_errors(own)
                    known = cells & np.isfinite(grid.incremental)
                    found[name][k] = _forecasts(fit, known, grid, level)
            except ReservingError as error:
                refusals[grid.timeline.period_name(cut)] = str(error)
        if refusals:
            fate = "those diagonals are scored for no model" if found[name] else "it has no score"
            why = next(iter(refusals.values()))
            notes.append(
                data_warning(f"{name} can't be fitted at {listed(refusals)}, so {fate}. {why}")
            )
        if any(part["se"].isna().any() for part in found[name].values()):
            notes.append(f"{name} has no error in some cells, whose score is the absolute error.")
    table = _joined(found, grid) if any(found.values()) else pd.DataFrame()
    if table.empty:
        why = next((note for note in notes if is_warning(note)), "")
        raise ModelError(f"No held-out cell can be forecast by every model. {why}".strip())
    issue(notes)
    return CrossValidation(table, tuple(notes), list(plans), level)
