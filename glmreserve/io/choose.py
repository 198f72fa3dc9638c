"""Choosing the one table to read among those in a file."""

from typing import Any, TypeAlias

import numpy as np

from glmreserve._text import listed
from glmreserve.errors import DataError
from glmreserve.io.block import Block
from glmreserve.io.labels import text_of
from glmreserve.io.locate import find_tables
from glmreserve.io.reading import Reading
from glmreserve.io.sheet import MOST_SHEETS_LISTED, Sheet
from glmreserve.io.source import Source, read_sheets
from glmreserve.notes import say
from glmreserve.triangle.vocabulary import Kind, says_kind

# These keep a refusal to a few lines, whatever the file holds.
_MOST_TABLES_LISTED = 20
_CELL_LENGTH_SHOWN = 20
_TITLE_LENGTH_SHOWN = 40

_TablesBySheet: TypeAlias = list[tuple[Sheet, list[Block]]]


def choose_table(path: Source, reading: Reading) -> Block:
    """Find the table that the options point to, and record where in the file it stands."""
    options = reading.options
    file_name, sheets = read_sheets(path, options["sheet"], options["encoding"], options["sep"])
    sheets = [sheet for sheet in sheets if sheet.cells.size]
    candidates = _tables_by_sheet(sheets, options)
    if not candidates:
        raise _no_table(file_name, sheets)
    if options["kind"] and options["table"] is None:
        candidates = _narrowed_to_kind(candidates, options["kind"])
    if len(candidates) > 1:
        names = listed((repr(sheet.facts["sheet"]) for sheet, _ in candidates), MOST_SHEETS_LISTED)
        raise DataError(f"Several sheets hold a table: {names}.", say("Choose one with {sheet}."))
    sheet, tables = candidates[0]
    table = _numbered_table(tables, options["table"])

    reading.title = table.title
    reading.facts.update(file=file_name, **sheet.facts)
    outside = np.isin(sheet.lines, table.body.lines, invert=True) & (sheet.lines != table.line)
    reading.skipped += sheet.lines[outside].tolist()
    return table


def _tables_by_sheet(sheets: list[Sheet], options: dict[str, Any]) -> _TablesBySheet:
    """Pair each sheet with its tables, and leave out the sheets that have none."""
    columns = [options[name] for name in ("origin", "dev", "valuation", "value")]
    requested = [name for name in columns if name is not None]
    pairs = [(sheet, find_tables(sheet, requested, options["layout"])) for sheet in sheets]
    return [(sheet, tables) for sheet, tables in pairs if tables]


def _no_table(file_name: str, sheets: list[Sheet]) -> DataError:
    """Make the refusal of a file without a table, which quotes its first row."""
    start = "nothing"
    if sheets:
        first_row = [text_of(cell) for cell in sheets[0].cells[0] if cell != ""]
        start = listed(repr(text[:_CELL_LENGTH_SHOWN]) for text in first_row)
    return DataError(
        f"No table was found in {file_name}, which starts with {start}.",
        "A wide table needs a row of evenly spaced ages or of valuations, as stored values.",
        say("For a long one, name the columns with {origin}, {dev} or {valuation}, and {value}."),
    )


def _narrowed_to_kind(candidates: _TablesBySheet, kind: Kind) -> _TablesBySheet:
    """Keep only the table whose title or sheet names a kind of amount, if just one does."""
    matches = [
        (sheet, [table])
        for sheet, tables in candidates
        for table in tables
        if says_kind(table.title, sheet.facts.get("sheet", "")) == kind
    ]
    return matches if len(matches) == 1 else candidates


def _numbered_table(tables: list[Block], number: int | None) -> Block:
    """Return a sheet's table by its number from 1. A single table needs no number."""
    if number is None and len(tables) == 1:
        return tables[0]
    if number is not None and number <= len(tables):
        return tables[number - 1]
    raise DataError(
        f"The tables {_whereabouts(tables)}.",
        say("Choose one with {table}, from 1 to {}.", len(tables)),
    )


def _whereabouts(tables: list[Block]) -> str:
    """Say where a sheet's tables stand, in words that follow "The tables"."""
    lines = [table.line for table in tables]
    last_columns = {table.body.places[-1] for table in tables}
    if len(last_columns) == 1 and len(set(lines)) == len(lines):
        return f"start in row {listed(lines, _MOST_TABLES_LISTED)}"
    titles = [" ".join(table.title.split()) for table in tables]
    shown = listed(repr(title[:_TITLE_LENGTH_SHOWN]) for title in titles if title)
    return f"stand side by side ({shown})" if shown else "stand side by side"
