"""Results that come from a file: its figures, and a way to fit again."""

import gc
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from importlib import import_module
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.correlation import Correlation, summed_variances
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.inner import inner
from glmreserve.inner.others import effective_samples, simulated_estimate, stored_name
from glmreserve.model.base import Model
from glmreserve.results.base import Results
from glmreserve.results.one_year import MEANING, OneYear
from glmreserve.results.reaction import Reaction
from glmreserve.results.summary import Table
from glmreserve.storage.notes import notes_of
from glmreserve.storage.records import MOST_SUMS, stored_sums
from glmreserve.triangle.stack import Stack
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import data_warning, issue, quietly

_STEPS = ("fit", "bootstrap", "earned", "unpaid", "segment")


def _needs_refit(*_: Any, **__: Any) -> NoReturn:
    raise ModelError(
        "Loaded results hold figures only, and this needs the model. Call refit() first, which "
        "runs the file's formulas: do that only for a file that you trust."
    )


def _models(kind: Any = Model) -> list[Any]:
    return [kind, *(x for child in kind.__subclasses__() for x in _models(child))]


def _known_models() -> dict[str, Any]:
    """Ours, and those of any other package that has been imported."""
    package = import_module("glmreserve")
    for name in package.__all__:
        getattr(package, name)
    if len({stored_name(x) for x in _models()}) < len(set(_models())):
        gc.collect()  # unpickling leaves an empty twin of a class, which must not take its place
    return {stored_name(x): x for x in _models()}


@dataclass(frozen=True, eq=False, repr=False)
class SavedModel(Model[Results]):
    """A model's name and options, as data. Its options are attributes."""

    _is_stored = _takes_books = True

    triangle: Triangle
    recipe: Mapping[str, Any]

    _fit = _earlier = _later = _updated = _year_ahead = _needs_refit

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["recipe"]["options"][name]
        except KeyError:
            raise AttributeError(name) from None

    def __post_init__(self) -> None:
        vars(self).update(_is_calibrated=bool(self.recipe["calibrated"]))

    @property
    def _uses_exposure(self) -> bool:
        return bool(self.recipe["uses_exposure"])

    @property
    def _has_whole_exposure(self) -> bool:
        return bool(self.recipe["options"].get("full_exposure"))

    @property
    def _has_prior_ultimates(self) -> bool:
        return self.recipe["options"].get("prior") is not None

    @property
    def _formula(self) -> str | None:
        return self.recipe["options"].get("formula")

    def _triangles(self) -> list[Triangle]:
        return list(self.recipe["triangles"])

    def __repr__(self) -> str:
        return str(self.recipe["call"])


def _estimates_of(figures: Array, note: str = "") -> list[Estimate]:
    return [
        Estimate(mean, process, parameter, note) for mean, process, parameter in figures.tolist()
    ]


class SavedResults(Results):
    """Results from `load`. They give the stored figures, and `refit` gives the model."""

    def __init__(
        self, recipe: Mapping[str, Any], figures: Mapping[str, Any], notes: list[str]
    ) -> None:
        self._recipe, self._record, triangle = recipe, figures, figures["triangle"]
        self._model, self._title = SavedModel(triangle, recipe), str(figures["title"])
        devs, own = figures["tail"]["devs"], triangle._grid
        self._parts: dict[Any, Results] = dict(figures.get("book", {}).get("segments", ()))
        if self._parts:
            grids = {name: x._grid for name, x in self._parts.items()}
            self._grid = Stack.of(grids, figures["book"]["levels"])
        else:
            grid, timing = own.extended(len(devs) - own.shape[1]), figures["tail"]["timing"]
            self._grid = replace(grid, devs=devs, tail_timing=timing, exposure=figures["exposure"])
        self._fitted, self._no_error = figures["fitted"], figures["words"]["no_error"]
        self._mean, self._notes = (
            self._fitted[self._grid.future],
            (*notes, *notes_of(figures["notes"])),
        )
        self._is_earned, self._case, self._volumes = (
            bool(figures["earned"]),
            figures["case"],
            figures["volumes"],
        )
        first, *periods = _estimates_of(figures["periods"])
        errors = [float(figures[name]) for name in ("reserve", "process_se", "parameter_se")]
        total = Estimate(
            errors[0], errors[1], errors[2], self._correlation.note if self._correlation else ""
        )
        if figures["samples"] is not None:
            samples, effective = figures["samples"]
            samples.flags.writeable = False
            total = SimulatedEstimate(
                errors[0], errors[1], errors[2], samples=samples, _effective=float(effective)
            )
        vars(self).update(
            total=total,
            next_period=first,
            _periods=periods,
            _origins=_estimates_of(figures["origins"]),
        )

    def __getattr__(self, name: str) -> Any:
        record = vars(self).get("_record")
        if record is not None and name in record["members"]:
            return getattr(value := record["members"][name], "copy", lambda: value)()
        if record is not None and name == "samples" and record["samples"] is not None:
            return record["samples"][0]
        if record is not None and name == "fits" and record["blend"] is not None:
            return dict(self._recipe["options"]["fits"])
        raise AttributeError(f"Loaded results have no {name}. Their refit() may have.")

    _residuals = _simulator = _again = _needs_refit

    @property
    def regression(self) -> Any:
        """Isn't stored: use `refit`."""
        _needs_refit()

    @property
    def reserve(self) -> float:
        """The stored total."""
        return self.total.mean

    @property
    def params(self) -> pd.Series:
        """The stored coefficients."""
        return self._record["params"].copy()

    def check(self, level: float = 0.95) -> pd.DataFrame:
        """The stored tests of the fit's assumptions. See `Results.check`."""
        if level != 0.95 or self._record["checks"] is None:
            _needs_refit()
        return Table(self._record["checks"].copy())

    def _segment(self, name: Hashable) -> Results:
        return self._parts[name]

    @cached_property
    def _by_segment(self) -> list[Estimate]:
        return [self[name].total for name in self._stack.parts]

    @cached_property
    def _correlation(self) -> Correlation | None:
        given = self._record.get("book", {}).get("correlation")
        return None if given is None else Correlation(given, self.segments)

    def _correlated(self, values: Array) -> Array:
        if self._correlation is not None:
            return self._correlation.times(values)
        return super()._correlated(values) if len(values) < MOST_SUMS else values * np.nan

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        sums = stored_sums(self._grid)
        # Origins and periods both add up to the total, and rounding must not hide that.
        return sums, np.linalg.pinv(sums, 1e-10) if len(self._mean) > MOST_SUMS else sums.T

    def _variances(self, weights: Array) -> tuple[Array, Array]:
        if self._correlation is not None:
            parts, cells = list(self._parts.values()), list(self._stack.ahead.values())
            return summed_variances(parts, cells, self._correlation, weights)
        if self._record["covariances"] is None:
            return super()._variances(weights)
        mix = weights @ self._sums[1]
        if not np.allclose(mix @ self._sums[0], weights, atol=1e-9 * np.abs(weights).max()):
            _needs_refit()
        process, parameter = ((mix @ x * mix).sum(axis=1) for x in self._record["covariances"])
        return process, parameter

    def _estimates(self, weights: Array) -> list[Estimate]:
        estimates, total = super()._estimates(weights), self.total
        if not isinstance(total, SimulatedEstimate) or not total.se > 0:
            return estimates
        # Only the total's replicates are stored. A sum that moves with it takes its shape.
        sums = [Results._estimates(self, weights + x) for x in (1.0, -1.0)]
        for k, (e, more, less) in enumerate(zip(estimates, *sums, strict=True)):
            if (more.se**2 - less.se**2) / 4 > 0.98 * e.se * total.se > 0:
                samples = e.mean + (total.samples - total.mean) * e.se / total.se
                estimates[k] = simulated_estimate(
                    samples, e.parameter_se**2, effective_samples(total)
                )
        return estimates

    def _past_variances(self) -> Array:
        return self._fitted * np.nan

    def _law(self) -> tuple[str, Array | float]:
        law, df = self._record["law"]
        return law, df

    def _shares(self) -> Array:
        return self._record["pattern"]

    def _facts(self) -> dict[str, str]:
        return dict(self._record["facts"])

    def _working(self) -> dict[str, pd.DataFrame]:
        return {name: table.copy() for name, table in self._record["tables"].items()}

    def _beside(self) -> pd.DataFrame | None:
        return self._record["beside"]

    def _interval_name(self) -> str:
        return str(self._record["words"]["interval"])

    @property
    def _caveat(self) -> str:
        return str(self._record["words"]["caveat"])

    def _reaction(self) -> Reaction:
        return Reaction(**self._record["reaction"])

    def _weighted_fits(self) -> list[tuple[Results, Array]] | None:
        return self._record["blend"] and [(fit, weights) for fit, weights in self._record["blend"]]

    @property
    def _unviewed(self) -> Results:
        return self if self._record["unviewed"] is None else self._record["unviewed"]

    def _steps(self) -> list[tuple[str, dict[str, Any]]]:
        return [(name, keywords) for name, keywords in self._recipe["steps"]]

    def _one_year_formula(self) -> OneYear:
        if self._record["one_year"] is None:
            return super()._one_year_formula()
        years, origins, notes = self._record["one_year"]
        parts = _estimates_of(years, MEANING), _estimates_of(origins), notes_of(notes)
        return OneYear(self._grid, *parts, "Merz and Wüthrich", self._noun)

    def _rebuilt(self, variables: Mapping[str, object], done: dict[int, Results]) -> Results:
        def live(value: object) -> Any:
            if isinstance(value, dict):
                return {key: live(x) for key, x in value.items()}
            return value._rebuilt(variables, done) if isinstance(value, SavedResults) else value

        if id(self) in done:
            return done[id(self)]
        recipe, kind = self._recipe, _known_models().get(self._recipe["model"])
        if kind is None or not {name for name, _ in self._steps()} <= set(_STEPS):
            raise ModelError(
                f"The model {recipe['model']} isn't known here. Import or define it, and try again."
            )
        if lacking := [name for name in recipe["unsaved"] if name not in variables]:
            raise ModelError(
                f"The formula uses {listed(lacking)}, which a file can't hold. Give it as in "
                f'refit(variables={{"{lacking[0]}": {lacking[0]}}}).'
            )
        options, values = live(recipe["options"]), {**recipe["variables"], **variables}
        if values and "variables" in [field.name for field in fields(kind)]:
            options["variables"] = values
        result = kind(**options)
        vars(result)["_scope"] = inner(result).variables.holding(values)
        for name, keywords in self._steps():
            step = result.__getitem__ if name == "segment" else getattr(result, name)
            result = step(**live(keywords))
        done[id(self)] = result
        return result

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
            fit = self._rebuilt(variables or {}, {})
        then, now = ([(e.mean, e.se) for e in (x.total, *inner(x).origins)] for x in (self, fit))
        tiny = 1e-9 * np.nanmax(np.abs(then))
        note = "Fitted again from a file, with the same figures."
        if np.shape(then) != np.shape(now) or not np.allclose(
            now, then, 1e-6, tiny, equal_nan=True
        ):
            note = data_warning(
                f"The figures have changed since they were saved: the {self._noun} from "
                f"{number(self.reserve)} to {number(fit.reserve)}, and its standard error from "
                f"{number(self.se)} to {number(fit.se)}. Compare their by_origin(). A corrected "
                "method, other random numbers in numpy, or an edit to the file can be the cause."
            )
        fit._notes = (*fit._notes, note)
        issue([note])
        return fit


def opened(record: Mapping[str, Any], notes: list[str]) -> SavedResults:
    """The results of a record. Whatever is wrong with it shows now, and not at some later call."""
    fit = SavedResults(**record, notes=notes)
    _ = inner(fit).sheets(), fit._reaction(), fit._law(), fit._steps(), fit._beside(), fit.params
    _ = fit._shares() + np.zeros(fit._grid.shape[1]), fit._estimates(fit._grid.everything)
    _ = repr(fit.model), inner(fit).model.triangles(), fit._unviewed, fit._weighted_fits()
    _ = fit._record["members"].items(), fit._record["checks"], fit._record["one_year"]
    _ = [fit._recipe[name] for name in ("model", "options", "variables", "unsaved")]
    str(fit.summary())
    return fit


def record_of(fit: SavedResults) -> dict[str, Any]:
    """As it was read."""
    return {"recipe": fit._recipe, "figures": fit._record}
