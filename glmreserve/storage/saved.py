"""Results that come from a file: its figures, and a way to fit again."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import naming
from glmreserve.forecast.stored import needs_refit
from glmreserve.model.record import exposure_remark
from glmreserve.notes import Topic, is_on, segment_name
from glmreserve.portfolio.combination import Combination
from glmreserve.results.basis import Basis
from glmreserve.results.core import Core, Record, Step
from glmreserve.results.one_year import MEANING, OneYear
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.results.results import Results
from glmreserve.results.tables import sheets_of
from glmreserve.storage.figures import (
    estimates_of,
    stored_basis,
    stored_forecast,
    stored_grid,
    stored_segments,
)
from glmreserve.storage.notes import notes_of
from glmreserve.storage.recipes import SavedModel, after_step, built_model, model_class
from glmreserve.warn import data_warning, issue, quietly

_STORED_LEVEL = 0.95  # of the tests that a file holds
_SAME_FIGURES = 1e-6  # the relative difference within which a refit counts as unchanged


class StoredRecord(Record):
    """The record that a file's `recipe` and `figures` give, after any `notes` on the file."""

    def __init__(
        self, recipe: Mapping[str, Any], figures: Mapping[str, Any], notes: Sequence[str]
    ) -> None:
        self.recipe = recipe
        self.figures = figures
        self.model = SavedModel(figures["triangle"], recipe)
        self.grid = stored_grid(figures)
        self.title = str(figures["title"])
        self.notes = tuple(dict.fromkeys((*notes, *notes_of(figures["notes"]))))
        self._segments = stored_segments(figures)

    residuals = needs_refit
    updated = needs_refit
    simulated_year = needs_refit

    def all_notes(self, basis: Basis, mean: Array) -> tuple[str, ...]:
        """Give the notes as they were stored."""
        return tuple(self.notes)

    @property
    def formula(self) -> str | None:
        """The stored formula."""
        return self.model._formula

    @property
    def params(self) -> pd.Series:
        """The stored estimates."""
        return self.figures["params"].copy()

    @property
    def regression(self) -> Any:
        """No regression is stored."""
        needs_refit()

    def facts(self) -> dict[str, str]:
        """Give the stored lines of the summary."""
        return dict(self.figures["facts"])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the method's stored tables."""
        return {name: table.copy() for name, table in self.figures["tables"].items()}

    def origin_columns(self) -> pd.DataFrame | None:
        """Give any stored columns for the table by origin."""
        return self.figures["beside"]

    def stored_checks(self, level: float) -> pd.DataFrame:
        """Give the stored tests, which are at the default level."""
        if level != _STORED_LEVEL or self.figures["checks"] is None:
            needs_refit()
        return self.figures["checks"].copy()

    def responsiveness(self) -> Responsiveness:
        """Tell how far the ultimates followed the claims."""
        return Responsiveness(**self.figures["reaction"])

    def blend(self) -> list[tuple[Any, Array]] | None:
        """Give a selection's loaded fits, with their weights."""
        if self.figures["blend"] is None:
            return None
        return [(fit, weights) for fit, weights in self.figures["blend"]]

    def one_year_formula(self, results: Core, factors: Array) -> OneYear:
        """Give the stored view, or a multiple of it. Other factors by origin need the model."""
        if self.figures["one_year"] is None:
            return super().one_year_formula(results, factors)
        if np.ptp(factors):
            needs_refit()
        years, origins, notes = self.figures["one_year"]
        return OneYear(
            results._grid,
            years=estimates_of(years * factors[0], MEANING),
            origins=estimates_of(origins * factors[0]),
            notes=notes_of(notes),
            how="Merz and Wüthrich",
            noun=results._basis.noun,
        )

    def steps(self) -> list[Step]:
        """List the stored steps."""
        return [(name, keywords) for name, keywords in self.recipe["steps"]]

    def unviewed(self, results: Core) -> Core:
        """Give the loaded results before any view."""
        return results if self.figures["unviewed"] is None else self.figures["unviewed"]

    def segment(self, results: Core, name: Hashable) -> Core:
        """Give a segment's loaded results."""
        return self._segments[name]

    def with_each_part(self, change: Callable[[Hashable, Core], Core]) -> Core | None:
        """Combine the changed segments again, if they were added under a correlation."""
        if not self._segments or self.figures["book"]["correlation"] is None:
            return None
        fits: dict[Any, Any] = {}
        for name, part in self._segments.items():
            with naming(segment_name(name)):
                fits[name] = change(name, part)
        book = self.figures["book"]
        warnings = self.recipe["options"].get("warnings", ())
        model = Combination(fits, book["correlation"], 0, tuple(book["levels"]), warnings)
        return model._fit()


class SavedResults(Results):
    """Results from `load`. They give the stored figures, and `refit` gives the model."""

    _record: StoredRecord

    def __getattr__(self, name: str) -> Any:
        if "_record" in vars(self):  # which it isn't while a pickle is being opened
            figures = self._record.figures
            if name in figures["members"]:
                value = figures["members"][name]
                return value.copy() if hasattr(value, "copy") else value
            if name == "samples" and figures["samples"] is not None:
                return figures["samples"][0]
            if name == "fits" and figures["blend"] is not None:
                return dict(self.model.fits)
        raise AttributeError(f"Loaded results have no {name}. Their refit() may have.")

    def refit(self, *, variables: Mapping[str, object] | None = None) -> Results:
        """Fit the stored model to the stored data, and warn if the figures have changed.

        **This runs the file's formulas as Python code.** Do it only for a file that you trust.

        Parameters
        ----------
        variables : dict, optional
            Values that a file can't hold, such as your own functions in a formula.

        Returns
        -------
        Results
            As they were before they were saved, with their regression and their bootstrap.
        """
        with quietly():
            fit = _fitted_again(self, variables or {}, {})
        note = _comparison(self, fit)
        issue([note])
        return fit._noting(*edit_warnings(self), note)


def edit_warnings(fit: Core) -> list[str]:
    """Give the warnings that some results come from a file that was edited."""
    return [note for note in fit._notes if is_on(Topic.EDITING, note)]


def _fitted_again(value: Any, variables: Mapping[str, object], done: dict[int, Results]) -> Any:
    """Follow the recipe of any loaded results in a value. Those in `done` are followed once."""
    if isinstance(value, dict):
        return {key: _fitted_again(each, variables, done) for key, each in value.items()}
    if not isinstance(value, SavedResults):
        return value
    if id(value) not in done:
        recipe = value._record.recipe
        kind = model_class(recipe, variables)
        options = _fitted_again(recipe["options"], variables, done)
        made = built_model(kind, options, {**recipe["variables"], **variables})
        for name, keywords in recipe["steps"]:
            made = after_step(made, name, _fitted_again(keywords, variables, done))
        done[id(value)] = made
    return done[id(value)]


def _main_figures(fit: Results) -> Array:
    return np.array([(each.mean, each.se) for each in (fit.total, *fit._forecast.by_origin)])


def _comparison(stored: Results, refit: Results) -> str:
    """Say whether a refit has the stored figures, and warn if it hasn't."""
    then = _main_figures(stored)
    now = _main_figures(refit)
    rounding = 1e-9 * np.nanmax(np.abs(then))
    if then.shape == now.shape and np.allclose(now, then, _SAME_FIGURES, rounding, equal_nan=True):
        return "Fitted again from a file, with the same figures."
    return data_warning(
        f"The figures have changed since they were saved: the {stored._basis.noun} from "
        f"{number(stored.reserve)} to {number(refit.reserve)}, and its standard error from "
        f"{number(stored.se)} to {number(refit.se)}. Compare their by_origin(). A corrected "
        "method, other random numbers in numpy, or an edit to the file can be the cause."
    )


def opened(stored: Mapping[str, Any], notes: Sequence[str]) -> SavedResults:
    """Give the results of a stored recipe and its figures, after any `notes` on the file."""
    record = StoredRecord(**stored, notes=notes)
    forecast = stored_forecast(record.recipe, record.figures, record.grid)
    basis = stored_basis(record.figures, record.grid, exposure_remark(record.model, record.grid))
    fit = SavedResults(forecast, basis, record)
    _touch_every_part(fit)
    return fit


def show_everything(fit: Results) -> None:
    """Make every table and the summary, so that any damage shows now and not at a later call."""
    sheets_of(fit)
    fit.summary()


def _touch_every_part(fit: SavedResults) -> None:
    """Look up all that was stored, which is quick and shows whether any part is missing."""
    record = fit._record
    forecast = fit._forecast
    repr(fit.model)
    fit.model._triangles()
    record.responsiveness()
    record.steps()
    record.blend()
    record.unviewed(fit)
    np.add(forecast.shares(), np.zeros(forecast.grid.shape[1]))
    np.add(fit._basis.shares, 0.0)
    _ = [fit.params, record.figures["members"].items()]
    _ = [record.figures[name] for name in ("checks", "one_year")]
    _ = [record.recipe[name] for name in ("model", "options", "variables", "unsaved")]
