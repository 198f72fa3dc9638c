"""Parting a sheet into its tables, whether they stand below or beside each other."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from glmreserve.io.block import Block
from glmreserve.io.header_search import SEARCHED_COLUMNS, Header, HeaderSearch
from glmreserve.io.headers import is_decoration
from glmreserve.io.labels import is_origin, text_of
from glmreserve.io.numbers import Numbers
from glmreserve.io.sheet import Sheet
from glmreserve.triangle.time.periods import is_period
from glmreserve.triangle.vocabulary import role

# The smallest wide table has a column of origins and two of amounts.
_NARROWEST_TABLE = 3
# Each parting of a sheet costs a search, so only the first few empty columns are tried.
_MOST_GAPS_TRIED = 3
# A table beside another is looked for in the top rows: first its origins, and then an amount.
_ROWS_FOR_ORIGINS = 50
_ROWS_FOR_AMOUNTS = 200
# A column of origins also holds titles, totals and blanks, so this share of origins is enough.
_LEAST_ORIGIN_SHARE = 0.3
# Headers in one band of rows count as level, so that their tables are numbered from the left.
_ROWS_IN_BAND = 4
# Rows of column codes or units are looked for near the top only, where the header is.
_ROWS_FOR_DECORATION = 30
# Above a table that follows another, only so many rows can be its title, and not the other's notes.
_TITLE_ROWS = 2


def find_tables(sheet: Sheet, requested: Sequence[Hashable], layout: str | None) -> list[Block]:
    """Find every table on a sheet. `requested` are the columns that the user names."""
    tables = _stacked_tables(sheet, requested, layout)
    if tables and not tables[0].periods:
        return tables  # a long table takes the sheet's whole width
    for left, right in _partings(sheet, tables):
        on_left = _stacked_tables(left, requested, layout)
        if not on_left or not on_left[0].periods:
            continue
        on_right = find_tables(right, requested, layout)
        if on_right and _has_wide_header(on_left[0]) and _has_wide_header(on_right[0]):
            return sorted(on_left + on_right, key=lambda table: table.line // _ROWS_IN_BAND)
    return tables


def _has_wide_header(table: Block) -> bool:
    """Tell whether a table is wide, and has a header in the file."""
    return bool(table.periods and table.line)


def _partings(sheet: Sheet, tables: list[Block]) -> Iterator[tuple[Sheet, Sheet]]:
    """Yield the likely ways to part a sheet into a table and what stands to its right."""
    width = min(len(sheet.places), 2 * SEARCHED_COLUMNS)
    starts = range(_NARROWEST_TABLE, width - _NARROWEST_TABLE + 1)
    after_gaps = [k for k in starts if sheet.apart(k - 1, k)]
    for k in after_gaps[:_MOST_GAPS_TRIED]:
        if _could_start_table(sheet, k):
            yield sheet.columns(slice(k)), sheet.columns(slice(k, None))
    if tables and (count := _periods_before_repeat(tables[0])):
        yield _parted_after(sheet, tables[0], count)


def _could_start_table(sheet: Sheet, column: int) -> bool:
    """Tell whether a column holds origins, with amounts to its right."""
    labels = map(text_of, sheet.cells[:_ROWS_FOR_ORIGINS, column])
    if np.mean([is_origin(text) for text in labels]) <= _LEAST_ORIGIN_SHARE:
        return False
    beside = sheet.cells[:_ROWS_FOR_AMOUNTS, column + 1 : column + _NARROWEST_TABLE]
    return bool(Numbers(beside).numeric.any())


def _periods_before_repeat(table: Block) -> int | None:
    """Count a header's periods up to where its first two stand again, if they do."""
    labels = [table.names[k] for k in table.periods]
    for k in range(2, len(labels) - 1):
        if labels[k : k + 2] == labels[:2]:
            return k
    return None


def _parted_after(sheet: Sheet, table: Block, count: int) -> tuple[Sheet, Sheet]:
    """Part a sheet after `count` of a table's periods. Both parts get a column of origins."""
    cut = table.periods[count - 1] + 1
    between = table.names[cut : table.periods[count]]
    right_has_origins = any(role(name) in ("origin", "period") for name in between)
    shared = 0 if right_has_origins else table.periods[0]
    right = sheet.columns(np.append(np.arange(shared), np.arange(cut, len(sheet.places))))
    right.cells[right.lines < table.line, :shared] = ""  # this is the left table's title
    return sheet.columns(slice(cut)), right


def _stacked_tables(sheet: Sheet, requested: Sequence[Hashable], layout: str | None) -> list[Block]:
    """Find the tables that stand one below the other."""
    sheet = _without_decoration(sheet)
    search = HeaderSearch(sheet, requested, layout)
    headers = search.headers()
    if not headers:
        return _table_without_header(search)
    tables = []
    for k, header in enumerate(headers):
        previous = headers[k - 1] if k else None
        end = headers[k + 1].start if k + 1 < len(headers) else None
        body = sheet.rows(slice(header.stop, end))
        body = replace(body, cells=body.cells[:, : len(header.names)])
        title = _title(search, header, previous)
        line = int(sheet.lines[header.start])
        tables.append(Block(header.names, body, title, header.periods, line))
    return tables


def _without_decoration(sheet: Sheet) -> Sheet:
    """Drop the rows that only number the columns, code them, or give their unit."""
    top = sheet.cells[:_ROWS_FOR_DECORATION]
    decorations = [k for k, row in enumerate(top) if is_decoration(row)]
    if not decorations:
        return sheet
    return sheet.rows(np.delete(np.arange(len(sheet.cells)), decorations))


def _title(search: HeaderSearch, header: Header, previous: Header | None) -> str:
    """Join the text above a header: all of it for the first table, and else the nearest words."""
    if previous is None:
        rows = list(range(header.start))
    else:
        top = max(previous.stop, header.start - _TITLE_ROWS)
        rows = [r for r in range(top, header.start) if search.is_words(r)]
    return " ".join(text for r in rows for text in search.rows[r])


def _table_without_header(search: HeaderSearch) -> list[Block]:
    """Take a sheet for one wide table, if it has periods down the side of a staircase."""
    steps = np.diff(search.numeric[:, 1:].sum(axis=1))
    one_way = (steps <= 0).all() or (steps >= 0).all()
    is_staircase = len(steps) > 1 and one_way and steps.any()
    if not is_staircase or not search.may_be_wide:
        return []
    if not all(is_period(row[0]) for row in search.rows):
        return []
    periods = list(range(1, len(search.rows[0])))
    names = ["", *map(str, periods)]
    return [Block(names, search.sheet, title="", periods=periods, line=0)]
