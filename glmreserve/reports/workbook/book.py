"""The workbook: which results it has, and under what names."""

import io
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from glmreserve._text import label
from glmreserve.io.export import write_file
from glmreserve.notes import segment_name
from glmreserve.portfolio.combine import as_results
from glmreserve.reports.fits import before_any_share, by_name, selected_fits
from glmreserve.reports.workbook.summary import Book, Line, write_summary
from glmreserve.reports.workbook.writer import Writer
from glmreserve.results.results import Results
from glmreserve.warn import issue, quietly


def _segments_of(name: Any, book: Results, name_the_book: bool) -> list[tuple[str, Results]]:
    """Give a book's segments with their names, after that of the book where it is needed."""
    prefix = f"{label(name)} " if name_the_book else ""
    return [(prefix + segment_name(segment), book[segment]) for segment in book.segments]


def _write_line(writer: Writer, name: str, fit: Results, is_segment: bool) -> Line:
    """Write the sheets of some results, and give their line of the summary."""
    writer.prefix = f"{name} " if is_segment else ""
    return Line(name, fit, writer.results(fit, name))


def _lines_behind(writer: Writer, singles: list[Line], books: list[Book]) -> list[Line]:
    """Give a line to each fit that a selection was made from, unless it has one."""
    segments = [line for book in books for line in book.segments]
    listed = {id(line.fit) for line in (*singles, *segments)}
    names = {line.name for line in (*singles, *segments)}
    lines = []
    for position, selection in enumerate([*singles, *segments]):
        is_segment = position >= len(singles)
        writer.prefix = f"{selection.name} " if is_segment else ""
        for key, fit in selected_fits(selection.fit).items():
            if id(fit) in listed:
                continue
            name = label(key)
            if is_segment or name in names:
                name = f"{selection.name} {name}"
            listed.add(id(fit))
            names.add(name)
            shown = before_any_share(name, selection.fit)
            lines.append(Line(shown, fit, writer.results(fit, name)))
    return lines


def to_excel(results: Mapping[Any, Results] | Results, path: str | os.PathLike[str]) -> None:
    """Write one workbook for a reviewer: the triangles, each method, and the selection.

    The chain ladder, the methods with a prior and the selection are live formulas, so that a
    changed factor or weight moves the total, and that of a book too. Other methods and all errors
    are values, and the summary says which results are.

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
    fits = [(label(name), fit) for name, fit in given.items() if not fit.segments]
    segments = {
        name: _segments_of(name, book, name_the_book=len(given) > 1)
        for name, book in given.items()
        if book.segments
    }
    named = [*fits, *(pair for pairs in segments.values() for pair in pairs)]
    valuation = named[0][1]._grid.valuation
    content = io.BytesIO()
    with (
        quietly(),
        np.errstate(all="ignore"),
        xlsxwriter.Workbook(content, {"in_memory": True}) as workbook,
    ):
        writer = Writer(workbook, named)
        summary = writer.sheet("Summary", f"Reserve review at {valuation}")  # the first sheet
        singles = [_write_line(writer, name, fit, is_segment=False) for name, fit in fits]
        books = []
        for name, pairs in segments.items():
            lines = [_write_line(writer, *pair, is_segment=True) for pair in pairs]
            books.append(Book(label(name), given[name], lines))
        write_summary(summary, books, singles, _lines_behind(writer, singles, books))
    write_file(path, content.getvalue())
    issue(writer.notes)
