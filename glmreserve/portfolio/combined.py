"""The record of results that were fitted apart and added, by formula or by their replicates."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from glmreserve._types import Array, Seed
from glmreserve.errors import ModelError, naming
from glmreserve.forecast.correlation import COPULA
from glmreserve.forecast.seeds import seed_for, seed_number
from glmreserve.forecast.simulated import Request, Simulated
from glmreserve.forecast.summed import Paired, Summed
from glmreserve.model.record import ModelRecord
from glmreserve.notes import about_segment, segment_name
from glmreserve.portfolio.years import added_years
from glmreserve.progress import job, steps
from glmreserve.results.core import Core
from glmreserve.results.earning import without_earning
from glmreserve.results.one_year import OneYear
from glmreserve.results.results import Results, SimulatedResults, public
from glmreserve.results.segments import residual_correlations
from glmreserve.results.simulation import Simulation, bootstrap, new_notes
from glmreserve.warn import issue, quietly

T = TypeVar("T")

_MOST_KEPT = 30_000_000  # simulated cells of all segments, which take about half a gigabyte
# Past these numbers of segments, a table of their pairs would swamp the summary.
_MOST_IN_MATRIX = 12
_MOST_WITH_RESIDUALS = 6
_MOST_WARNINGS = 3  # of the segments' simulations that are issued. The notes hold them all


def _recalled(parts: Mapping[Any, Core]) -> list[str]:
    """Give each segment's notes under its name. Its warnings were issued when it was fitted."""
    return [
        about_segment(name, note, issued=True)
        for name, part in parts.items()
        for note in without_earning(part._notes)
    ]


def _for_each(
    parts: Mapping[Any, Core], work: Callable[[Hashable, Core], T], progress: bool = False
) -> dict[Any, T]:
    """Do some work on each segment, given its name and its results. A refusal names it."""
    done = {}
    with job("Simulating the segments", progress):
        for name, part in steps(parts.items()):
            with naming(segment_name(name)):
                done[name] = work(name, part)
    return done


def within_memory(fit: Any, cells: int) -> Any:
    """Let a segment's results forget their simulated cells, if its book has too many of those."""
    if cells > _MOST_KEPT and isinstance(fit, SimulatedResults):
        fit._forecast.run.forget()
    return fit


class SumRecord(ModelRecord):
    """The record of a model of `combine`, whose `fits` are the segments."""

    title = "Combined segments"

    def __init__(self, model: Any, forecast: Summed, notes: Sequence[str]) -> None:
        self.model = model
        self.grid = forecast.grid
        self.parts: Mapping[Any, Results] = model.fits
        self.correlation = forecast.correlation
        self.notes = [*notes, self.correlation.note, *_recalled(self.parts)]

    @property
    def regression(self) -> dict[Any, Any]:
        """Each segment's regression, by its name."""
        return {name: part.regression for name, part in self.parts.items()}

    @property
    def params(self) -> pd.Series:
        """Each segment's coefficients, under its name."""
        each = {segment_name(name): part.params.rename(str) for name, part in self.parts.items()}
        return pd.concat(each, names=["segment", "parameter"])

    def facts(self) -> dict[str, str]:
        """Count the segments, and give their correlation."""
        value = self.correlation.value
        words = "as given for each pair" if isinstance(value, np.ndarray) else f"{value:g}"
        return {"Segments": f"{len(self.parts):,}", "Correlation": words}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give a matrix of correlations, and those of the residuals, where the segments are few."""
        names = list(map(segment_name, self.parts))
        value = self.correlation.value
        tables = {}
        if isinstance(value, np.ndarray) and len(names) <= _MOST_IN_MATRIX:
            tables["correlations"] = pd.DataFrame(value, names, names, copy=True)
        if 1 < len(names) <= _MOST_WITH_RESIDUALS:
            with suppress(ModelError):  # as where a loaded fit stands behind a segment
                pairs = pd.DataFrame(residual_correlations(self.parts, 0.95).dropna())
                if len(pairs):
                    tables["residual_correlation"] = pairs
        return tables

    def segment(self, results: Core, name: Hashable) -> Core:
        """Give a segment's own results."""
        return self.parts[name]

    def with_each_part(self, change: Callable[[Hashable, Core], Core]) -> Core:
        """Combine the changed segments in the same way."""
        return replace(self.model, fits=_for_each(self.parts, change))._fit()

    def own_bootstrap(self, results: Core, request: Request) -> Core:
        """Simulate each segment with a seed of its own, and pair their replicates."""
        seed = seed_number(request.seed)
        cells = request.n * len(results._forecast.mean)

        def simulated(name: Hashable, part: Core) -> Core:
            own_request = replace(request, seed=seed_for(seed, name))
            return within_memory(bootstrap(part, own_request), cells)

        with quietly():
            parts = _for_each(self.parts, simulated, request.progress)
            book = paired(results, parts, seed, request.keywords)
        notes = [
            about_segment(name, note)
            for name, part in parts.items()
            for note in new_notes(part, self.parts[name])
        ]
        issue(notes[:_MOST_WARNINGS])
        return book

    def one_year_formula(self, results: Core, factors: Array) -> OneYear:
        """Add the segments' own one-year views, under the same correlation."""

        def year(name: Hashable, part: Core) -> OneYear:
            return part._record.one_year_formula(part, factors[results._forecast.stack.rows[name]])

        return added_years(results, _for_each(self.parts, year), self.correlation, seed=0)

    def simulated_year(self, results: Core, n: int, seed: Seed, progress: bool) -> OneYear:
        """Simulate each segment's year with a seed of its own, and pair their replicates."""
        book_seed = seed_number(seed)

        def year(name: Hashable, part: Core) -> OneYear:
            return part._record.simulated_year(part, n, seed_for(book_seed, name), progress)

        with quietly():
            years = _for_each(self.parts, year, progress)
            return added_years(results, years, self.correlation, book_seed)


class _PairedRecord(Simulation):
    """The record of a book whose simulated segments, its `parts`, are paired."""

    def __init__(
        self,
        book: Core,
        parts: Mapping[Any, Core],
        forecast: Paired,
        keywords: dict[str, Any] | None,
    ) -> None:
        self.parts = parts
        super().__init__(book, forecast, keywords, [COPULA, *_recalled(parts)])

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | self.source._record.tables()

    def segment(self, results: Core, name: Hashable) -> Core:
        return self.parts[name]

    def with_each_part(self, change: Callable[[Hashable, Core], Core]) -> Core:
        book = public(cast(Core, self.source._record.with_each_part(change)))
        if isinstance(book, SimulatedResults):  # its segments were simulated before they were added
            book = book.fit
        with quietly():
            parts = _for_each(self.parts, change)
        if any(public(part)._unviewed._record.blend() for part in parts.values()):
            # A selection's view gives other replicates if it is simulated afterwards, so the model
            # has to hold these ones for a saved file to refit.
            return replace(book.model, fits=parts, seed=self.forecast.run.seed)._fit()
        return paired(book, parts, self.forecast.run.seed, self.keywords)

    def simulated_year(self, results: Core, n: int, seed: Seed, progress: bool) -> OneYear:
        return super().simulated_year(self.source, n, seed, progress)


def paired(
    book: Core, parts: Mapping[Any, Core], seed: int, keywords: dict[str, Any] | None = None
) -> Results:
    """Pair the replicates of a combined book's simulated segments, by a Gaussian copula."""
    forecasts = {name: cast(Simulated, part._forecast) for name, part in parts.items()}
    forecast = Paired(cast(Summed, book._forecast), forecasts, seed)
    return public(_PairedRecord(book, parts, forecast, keywords).results())
