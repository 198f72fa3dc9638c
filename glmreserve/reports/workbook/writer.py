"""Writing each triangle and each result once, after all that its formulas name."""

import textwrap
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from glmreserve._text import capital, label
from glmreserve.methods.chain_ladder.results import ChainLadderResults
from glmreserve.methods.priors.results import PriorResults
from glmreserve.notes import is_warning
from glmreserve.reports.fits import is_selection, is_share, selected_fits, share_heading
from glmreserve.reports.workbook.data import DataPlaces, write_triangle
from glmreserve.reports.workbook.factors import write_factors
from glmreserve.reports.workbook.methods import (
    MethodPlaces,
    view_multiples,
    write_chain_ladder,
    write_values,
    write_view,
)
from glmreserve.reports.workbook.names import sheet_name
from glmreserve.reports.workbook.priors import write_prior
from glmreserve.reports.workbook.selection import write_selection
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet, add_styles
from glmreserve.results.results import Results
from glmreserve.results.views.base import Viewed, views_of
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning

_NOTE_WIDTH = 130  # characters in a line, so that a long note doesn't run off the page
_ROUNDING = 1e-12  # by which shares that are taken in turn may differ from their product
_LOADED = "Loaded methods are written as values. For formulas, refit() them first."


class Writer:
    """Writes the sheets of named `fits` in an xlsxwriter `workbook`, and knows their places."""

    def __init__(self, workbook: Any, fits: Sequence[tuple[Hashable, Results]]) -> None:
        largest = max(float(np.nanmax(np.abs(fit._grid.cumulative))) for _, fit in fits)
        self._workbook = workbook
        self._styles = add_styles(workbook, largest)
        self._triangles: dict[Triangle, DataPlaces] = {}
        # Results are known by their identity, since equal figures may come from other inputs.
        self._names = {id(fit): name for name, fit in reversed(fits)}
        self._results: dict[int, MethodPlaces] = {}
        self.notes: list[str] = []  #: the warnings to issue once the file is written
        self.prefix = ""  #: the segment that is being written, for its sheets' names

    def sheet(self, name: Hashable, title: str) -> Sheet:
        """Add a sheet, under the nearest name that Excel allows and no other sheet has."""
        taken = [sheet.name for sheet in self._workbook.worksheets()]
        return Sheet(self._workbook.add_worksheet(sheet_name(name, taken)), self._styles, title)

    # The data.

    def _triangle(self, triangle: Triangle, title: str = "") -> DataPlaces:
        """Write a triangle's sheet unless it has one, and give the places of its figures."""
        if triangle not in self._triangles:
            name = f"{capital(triangle.kind)} triangle" if triangle.kind else "Triangle"
            sheet = self.sheet(self.prefix + name, title or triangle._shown()[0])
            self._triangles[triangle] = write_triangle(sheet, triangle)
        return self._triangles[triangle]

    def _latest(self, fit: Results) -> list[Cell]:
        """Link the latest amounts of some results to the data, of which they may be a share."""
        basis = fit._basis
        title = ""
        if is_share(basis):
            whole = _whole_triangle(fit)
            if whole is not None:
                return self._triangle(whole).latest_times(basis.shares)
            title = share_heading(fit.triangle._shown()[0], basis)
        return [place.linked() for place in self._triangle(fit.triangle, title).latest]

    def _latest_incurred(self, fit: Results) -> list[Cell] | None:
        """Link to the amounts that any case reserves of some results come from."""
        basis = fit._basis
        if basis.case is None:
            return None
        for triangle in fit.model._triangles():
            if np.allclose(basis.shares * triangle._grid.latest - basis.grid.latest, basis.case):
                return self._triangle(triangle).latest_times(basis.shares)
        return None

    # The results.

    def results(self, fit: Results, name: Hashable) -> MethodPlaces:
        """Write the sheet of some results unless they have one, and give their places.

        The `name` is for results that have none from the user or from a selection.
        """
        if id(fit) not in self._results:
            self._results[id(fit)] = self._write(fit, self._names.get(id(fit), name))
        return self._results[id(fit)]

    def _write(self, fit: Results, name: Hashable) -> MethodPlaces:
        """Write the data and the fits that some results rest on, and then their own sheet."""
        blended = {} if fit._record.blend() is None else selected_fits(fit)
        names = {id(part): self.prefix + label(key) for key, part in blended.items()}
        self._names = names | self._names
        for triangle in fit.model._triangles():
            self._triangle(triangle)
        latest = self._latest(fit)
        parts = {key: self.results(part, key) for key, part in blended.items()}
        source = None
        if not parts and _follows_its_fit(fit):
            source = self.results(fit._unviewed, f"{label(name)} fit")

        sheet = self.sheet(name, f"{label(name)}: {fit._record.title}")
        if parts:
            places = write_selection(sheet, fit, latest, parts, self._latest_incurred(fit))
        elif source is not None:
            places = write_view(sheet, fit, latest, source)
        elif isinstance(fit, ChainLadderResults):
            to_ultimate = self._factors(sheet, fit, name)
            places = write_chain_ladder(sheet, fit, latest, to_ultimate)
        elif isinstance(fit, PriorResults):
            data = self._triangle(fit.triangle)
            places = write_prior(sheet, fit, data, self._pattern_factors(sheet, fit, name))
        else:
            places = write_values(sheet, fit, latest)
            if fit.model._is_stored:
                self.notes.append(assumption_warning(_LOADED))
        _write_facts_and_notes(sheet, fit)
        return places

    def _factors(self, sheet: Sheet, fit: ChainLadderResults, name: Hashable) -> list[Place]:
        """Write a chain ladder's factors on the sheet of that `name`, and any weights after it."""

        def weights_sheet() -> Sheet:
            return self.sheet(f"{label(name)} weights", f"{label(name)}: weights of link ratios")

        return write_factors(sheet, fit, self._triangle(fit.triangle), weights_sheet)

    def _pattern_factors(
        self, sheet: Sheet, fit: PriorResults, name: Hashable
    ) -> list[Place] | None:
        """Give the factors to ultimate behind a pattern, if it is simply a chain ladder's.

        They stand on that chain ladder's own sheet if it has one, and else are written on this.
        """
        pattern = fit._record.development
        source = pattern.fit
        if not isinstance(source, ChainLadderResults) or pattern.ends is not None:
            return None
        if not (source._record.chain.factor > 0).all():
            return None
        if id(source) in self._names:
            return self.results(source, "Pattern").to_ultimate
        return self._factors(sheet, source, name)


def _follows_its_fit(fit: Results) -> bool:
    """Tell whether some results are a view whose ultimates can link to the fit behind it."""
    if isinstance(fit._record, Viewed):
        return True
    if fit._unviewed is fit:
        return False
    # A simulation has means of its own, unless it is centred on a selection.
    has_ultimate = np.isfinite(fit._forecast.ultimates)
    return is_selection(fit) and bool(np.isfinite(view_multiples(fit)[has_ultimate]).all())


def _whole_triangle(fit: Results) -> Triangle | None:
    """Find the triangle that the amounts of some results are a share of, if it is at hand."""
    basis = fit._basis
    brought_by_views = [record.change.basis.triangle for record in views_of(fit)]
    for triangle in (*fit.model._triangles(), *brought_by_views):
        if triangle.kind != basis.triangle.kind or triangle.shape != basis.triangle.shape:
            continue
        amounts = triangle._grid.cumulative * basis.shares[:, None]
        if np.allclose(amounts, basis.triangle._grid.cumulative, _ROUNDING, 0, equal_nan=True):
            return triangle
    return None


def _write_facts_and_notes(sheet: Sheet, fit: Results) -> None:
    """End a sheet with the lines of the summary and the notes, which are text."""
    summary = fit.summary()
    sheet.skip_row()
    sheet.caption("As fitted. These don't follow a change")
    for name, text in summary.facts.items():
        sheet.row([name, text])
    for note in summary.notes:
        kind = "Warning" if is_warning(note) else "Note"
        for number, line in enumerate(textwrap.wrap(note, _NOTE_WIDTH)):
            sheet.row([kind if number == 0 else None, line])
