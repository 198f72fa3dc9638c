"""The workbook: which sheets it has, and in what order."""

import io
import os
import re
import textwrap
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from glmreserve._text import capital, decimals_for, label
from glmreserve.io.export import write_file
from glmreserve.methods.chain_ladder.results import ChainLadderResults
from glmreserve.methods.priors.results import PriorResults
from glmreserve.notes import is_warning, segment_name
from glmreserve.portfolio.combine import as_results
from glmreserve.reports.workbook import methods
from glmreserve.reports.workbook.data import DataPlaces, write_factors, write_triangle
from glmreserve.reports.workbook.methods import MethodPlaces
from glmreserve.reports.workbook.selection import write_selection
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet
from glmreserve.results.results import Results, named_fits
from glmreserve.results.views.base import Viewed
from glmreserve.storage.saved import SavedResults
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning, issue, quietly


def _looks(book: Any, size: float) -> dict[str, Any]:
    numbers = {
        "amount": "#,##0" + ("." + "0" * decimals_for(size)).rstrip("."),
        "ratio": "0.0000",
        "share": "0.0%",
    }
    typed = {"font_color": "#0000C0", "bg_color": "#FFF9E5"}
    looks: dict[str, dict[str, Any]] = {name: {"num_format": x} for name, x in numbers.items()}
    looks |= {f"{name}_input".removeprefix("amount_"): looks[name] | typed for name in numbers}
    looks |= {
        "text": {"align": "left"},
        "title": {"bold": True, "font_size": 14},
        "caption": {"italic": True},
        "heading": {"bold": True, "bottom": 1, "text_wrap": True, "align": "right"},
        "first_heading": {"bold": True, "bottom": 1},
        "count": {"num_format": "0"},
        "total": looks["amount"] | {"bold": True, "top": 1},
    }
    return {name: book.add_format(look) for name, look in looks.items()}


class _Book:
    """Writes each triangle and each result once, after all that its formulas name."""

    def __init__(self, book: Any, fits: Mapping[Any, Results]) -> None:
        self._book, self._names = book, {id(fit): name for name, fit in fits.items()}
        self._looks = _looks(
            book, max(float(np.nanmax(np.abs(x._grid.cumulative))) for x in fits.values())
        )
        self._data: dict[Triangle, DataPlaces] = {}
        self._methods: dict[int, MethodPlaces] = {}
        self.notes: list[str] = []
        self.prefix = ""  #: the segment that is being written, for its sheets' names

    def sheet(self, name: Hashable, title: str) -> Sheet:
        """A new sheet, under the nearest name that Excel allows and no other sheet has."""
        stem = re.sub(r"[\[\]:*?/\\'!\x00-\x1f]", " ", label(name)).strip()[:27].strip() or "Sheet"
        taken = {"history", *(x.name.lower() for x in self._book.worksheets())}
        free = next(
            x for k in range(1, 999) if (x := stem + f" {k}" * (k > 1)).lower() not in taken
        )
        return Sheet(self._book.add_worksheet(free), self._looks, title)

    def data(self, triangle: Triangle) -> DataPlaces:
        if triangle not in self._data:
            name = f"{capital(triangle.kind)} triangle" if triangle.kind else "Triangle"
            self._data[triangle] = write_triangle(
                self.sheet(self.prefix + name, triangle._shown()[0]), triangle
            )
        return self._data[triangle]

    def _pattern(self, sheet: Sheet, fit: PriorResults) -> list[Place] | None:
        """The factors behind a pattern, from their own sheet if they have one."""
        pattern = fit._record.development
        if not isinstance(source := pattern.fit, ChainLadderResults) or pattern.ends is not None:
            return None
        if not (source._record.chain.factor > 0).all():
            return None
        if id(source) in self._names:
            return self.method(source, "Pattern").to_ultimate
        return write_factors(sheet, source, self.data(source.triangle))

    def _incurred(self, fit: Results) -> DataPlaces | None:
        """The triangle that a result's case reserves come from."""
        for triangle in fit.model._triangles() if fit._basis.case is not None else ():
            if np.allclose(triangle._grid.latest - fit._grid.latest, np.asarray(fit._basis.case)):
                return self.data(triangle)
        return None

    def method(self, fit: Results, name: Hashable) -> MethodPlaces:
        if id(fit) in self._methods:
            return self._methods[id(fit)]
        name, own = self._names.get(id(fit), name), getattr(fit, "fits", {})
        new = {id(x): self.prefix + label(key) for key, x in own.items()}
        self._names = new | self._names
        for triangle in fit.model._triangles():
            self.data(triangle)
        data, parts = self.data(fit.triangle), {key: self.method(x, key) for key, x in own.items()}
        source = (
            self.method(fit._unviewed, f"{label(name)} fit")
            if isinstance(fit._record, Viewed)
            else None
        )
        sheet = self.sheet(name, f"{label(name)}: {fit._record.title}")
        if parts:
            found = write_selection(sheet, fit, data, parts, self._incurred(fit))
        elif isinstance(fit, ChainLadderResults):
            found = methods.write_chain_ladder(sheet, fit, data, write_factors(sheet, fit, data))
        elif isinstance(fit, PriorResults):
            found = methods.write_prior(sheet, fit, data, self._pattern(sheet, fit))
        else:
            found = methods.write_values(sheet, fit, data, source)
            if isinstance(fit, SavedResults):
                self.notes.append(
                    assumption_warning(
                        "Loaded methods are written as values. For formulas, refit() them first."
                    )
                )
        summary = fit.summary()
        sheet.next += 1
        sheet.row([Cell("As fitted. These don't follow a change", look="caption")])
        for line in summary.facts.items():
            sheet.row(line)
        for note in summary.notes:
            for k, text in enumerate(textwrap.wrap(note, 130)):
                sheet.row([None if k else "Warning" if is_warning(note) else "Note", text])
        self._methods[id(fit)] = found
        return found


def to_excel(results: Mapping[Any, Results] | Results, path: str | os.PathLike[str]) -> None:
    """Write one workbook for a reviewer: the triangles, each method, and the selection.

    The chain ladder, the methods with a prior and the selection are live formulas, so that a
    changed factor or weight moves the total. Other methods and all errors are values.

    Parameters
    ----------
    results : mapping of Results by name, or Results
        A selection brings its fits with it, and a book its segments.
    path : str or path
        An existing file is replaced, and only if all goes well.

    Examples
    --------
    >>> gr.to_excel({"Mack": gr.ChainLadder(gr.datasets.load("raa")).fit()}, "raa.xlsx")
    """
    import xlsxwriter

    results = as_results(results)
    fits = dict(
        named_fits({results._record.title: results} if isinstance(results, Results) else results)
    )
    books = {name: fits.pop(name) for name in list(fits) if fits[name].segments}
    segments = {
        f"{name} " * (len(books) > 1 or bool(fits)) + segment_name(x): whole[x]
        for name, whole in books.items()
        for x in whole.segments
    }
    fits |= segments
    content = io.BytesIO()
    with (
        quietly(),
        np.errstate(all="ignore"),
        xlsxwriter.Workbook(content, {"in_memory": True}) as file,
    ):
        book = _Book(file, fits)
        summary = book.sheet(
            "Summary", f"Reserve review at {next(iter(fits.values()))._grid.valuation}"
        )
        places: dict[Any, MethodPlaces] = {}
        for name, fit in list(fits.items()):
            book.prefix = f"{name} " if name in segments else ""
            places[name] = book.method(fit, name)
            for key, part in getattr(fit.model, "fits", {}).items():  # they are listed too
                key = book.prefix + label(key) if book.prefix else key
                if key not in fits and not any(part is x for x in fits.values()):
                    fits[key], places[key] = part, book.method(part, key)
        # IBNR and unpaid amounts each get a table of their own.
        for noun in dict.fromkeys(x._basis.measure for x in (*fits.values(), *books.values())):
            own, totals = (
                {k: x for k, x in group.items() if x._basis.measure == noun}
                for group in (fits, books)
            )
            summary.heading(
                ["Result", "Ultimate", capital(noun), "Standard error, as fitted", "Warnings"]
            )
            for name, fit in own.items():
                links = places[name].ultimate.linked(), places[name].reserve.linked()
                summary.row(
                    [label(name), *links, Cell(fit.se), Cell(len(fit.warnings), look="count")]
                )
            for name, whole in totals.items():
                figures = map(
                    Cell, (whole._grid.latest_sum + whole.reserve, whole.reserve, whole.se)
                )
                summary.row([f"{label(name)}: total, as fitted", *figures])
        summary.next += 1
        summary.row(["Blue cells on yellow are inputs. Each result's sheet ends with its notes."])
    write_file(path, content.getvalue())
    issue(book.notes)
