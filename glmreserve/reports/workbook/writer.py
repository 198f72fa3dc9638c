"""Writing each triangle and each result once, after all that its formulas name."""

import re
import textwrap
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from glmreserve._text import capital, label
from glmreserve.methods.chain_ladder.results import ChainLadderResults
from glmreserve.methods.priors.results import PriorResults
from glmreserve.notes import is_warning
from glmreserve.reports.fits import is_share, selected_fits, share_heading
from glmreserve.reports.workbook.data import DataPlaces, write_factors, write_triangle
from glmreserve.reports.workbook.methods import (
    MethodPlaces,
    view_formulas,
    write_chain_ladder,
    write_ultimates,
)
from glmreserve.reports.workbook.priors import write_prior
from glmreserve.reports.workbook.selection import write_selection
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet, add_styles
from glmreserve.results.results import Results
from glmreserve.results.views.base import Viewed, views_of
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning

# Excel refuses these in a sheet's name, or they would end that name within a formula.
_NOT_IN_A_NAME = re.compile(r"[\[\]:*?/\\'!\x00-\x1f]")
_LONGEST_NAME = 27  # Excel allows 31 characters, and a repeated name needs room for its number
_RESERVED_NAME = "history"  # which Excel keeps for itself
_NOTE_WIDTH = 130  # characters in a line, so that a long note doesn't run off the page
_ROUNDING = 1e-12  # by which shares that are taken in turn may differ from their product
_LOADED = "Loaded methods are written as values. For formulas, refit() them first."


class Writer:
    """Writes the sheets of some `fits` in an xlsxwriter `workbook`, and knows where each stands."""

    def __init__(self, workbook: Any, fits: Mapping[Any, Results]) -> None:
        largest = max(float(np.nanmax(np.abs(fit._grid.cumulative))) for fit in fits.values())
        self._workbook = workbook
        self._styles = add_styles(workbook, largest)
        self._triangles: dict[Triangle, DataPlaces] = {}
        # Results are known by their identity, since equal figures may come from other inputs.
        self._names = {id(fit): name for name, fit in fits.items()}
        self._results: dict[int, MethodPlaces] = {}
        self.notes: list[str] = []  #: the warnings to issue once the file is written
        self.prefix = ""  #: the segment that is being written, for its sheets' names

    def sheet(self, name: Hashable, title: str) -> Sheet:
        """Add a sheet, under the nearest name that Excel allows and no other sheet has."""
        stem = _NOT_IN_A_NAME.sub(" ", label(name)).strip()[:_LONGEST_NAME].strip() or "Sheet"
        taken = {_RESERVED_NAME, *(sheet.name.lower() for sheet in self._workbook.worksheets())}
        free_name = stem
        number = 1
        while free_name.lower() in taken:
            number += 1
            free_name = f"{stem} {number}"
        return Sheet(self._workbook.add_worksheet(free_name), self._styles, title)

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
        # A simulated or a loaded view has figures of its own, which no formula would give.
        source = None
        if isinstance(fit._record, Viewed):
            source = self.results(fit._unviewed, f"{label(name)} fit")

        sheet = self.sheet(name, f"{label(name)}: {fit._record.title}")
        if parts:
            places = write_selection(sheet, fit, latest, parts, self._latest_incurred(fit))
        elif source is not None:
            places = write_ultimates(sheet, fit, latest, view_formulas(fit, source))
        elif isinstance(fit, ChainLadderResults):
            to_ultimate = write_factors(sheet, fit, self._triangle(fit.triangle))
            places = write_chain_ladder(sheet, fit, latest, to_ultimate)
        elif isinstance(fit, PriorResults):
            data = self._triangle(fit.triangle)
            places = write_prior(sheet, fit, data, self._pattern_factors(sheet, fit))
        else:
            places = write_ultimates(sheet, fit, latest)
            if fit.model._is_stored:
                self.notes.append(assumption_warning(_LOADED))
        _write_facts_and_notes(sheet, fit)
        return places

    def _pattern_factors(self, sheet: Sheet, fit: PriorResults) -> list[Place] | None:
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
        return write_factors(sheet, source, self._triangle(source.triangle))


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
