"""What a view of results says, and how that is applied to results of every kind."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import naming
from glmreserve.forecast.cell_maps import CellMap
from glmreserve.forecast.mapped import Mapped
from glmreserve.forecast.noise import BookNoise, Noise
from glmreserve.forecast.simulated import Request
from glmreserve.notes import about_segment, segment_name
from glmreserve.results.basis import Basis, book_basis
from glmreserve.results.core import Core, Step
from glmreserve.results.derived import Derived
from glmreserve.results.earning import without_earning
from glmreserve.results.one_year import OneYear
from glmreserve.results.simulation import Simulation, bootstrap
from glmreserve.triangle.stack import Stack, stacked
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import issue

#: Every view, by the name of its step in a saved file. Defining one registers it.
VIEWS: dict[str, type["View"]] = {}


@dataclass(frozen=True, eq=False)
class Change:
    """What a view does to the results of one triangle."""

    cells: CellMap  #: gives the new future cells from the old ones
    basis: Basis  #: what the new amounts are
    #: What each origin's past cells are multiplied by. None where they are other cells altogether.
    past: Array | None
    shares: Array | None = None  #: in proportion to the new pattern, if it isn't the old one
    notes: Sequence[str] = ()
    #: Whether future cells too are only multiplied by `past`, so that the fit's formulas hold.
    is_proportional: bool = False
    noise: Noise | None = None  #: an error of the new cells, on top of that of the old ones


@dataclass(frozen=True, eq=False)
class View:
    """A linear change to results. Its fields are its options, and are saved with the results.

    A subclass names its `step` and writes `change` for one triangle. Simulations, books,
    selections and saved files all follow from that.
    """

    step: ClassVar[str]  #: its name in a title, and in a saved file

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        VIEWS[cls.step] = cls

    def change(self, source: Core) -> Change:
        """Say what becomes of one triangle's results, which aren't simulated, or refuse them."""
        raise NotImplementedError

    @classmethod
    def example(cls, source: Core) -> "View":
        """Give a view of this kind to try on some results, for the tests of the laws."""
        return cls()

    def applies_to(self, source: Core) -> bool:
        """Tell whether there is anything to change. If not, the results are their own view."""
        return True

    def for_segment(self, name: Hashable) -> "View":
        """Give the view of one segment of a book."""
        return self

    def for_refit(self, moved: Callable[[Triangle], Triangle]) -> "View | None":
        """Give the view of a refit on other data, where `moved` gives each triangle's new one."""
        return self

    def code(self, source: str, arguments: str) -> str:
        """Write the Python that takes this view, from that of its source and of its arguments."""
        return f"{source}.{self.step}({arguments})"


def viewed(source: Core, view: View) -> Core:
    """Take a view of any results, and issue the warnings that it adds."""
    if not view.applies_to(source):
        return source
    record = source._record
    added = record.with_each_part(lambda name, part: viewed(part, view.for_segment(name)))
    if added is not None:
        return added
    with np.errstate(all="ignore"):
        if isinstance(record, Simulation):
            return record.under_view(viewed(record.source, view))
        change = _book_change(source, view) if source._basis.segments else view.change(source)
        grid = change.basis.grid
        forecast = Mapped(
            source._forecast, change.cells, grid, change.past, change.shares, change.noise
        )
        results = source._made(forecast, change.basis, Viewed(source, view, change))
    known = (*source._notes, *change.basis.triangle._notes)
    issue(note for note in without_earning(results._notes) if note not in known)
    return results


def _book_change(book: Core, view: View) -> Change:
    """Put the change to a whole book together from the change to each segment."""
    changes = []
    notes: list[str] = []
    patterns = []
    for name in book._basis.segments:
        segment = book._segment(name)
        with naming(segment_name(name)):
            change = view.for_segment(name).change(segment)
        changes.append(change)
        notes += [about_segment(name, note) for note in change.notes]
        if change.shares is not None:
            reserve = change.cells(segment._forecast.mean).sum()
            patterns.append(change.shares[None] * (np.nansum(change.basis.grid.latest) + reserve))
    bases = [change.basis for change in changes]
    stack = book._forecast.stack
    data = book._basis.triangle._grid
    assert isinstance(data, Stack)
    triangle = Triangle._of(data.holding_parts([basis.triangle._grid for basis in bases]))
    grid = stack.holding_parts([basis.grid for basis in bases])
    pasts = [change.past for change in changes if change.past is not None]
    noises = [
        (cells, change.noise)
        for cells, change in zip(grid.ahead.values(), changes, strict=True)
        if change.noise is not None
    ]
    return Change(
        CellMap.of_book([change.cells for change in changes]),
        book_basis(triangle, grid, bases, book._basis.exposure_remark),
        past=np.concatenate(pasts) if len(pasts) == len(changes) else None,
        shares=stacked(patterns, 0.0).sum(axis=0) if patterns else None,
        notes=notes,
        is_proportional=all(change.is_proportional for change in changes),
        noise=BookNoise(noises, len(grid.due)) if noises else None,
    )


class Viewed(Derived):
    """The record of a `view` of the results `source`."""

    def __init__(self, source: Core, view: View, change: Change) -> None:
        self.view = view
        self.change = change
        title = f"{source._record.title}, {view.step}"
        super().__init__(source, change.basis.grid, title, change.notes)

    def origin_columns(self) -> None:
        """Give none, since the source's would stand beside amounts on another basis."""

    def blend(self) -> None:
        """Give none, since a selection's fits are on another basis than its view."""

    def long_table(self) -> pd.DataFrame:
        """Give the new amounts, with the source's covariates where the cells are the same."""
        if self.change.past is None:
            return self.grid.table
        amounts = self.grid.table[["incremental", "cumulative", "exposure"]]
        return super().long_table().assign(**{name: amounts[name].to_numpy() for name in amounts})

    def one_year_formula(self, results: Core, factors: Array) -> OneYear:
        """Use the source's formula where the view only multiplies each origin."""
        if not self.change.is_proportional:
            return super().one_year_formula(results, factors)
        return self.source._record.one_year_formula(results, factors * self.change.past)

    def steps(self) -> list[Step]:
        """List the source's steps, and then the view with its options."""
        options = {field.name: getattr(self.view, field.name) for field in fields(self.view)}
        return [*self.source._record.steps(), (self.view.step, options)]

    def unviewed(self, results: Core) -> Core:
        """Give the results before the first view."""
        return self.source._record.unviewed(self.source)

    def updated(self, formula: str | None, options: dict[str, Any], seed: int | None) -> Core:
        """Take the same view of the updated fit."""
        return viewed(self.source._record.updated(formula, options, seed), self.view)

    def segment(self, results: Core, name: Hashable) -> Core:
        """Take the same view of the source's segment."""
        return viewed(self.source._segment(name), self.view.for_segment(name))

    def own_bootstrap(self, results: Core, request: Request) -> Core | None:
        """Make a multiple's replicates that multiple of the source's, however it draws them."""
        if not self.change.is_proportional:
            return None
        return viewed(bootstrap(self.source, request), self.view)


def views_of(results: Core) -> list[Viewed]:
    """List the records of the views that lead from a fit to some results, in their order."""
    records = []
    record = results._record
    while isinstance(record, Derived):
        if isinstance(record, Viewed):
            records.append(record)
        record = record.source._record
    return records[::-1]


def viewed_again(refit: Core, results: Core, moved: Callable[[Triangle], Triangle]) -> Core:
    """Take the views that some results have of a refit on the triangles that `moved` gives."""
    for record in views_of(results):
        view = record.view.for_refit(moved)
        if view is not None:
            refit = viewed(refit, view)
    return refit


def ultimate_slopes(results: Core) -> Array:
    """Give how far each origin's ultimate moves with that of the fit behind the results' views.

    A change in a reserve is taken to be spread over its cells as the reserve itself is.
    """
    slopes = np.ones(results._grid.shape[0])
    for record in views_of(results):
        old = record.source._forecast
        cells = record.change.cells
        sizes = np.abs(old.mean)
        sizes[old.grid.filled(sizes).sum(axis=1)[old.grid.future_cells[0]] == 0] = 1.0
        before = old.grid.filled(sizes).sum(axis=1)
        after = record.grid.filled(cells(sizes) - cells.shift).sum(axis=1)
        closed = 1.0 if record.change.past is None else record.change.past
        slopes = slopes * np.where(before > 0, after / np.where(before > 0, before, 1.0), closed)
    return slopes
