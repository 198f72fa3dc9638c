"""The first sheet, on which each book adds up, and other results stand apart from it."""

from collections.abc import Sequence
from typing import NamedTuple

from glmreserve._text import capital
from glmreserve.reports.workbook.methods import ERROR_HEADING, MethodPlaces, joint_liveness
from glmreserve.reports.workbook.sheet import Cell, Place, Sheet, sum_of
from glmreserve.results.results import Results

_ULTIMATE, _RESERVE = 1, 2  # the columns that a book's total sums


class Line(NamedTuple):
    """Some results that the summary lists, and where their figures stand."""

    name: str
    fit: Results
    places: MethodPlaces


class Book(NamedTuple):
    """A book that the summary lists, with a line for each of its segments."""

    name: str
    fit: Results
    segments: list[Line]


def _head(sheet: Sheet, first: str, measure: str, caption: str) -> None:
    """Head a table of results."""
    names = [first, "Ultimate", capital(measure), ERROR_HEADING, "Warnings", "Written as"]
    sheet.heading(names, caption)


def _write_line(sheet: Sheet, line: Line) -> list[Place]:
    """Write a line whose figures link to the sheet of its results."""
    name, fit, places = line
    figures = [places.ultimate.linked(), places.reserve.linked(), Cell(fit.se)]
    warnings = Cell(len(fit.warnings), style="count")
    return sheet.row([name, *figures, warnings, Cell(places.liveness, style="count")])


def _write_book(sheet: Sheet, book: Book) -> None:
    """List a book's segments and nothing else, so that its total is the sum of the column."""
    measures = {line.fit._basis.measure for line in book.segments}
    measure = measures.pop() if len(measures) == 1 else "reserve"
    _head(sheet, "Segment", measure, f"{book.name}: the amounts add up, and the errors don't")
    rows = []
    for line in book.segments:
        if line.fit._basis.measure != measure:
            line = line._replace(name=f"{line.name} ({line.fit._basis.noun})")
        rows.append(_write_line(sheet, line))
    sums = [sum_of([row[column] for row in rows]) for column in (_ULTIMATE, _RESERVE)]
    name = Cell(f"{book.name}: total", style="total_label")
    warnings = Cell(len(book.fit.warnings), style="count")
    liveness = Cell(joint_liveness(line.places.liveness for line in book.segments), style="count")
    sheet.row([name, *sums, Cell(book.fit.se, style="total"), warnings, liveness])


def _write_alternatives(sheet: Sheet, lines: Sequence[Line], caption: str) -> None:
    """List results that have no total. IBNR gets a table apart from the unpaid."""
    for measure in dict.fromkeys(line.fit._basis.measure for line in lines):
        _head(sheet, "Result", measure, caption)
        for line in lines:
            if line.fit._basis.measure == measure:
                _write_line(sheet, line)


def write_summary(
    sheet: Sheet, books: Sequence[Book], singles: Sequence[Line], behind: Sequence[Line]
) -> None:
    """List the books, the `singles` of one triangle each, and the fits `behind` any selection."""
    segments = [line for book in books for line in book.segments]
    names = [line.name for line in (*segments, *singles, *behind)]
    sheet.fit_labels([*names, *(f"{book.name}: total" for book in books)])
    for book in books:
        _write_book(sheet, book)
    _write_alternatives(sheet, singles, "Other results, which are in no total" if books else "")
    _write_alternatives(sheet, behind, "The fits that were selected from, which aren't to be added")
    sheet.skip_row()
    sheet.row(["Blue cells on yellow are inputs. Each result's sheet ends with its notes."])
    sheet.row(["Formulas follow a change. Values don't, and nor do the standard errors."])
