"""The sum of results that were fitted apart."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from glmreserve._types import Array, Seed
from glmreserve.errors import naming
from glmreserve.forecast.correlation import COPULA, summed_variances, total_of
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.runs import seed_for, seed_number
from glmreserve.model.views import Paid
from glmreserve.notes import about_segment, segment_name
from glmreserve.portfolio.joined import JoinedRun
from glmreserve.progress import job, steps
from glmreserve.results.base import Results, SimulatedResults
from glmreserve.results.core import for_each_segment
from glmreserve.results.earning import without_earning
from glmreserve.results.one_year import MEANING, OneYear
from glmreserve.triangle.stack import Stack, stacked
from glmreserve.warn import issue, quietly

if TYPE_CHECKING:
    from glmreserve.portfolio.combination import Combination


_MOST_KEPT = 30_000_000  # simulated cells of all segments
_NOTHING = Estimate(0.0, 0.0, 0.0)


def _recalled(parts: Mapping[Any, Any]) -> list[str]:
    """Each segment's notes under its name. Its warnings were issued when it was fitted."""
    return [
        about_segment(name, x, issued=True)
        for name, fit in parts.items()
        for x in without_earning(fit._notes)
    ]


def _each(
    parts: Mapping[Any, Any], work: Callable[[Any, Any], Any], progress: bool = False
) -> dict[Any, Any]:
    """``work(name, fit)`` for each segment. A refusal names it."""
    found = {}
    with job("Simulating the segments", progress):
        for name, fit in steps(parts.items()):
            with naming(segment_name(name)):
                found[name] = work(name, fit)
    return found


class CombinedResults(Results):
    """Results from `combine`. The correlation holds between the segments' parts of any sum."""

    _model: "Combination"
    _title = "Combined segments"
    _no_error = "only by bootstrap, as some segment has no error formula"

    def __init__(self, model: "Combination", notes: list[str]) -> None:
        self._parts = model.fits
        fits, self._correlation = list(self._parts.values()), model._correlation
        grid = Stack.of({name: x._grid for name, x in self._parts.items()}, model.levels)
        self._is_earned = any(x._is_earned for x in fits)
        if all(x._case is not None for x in fits):
            self._case = np.concatenate([np.asarray(x._case) for x in fits])
        notes = [*notes, self._correlation.note, *_recalled(self._parts)]
        super().__init__(model, grid, stacked([x._fitted for x in fits], np.nan), notes)

    def _segment(self, name: Hashable) -> Results:
        return self._parts[name]

    @cached_property
    def _by_segment(self) -> list[Estimate]:
        return [x.total for x in self._parts.values()]

    def _correlated(self, values: Array) -> Array:
        return self._correlation.times(values)

    def _variances(self, weights: Array) -> tuple[Array, Array]:
        parts, cells = list(self._parts.values()), list(self._stack.ahead.values())
        return summed_variances(parts, cells, self._correlation, weights)

    @cached_property
    def total(self) -> Estimate:
        """The reserve of all segments, as an `Estimate`."""
        squares = np.array([(e.process_se, e.parameter_se) for e in self._by_segment]).T ** 2
        process, parameter = np.sqrt(self._correlation.variances(*squares)).tolist()
        return Estimate(self.reserve, process, parameter, self._correlation.note)

    @property
    def regression(self) -> dict[Any, Any]:
        """Each segment's, by its name."""
        return {name: x.regression for name, x in self._parts.items()}

    @property
    def params(self) -> pd.Series:
        """Each segment's coefficients, under its name."""
        found = {segment_name(name): x.params.rename(str) for name, x in self._parts.items()}
        return pd.concat(found, names=["segment", "parameter"])

    def _forecasts(self, cells: Array, q: Array) -> tuple[Array, Array]:
        se, quantiles = np.full(cells.size, np.nan), np.full((cells.size, len(q)), np.nan)
        for name, fit in self._parts.items():
            rows = self._stack.places(name)
            se[rows], quantiles[rows] = fit._forecasts(self._stack.part_of(name, cells), q)
        return se, quantiles

    def _shares(self) -> Array:
        amounts = [
            x.pattern.to_numpy()[None] * np.nansum(x._ultimates) for x in self._parts.values()
        ]
        return np.nansum(stacked(amounts, 0.0), axis=0)

    @property
    def _caveat(self) -> str:
        return next(filter(None, (x._caveat for x in self._parts.values())), "")

    def _facts(self) -> dict[str, str]:
        value = self._correlation.value
        words = "as given for each pair" if isinstance(value, np.ndarray) else f"{value:g}"
        return {"Segments": f"{len(self._parts):,}", "Correlation": words}

    def _working(self) -> dict[str, pd.DataFrame]:
        names, tables = list(map(segment_name, self._parts)), {}
        if isinstance(self._correlation.value, np.ndarray) and len(names) <= 12:
            tables["correlations"] = pd.DataFrame(self._correlation.value, names, names, copy=True)
        if 1 < len(names) <= 6 and not any(x.model._is_stored for x in self._parts.values()):
            tables["residual_correlation"] = pd.DataFrame(self.residual_correlation().dropna())
        return {name: table for name, table in tables.items() if len(table)}

    def _changed(
        self, parts: Mapping[Any, Results], work: Callable[[Any, Results], Results]
    ) -> Results:
        return self._model._with_fits(_each(parts, work))

    def earned(self) -> Results:
        """The sum of each segment's. See `Results.earned`."""
        return self._changed(self._parts, lambda _, x: x.earned()) if self._part_earned else self

    def unpaid(self, paid: Paid) -> Results:
        """The sum of each segment's. See `Results.unpaid`."""
        paid = for_each_segment(self, paid, "the paid triangle")
        return self._changed(self._parts, lambda name, x: x.unpaid(paid[name]))

    def _joined(self, parts: Mapping[Any, SimulatedResults], seed: int) -> "SimulatedCombination":
        return SimulatedCombination(self, parts, seed)

    def bootstrap(self, n: int = 10_000, *, seed: Seed = None, **options: Any) -> SimulatedResults:
        """Simulate each segment, and join them by a Gaussian copula. See `Results.bootstrap`."""
        number = seed_number(seed)

        def simulated(name: Hashable, fit: Results) -> SimulatedResults:
            found = fit.bootstrap(n, seed=seed_for(number, name), **options)
            return within_memory(found, n * len(self._mean))

        with quietly():
            joined = self._joined(
                parts := _each(self._parts, simulated, options.get("progress", True)), number
            )
        joined._options = {
            "n": n,
            **{k: x for k, x in options.items() if k not in ("n_jobs", "progress")},
        }
        new = ((k, x) for k, fit in parts.items() for x in without_earning(fit._notes))
        issue([about_segment(k, x) for k, x in new if x not in self._parts[k]._notes][:3])
        return joined

    def _year_of(self, views: Mapping[Any, OneYear], seed: int) -> OneYear:
        """The segments' one-year views have the same correlation."""
        given, (groups, index) = self._correlation.value, self._grid.origin_groups

        def added(found: Mapping[Any, Estimate]) -> Estimate:
            n = max(len(getattr(x, "samples", ())) for x in found.values())
            none = SimulatedEstimate._of(np.zeros(n), 0.0, n) if n else _NOTHING
            return replace(
                total_of({k: found.get(k, none) for k in views}, given, seed), note=MEANING
            )

        years = [
            added({k: x._years[t] for k, x in views.items() if t < len(x._years)})
            for t in range(max(len(x._years) for x in views.values()))
        ]
        origins: list[dict[Any, Estimate]] = [{} for _ in index]
        for name, view in views.items():
            rows = groups[self._stack.rows[name]]
            for k in np.unique(rows):
                origins[k][name] = _sum([view._origins[i] for i in np.flatnonzero(rows == k)])
        notes = [
            about_segment(k, x)
            for k, view in views.items()
            for x in view.notes
            if x not in self._parts[k]._notes
        ]
        how = next(iter(views.values()))._how
        return OneYear(
            self._grid, years, list(map(added, origins)), [*self._notes, *notes], how, self._noun
        )

    def _one_year_formula(self) -> OneYear:
        return self._year_of(_each(self._parts, lambda _, x: x._one_year_formula()), 0)

    def _simulated_year(self, n: int, seed: Seed, progress: bool) -> OneYear:
        number = seed_number(seed)

        def view(name: Hashable, fit: Results) -> OneYear:
            return fit.one_year("simulate", n=n, seed=seed_for(number, name), progress=progress)

        with quietly():
            return self._year_of(_each(self._parts, view, progress), number)


def _sum(estimates: list[Estimate]) -> Estimate:
    """Of one segment's origins. A formula gives no covariance between them, and so no error."""
    simulated = [x for x in estimates if isinstance(x, SimulatedEstimate)]
    if len(estimates) == 1:
        return estimates[0]
    if not simulated:
        return Estimate(sum(x.mean for x in estimates), np.nan, np.nan)
    samples = np.sum([x.samples for x in simulated], axis=0)
    share = sum(x.parameter_se**2 for x in estimates) / (sum(x.se**2 for x in estimates) or 1.0)
    return SimulatedEstimate._of(samples, share * samples.var(ddof=1), len(samples))


def within_memory(fit: Any, cells: int) -> Any:
    """A segment's results, without their simulated cells if the book has too many."""
    if cells > _MOST_KEPT and isinstance(fit, SimulatedResults):
        fit._run.forget()
    return fit


class SimulatedCombination(SimulatedResults):
    """The segments' own replicates, paired so that their totals have the correlation."""

    _fit: CombinedResults
    _run: JoinedRun

    def __init__(
        self, fit: CombinedResults, parts: Mapping[Any, SimulatedResults], seed: int
    ) -> None:
        self._parts = dict(parts)
        run = JoinedRun(self._parts, fit._stack, fit._correlation, seed)
        run.simulator.notes = [COPULA, *_recalled(parts)]
        super().__init__(fit, run)
        vars(self)["total"] = replace(self.total, note=f"{fit._correlation.note} {COPULA}")

    def _segment(self, name: Hashable) -> Results:
        return self._parts[name]

    def _correlated(self, values: Array) -> Array:
        samples = np.array([cast(SimulatedEstimate, e).samples for e in self._by_segment])
        units = (samples - samples.mean(axis=1, keepdims=True)) / (
            samples.std(axis=1, keepdims=True) + 1e-300
        )
        return units @ (values @ units) / samples.shape[1]

    def _forecasts(self, cells: Array, q: Array) -> tuple[Array, Array]:
        return CombinedResults._forecasts(self, cells, q)  # type: ignore[arg-type]

    @property
    def param_samples(self) -> pd.DataFrame:
        """Each segment's refitted coefficients, under its name."""
        pairs = zip(self._parts.items(), self._run.picks, strict=True)
        found = {
            segment_name(k): x.param_samples.take(rows).reset_index(drop=True)
            for (k, x), rows in pairs
        }
        return pd.concat(found, axis=1)

    def _rejoined(self, fit: Results, work: Callable[[Any, Results], Results]) -> Results:
        whole = fit._fit if isinstance(fit, SimulatedCombination) else cast(CombinedResults, fit)
        with quietly():
            joined = whole._joined(_each(self._parts, work), self.seed)
        joined._options = self._options
        return joined

    def earned(self) -> Results:
        """The sum of each segment's. See `Results.earned`."""
        return (
            self._rejoined(self._fit.earned(), lambda _, x: x.earned())
            if self._part_earned
            else self
        )

    def unpaid(self, paid: Paid) -> Results:
        """The sum of each segment's. See `Results.unpaid`."""
        paid = for_each_segment(self, paid, "the paid triangle")
        return self._rejoined(self._fit.unpaid(paid), lambda name, x: x.unpaid(paid[name]))

    def _again(self, model: Any, seed: int | None = None) -> Results:
        return model._fit_with(seed)

    def _working(self) -> dict[str, pd.DataFrame]:
        return {**super()._working(), **self._fit._working()}
