"""The workbook: which results it has, and the summary that lists them."""

import io
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from glmreserve._text import capital, label
from glmreserve.io.export import write_file
from glmreserve.notes import segment_name
from glmreserve.portfolio.combine import as_results
from glmreserve.reports.fits import before_any_share, by_name, is_among, selected_fits
from glmreserve.reports.workbook.methods import ERROR_HEADING, MethodPlaces
from glmreserve.reports.workbook.sheet import Cell, Sheet
from glmreserve.reports.workbook.writer import Writer
from glmreserve.results.results import Results
from glmreserve.warn import issue, quietly


class _Line(NamedTuple):
    """Some results that the summary lists, and where their figures stand."""

    name: str
    fit: Results
    places: MethodPlaces


def _segments_of(books: Mapping[Any, Results], name_the_book: bool) -> dict[str, Results]:
    """Give the segments of some books by name, after that of their book where it is needed."""
    segments = {}
    for name, book in books.items():
        prefix = f"{name} " if name_the_book else ""
        for segment in book.segments:
            segments[prefix + segment_name(segment)] = book[segment]
    return segments


def _write_fits(
    writer: Writer, fits: Mapping[Any, Results], segments: Mapping[str, Results]
) -> list[_Line]:
    """Write the sheets of some fits, among which are `segments`, and give the summary's lines.

    The fits that a selection was made from are listed too, after all the others.
    """
    listed = dict(fits)
    lines = []
    lines_of_parts = []
    for name, fit in fits.items():
        writer.prefix = f"{name} " if name in segments else ""
        lines.append(_Line(label(name), fit, writer.results(fit, name)))
        for key, part in selected_fits(fit).items():
            part_name = writer.prefix + label(key) if writer.prefix else key
            if part_name in listed or is_among(part, listed):
                continue
            listed[part_name] = part
            shown = before_any_share(label(part_name), fit)
            lines_of_parts.append(_Line(shown, part, writer.results(part, part_name)))
    return lines + lines_of_parts


def _write_summary(sheet: Sheet, lines: list[_Line], books: Mapping[Any, Results]) -> None:
    """List the results and the totals of any books. IBNR gets a table apart from the unpaid."""
    everything = [*(line.fit for line in lines), *books.values()]
    for measure in dict.fromkeys(fit._basis.measure for fit in everything):
        sheet.heading(["Result", "Ultimate", capital(measure), ERROR_HEADING, "Warnings"])
        for name, fit, places in lines:
            if fit._basis.measure == measure:
                figures = [places.ultimate.linked(), places.reserve.linked(), Cell(fit.se)]
                sheet.row([name, *figures, Cell(len(fit.warnings), style="count")])
        for name, book in books.items():
            if book._basis.measure == measure:
                ultimate = book._grid.latest_sum + book.reserve
                figures = [Cell(ultimate), Cell(book.reserve), Cell(book.se)]
                sheet.row([f"{label(name)}: total, as fitted", *figures])
    sheet.skip_row()
    sheet.row(["Blue cells on yellow are inputs. Each result's sheet ends with its notes."])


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

    given = by_name(as_results(results))
    books = {name: fit for name, fit in given.items() if fit.segments}
    segments = _segments_of(books, name_the_book=len(given) > 1)
    fits = {name: fit for name, fit in given.items() if not fit.segments} | segments
    valuation = next(iter(fits.values()))._grid.valuation
    content = io.BytesIO()
    with (
        quietly(),
        np.errstate(all="ignore"),
        xlsxwriter.Workbook(content, {"in_memory": True}) as workbook,
    ):
        writer = Writer(workbook, fits)
        summary = writer.sheet("Summary", f"Reserve review at {valuation}")  # the first sheet
        lines = _write_fits(writer, fits, segments)
        _write_summary(summary, lines, books)
    write_file(path, content.getvalue())
    issue(writer.notes)
