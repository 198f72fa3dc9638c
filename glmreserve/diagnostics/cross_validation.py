"""Models against each other, on diagonals that none of them has seen."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, Seed
from glmreserve.diagnostics.refit_notes import hindsight_notes, share_notes
from glmreserve.errors import ModelError, ReservingError
from glmreserve.forecast.seeds import seed_for, seed_number
from glmreserve.model.base import Model
from glmreserve.model.fitting import fitted
from glmreserve.notes import is_warning, say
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

_QUANTILE_COUNT = 400  # evenly spaced quantiles, over which a cell's score is averaged
_Q = (np.arange(_QUANTILE_COUNT) + 0.5) / _QUANTILE_COUNT
_PLACE = ["origin", "dev", "calendar", "origin_label", "dev_label", "segment"]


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
        best = min((part["crps"] for part in parts.values() if len(part)), key=np.mean).to_numpy()
        rows = [_score_row(part, best) for part in parts.values()]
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


def _score_row(cells: pd.DataFrame, best_crps: Array) -> list[float]:
    """Sum up one model's forecasts, in the columns of `CrossValidation.scores`."""
    if cells.empty:
        return [np.nan, np.nan, np.nan, np.nan, np.nan, 0]
    errors = cells["fitted"] - cells["actual"]
    size = cells["actual"].abs().sum() or np.nan
    is_inside = cells["actual"].between(cells["low"], cells["high"])[cells["se"].notna()]
    return [
        cells["crps"].mean(),
        (cells["crps"] - best_crps).sem(),
        errors.abs().sum() / size,
        errors.sum() / size,
        is_inside.mean(),
        len(cells),
    ]


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A model to be scored."""

    model: Model[Results]
    options: dict[str, Any] | None  #: the keywords of a bootstrap, where one was given
    notes: list[str]  #: on how the model differs from the results that were given


def _candidate(name: Hashable, given: object) -> _Candidate:
    """Take the model from a fit, and refuse what is neither a model nor a fit."""
    if isinstance(given, Results):
        return _Candidate(given.model, bootstrap_keywords(given), share_notes(given))
    if not isinstance(given, Model):
        raise ModelError(f"{name!r} must be a model such as gr.GLM(tri), or a fit of one.")
    return _Candidate(given, None, [])


def _forecasts(fit: Results, cells: Array, later: Grid, level: float) -> pd.DataFrame:
    """Score the forecasts of some cells of a later grid, by their row in its long table."""
    grid = fit._grid
    width = fit.triangle.shape[1]
    later_rows = rows_within(grid, later)
    wanted = np.zeros(grid.shape, dtype=bool)
    wanted[:, :width] = cells[later_rows, :width]
    wanted &= grid.future
    rows, cols = np.nonzero(wanted)
    rows = later_rows[rows]
    actual = later.incremental[rows, cols]
    mean = fit._forecast.fitted[wanted]

    ends = [(1 - level) / 2, (1 + level) / 2]
    se, quantiles = fit._forecast.cell_ranges(wanted, np.append(_Q, ends))
    se = se[wanted.ravel()]
    quantiles = quantiles[wanted.ravel()]
    # Without an error the forecast is one point, whose score is its absolute error.
    gaps = np.where(np.isnan(se[:, None]), mean[:, None], quantiles[:, :-2]) - actual[:, None]
    columns = {
        "actual": actual,
        "fitted": mean,
        "se": se,
        "low": quantiles[:, -2],
        "high": quantiles[:, -1],
        "crps": 2 * (((gaps > 0) - _Q) * gaps).mean(axis=1),
    }
    return pd.DataFrame(columns, rows * cells.shape[1] + cols)


def _held_out(
    candidate: _Candidate, grid: Grid, diagonals: int, level: float, seed: int
) -> tuple[list[pd.DataFrame], dict[str, str]]:
    """Give the forecasts of each held-out diagonal, and any refusals by their valuation."""
    forecasts = []
    refusals: dict[str, str] = {}
    for removed in range(1, min(diagonals, len(grid.valued) - 1) + 1):
        months = removed * grid.dev_months
        cut = grid.now - months
        is_next = (grid.time > cut) & (grid.time <= cut + grid.dev_months)
        cells = is_next & np.isfinite(grid.incremental)
        refit_seed = seed_for(seed, removed)
        try:
            with quietly(), own_solver(), np.errstate(all="ignore"):
                fit = fitted(candidate.model._earlier(months), candidate.options, refit_seed)
                forecasts.append(_forecasts(fit._with_errors(refit_seed), cells, grid, level))
        except ReservingError as error:
            refusals[grid.timeline.period_name(cut)] = error._note
    return forecasts, refusals


def _gap_notes(
    name: Hashable, forecasts: list[pd.DataFrame], refusals: dict[str, str]
) -> list[str]:
    """Say where a model has no forecast, or one without an error."""
    notes: list[str] = []
    if refusals:
        result = "those diagonals are scored for no model" if forecasts else "it has no score"
        text = f"{name} can't be fitted at {listed(refusals)}, so {result}."
        notes.append(data_warning(text, next(iter(refusals.values()))))
    if any(part["se"].isna().any() for part in forecasts):
        notes.append(f"{name} has no error in some cells, whose score is the absolute error.")
    return notes


def _joined(forecasts: Mapping[Any, list[pd.DataFrame]], grid: Grid) -> pd.DataFrame:
    """Make one table of the cells that every model with any forecast has one for."""
    tables = {name: pd.concat(parts) for name, parts in forecasts.items() if parts}
    if not tables:
        return pd.DataFrame()
    shared = set.intersection(*(set(table.index) for table in tables.values()))
    rows = sorted(shared, key=lambda row: (grid.time.flat[row], row))
    periods = [grid.timeline.period_name(int(grid.time.flat[row])) for row in rows]
    places = grid.table.filter(_PLACE).iloc[rows].assign(period=periods)
    parts = [places.assign(model=[name] * len(rows)).join(table) for name, table in tables.items()]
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
    candidates = {name: _candidate(name, given) for name, given in models.items()}
    seed = seed_number(seed)
    first = next(iter(candidates))
    grid = candidates[first].model._grid
    notes: list[str] = []
    forecasts = {}
    for name, candidate in steps(candidates.items()):
        if not np.array_equal(candidate.model._grid.incremental, grid.incremental, equal_nan=True):
            raise ModelError(
                f"{name!r} forecasts another triangle than {first!r}, so their scores can't be "
                "compared. Give all the same amounts."
            )
        for note in (*hindsight_notes(candidate.model), *candidate.notes):
            notes.append(say("{}: {}", name, note))
        forecasts[name], refusals = _held_out(candidate, grid, diagonals, level, seed)
        notes += _gap_notes(name, forecasts[name], refusals)
    table = _joined(forecasts, grid)
    if table.empty:
        cause = next(filter(is_warning, notes), "")
        raise ModelError("No held-out cell can be forecast by every model.", cause)
    issue(notes)
    return CrossValidation(table, tuple(notes), list(candidates), level)
