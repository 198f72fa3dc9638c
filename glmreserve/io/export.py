"""Writing tables to files. Labels stay text, and a file is replaced only by a whole one."""

import csv
import io
import math
import os
import re
import secrets
import shutil
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve.errors import DataError

# A spreadsheet would run text that starts like this as a formula.
_FORMULA_START = re.compile(r"\s*[-=+@]|[\t\r]")
_LONGEST_SHEET_NAME = 31  # Excel's limit
# From this size on, an amount is shown without decimals, as it is in the summaries.
_LARGE_AMOUNT = 1e4
# A column's width in characters has room for billions, and a long note can't fill the screen.
_NARROWEST_COLUMN = 14
_WIDEST_COLUMN = 100
_COLUMN_PADDING = 2


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a whole file, or else leave what was there."""
    target = Path(path).expanduser().resolve()
    temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        if target.exists() and not target.is_file():  # a device or a pipe can't be replaced
            target.write_bytes(content)
            return
        try:
            temporary.write_bytes(content)
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(
            f"{path} can't be written: {error.strerror}. Check the folder, and close the file if "
            "it is open."
        ) from None


def rows_of(table: pd.DataFrame) -> list[list[Any]]:
    """List a table's header and rows as plain numbers, text and None, with the index first."""
    header = [name or "index" for name in table.index.names] + list(table.columns)
    keys = table.index if table.index.nlevels > 1 else [(key,) for key in table.index]
    body = [[*key, *row] for key, row in zip(keys, table.itertuples(index=False), strict=True)]
    return [[_plain_value(value) for value in row] for row in [header, *body]]


def _plain_value(value: object) -> Any:
    """Turn a value into Python's own number, truth value or text, or None if it is missing."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real):
        number = value.item() if isinstance(value, np.generic) else value
        return number if math.isfinite(number) else None
    if value is None or value is pd.NA:
        return None
    return label(value)


def as_csv(table: pd.DataFrame) -> str:
    """Write a table as CSV in which no text can be run as a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows_of(table):
        writer.writerow([_as_inert(value) for value in row])
    return text.getvalue()


def _as_inert(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and _FORMULA_START.match(value):
        return f"'{value}"
    return value


def as_workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """Write an xlsx file with one sheet for each table."""
    import xlsxwriter

    content = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(content, options) as book:
        header_format = book.add_format({"bold": True})
        large_format = book.add_format({"num_format": "#,##0"})
        for name, table in tables.items():
            sheet = book.add_worksheet(name[:_LONGEST_SHEET_NAME])
            rows = rows_of(table)
            _write_cells(sheet, rows, header_format, large_format)
            _fit_columns(sheet, rows)
            sheet.freeze_panes(1, table.index.nlevels)
    return content.getvalue()


def _write_cells(sheet: Any, rows: list[list[Any]], header_format: Any, large_format: Any) -> None:
    """Write rows on a worksheet, with one format for the first and another for large amounts."""
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            cell_format = None
            if i == 0:
                cell_format = header_format
            elif isinstance(value, float) and abs(value) >= _LARGE_AMOUNT:
                cell_format = large_format
            # The general `write` would take text such as "{=A1}" for a formula.
            write = sheet.write_string if isinstance(value, str) else sheet.write
            write(i, j, value, cell_format)


def _fit_columns(sheet: Any, rows: list[list[Any]]) -> None:
    """Make each column of a worksheet wide enough for its longest text."""
    for j, column in enumerate(zip(*rows, strict=True)):
        longest = max((len(value) for value in column if isinstance(value, str)), default=0)
        width = max(_NARROWEST_COLUMN, longest + _COLUMN_PADDING)
        sheet.set_column(j, j, min(width, _WIDEST_COLUMN))
