"""What the methods on several triangles share: their checks, and their sets of ratios."""

from dataclasses import dataclass, fields
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, LabelValues
from glmreserve.errors import DataError, naming
from glmreserve.methods.chain_ladder.model import ChainLadder
from glmreserve.methods.counts.solution import RatioSolution
from glmreserve.methods.counts.walk import Ratios, Walk
from glmreserve.model.base import Model
from glmreserve.notes import about, say
from glmreserve.projection.chain import step_names
from glmreserve.regression.ratios import fit_ratios
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle


def _require_same_labels(pair: str, axis: str, first: pd.Index, second: pd.Index) -> None:
    """Refuse a pair of triangles whose labels differ along one axis."""
    if list(first) == list(second):
        return
    unmatched = [label for label in [*first, *second] if label not in first or label not in second]
    cause = f"{listed(unmatched)} is in only one of them" if unmatched else "their order differs"
    raise DataError(
        f"{pair} differ in their {axis} labels: {cause}. Give triangles with the same labels."
    )


def _require_same_cells(pair: str, first: Grid, second: Grid) -> None:
    """Refuse two triangles that don't end on the same diagonal. `pair` names them both."""
    _require_same_labels(pair, "origin", first.origins, second.origins)
    _require_same_labels(pair, "development", first.devs, second.devs)
    if first.timeline.first_age != second.timeline.first_age:
        raise DataError(
            f"{pair} stand at different valuations, {first.valuation} and {second.valuation}. "
            "Build both with the same as_of."
        )
    is_new = first.absent != second.absent
    if is_new.any():
        raise DataError(
            f"Origin {listed(first.origins[is_new])} has no data yet, and this method can't "
            "reserve it from an exposure. Remove it, or use ExpectedLoss for it."
        )
    ages_differ = first.ages != second.ages
    if ages_differ.any():
        cells = (first.observed != second.observed) & ages_differ[:, None]
        raise DataError(
            say("Only one of {} has a value in {}.", pair, first.name_cells(cells)),
            "Cut both at the same valuation, with as_of.",
        )


@dataclass(frozen=True, eq=False, repr=False)
class RatioModel(Model[Results]):
    """A method that projects several triangles of one shape by selected ratios."""

    _title: ClassVar[str]

    def _check(self) -> None:
        options = {field.name: getattr(self, field.name) for field in fields(self)}
        first, *others = [name for name, value in options.items() if isinstance(value, Triangle)]
        for name in others:
            _require_same_cells(f"{first} and {name}", options[first]._grid, options[name]._grid)

    # What each method supplies.

    @property
    def _selections(self) -> dict[str, LabelValues | None]:
        """What the user selected for each set of ratios, by the name of its option."""
        raise NotImplementedError

    def _project(self, grid: Grid, walk: Walk) -> Array:
        """Give the increments by origin, development and replicate. Only future ones are read."""
        raise NotImplementedError

    def _tables(self, walk: Walk, series: dict[str, pd.Series]) -> dict[str, pd.DataFrame]:
        """Give the tables of the working. `series` has each set of ratios with its labels."""
        raise NotImplementedError

    # What they share.

    def _chosen(self, option: str, *, steps: bool = True) -> Array:
        """Read the ratios that an option selects, with NaN where it selects none."""
        return self._selected(option, self._selections[option], steps=steps)

    def _factors(
        self, option: str, grid: Grid, notes: list[str], *, lenient: bool = False
    ) -> Ratios:
        """Estimate volume-weighted chain-ladder factors, and apply the selections in `option`."""
        with naming(f"In {option}"):
            model = ChainLadder(Triangle._of(grid), factors=self._chosen(option))
            fit, chain, remarks = model._chain(option, lenient=lenient)
        notes += [about(f"In {option}", note) for note in remarks]
        return Ratios(fit, chain.factor, step_names(grid.devs))

    def _ratios(self, option: str, x: Array, y: Array, notes: list[str]) -> Ratios:
        """Divide each column's sum of `y` by that of `x`, and apply the selections in `option`."""
        devs = self._grid.devs
        by_step = x.shape[1] < len(devs)
        names = step_names(devs) if by_step else devs.tolist()
        fit = fit_ratios(x, y, np.ones(x.shape), 1, names)
        selected = self._chosen(option, steps=by_step)
        is_selected = ~np.isnan(selected)
        if is_selected.any():
            notes.append(f"{option} is selected at {listed(np.array(names)[is_selected])}.")
        return Ratios(fit, np.where(is_selected, selected, fit.ratio), names)

    def _results_of(self, grid: Grid, ratios: dict[str, Ratios], notes: list[str]) -> Results:
        """Project the cells of `grid`, which has any tail, by the sets of ratios."""
        solution = RatioSolution(
            self,
            grid,
            ratios,
            notes,
            title=self._title,
            project=partial(self._project, grid),
            tabulate=self._tables,
        )
        return solution.results(Results)
