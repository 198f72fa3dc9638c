"""Writing tables to files. Labels stay text, and a file is replaced only by a whole one."""

import csv
import errno
import io
import math
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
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


def write_file(
    path: str | os.PathLike[str], content: bytes, check: Callable[[Path], object] | None = None
) -> None:
    """Write a whole file to disk, or else leave what was there.

    `check` is called with the path of the finished file before that replaces anything, and
    stops the writing by raising an error.
    """
    target = Path(path).expanduser().resolve()
    try:
        if target.exists() and not target.is_file():
            _write_to_device(target, content, check)
        else:
            _replace_file(target, content, check)
    except OSError as error:
        raise DataError(
            f"{path} can't be written: {error.strerror}. Check the folder, and close the file if "
            "it is open."
        ) from None


def _replace_file(target: Path, content: bytes, check: Callable[[Path], object] | None) -> None:
    """Write a temporary file beside the target, and rename it once it is on disk and checked."""
    temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            _flush_to_disk(file.fileno())
        if check is not None:
            check(temporary)
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
    # The new name is kept in the folder, which Windows and some file systems can't flush.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            _flush_to_disk(folder)
        finally:
            os.close(folder)


def _flush_to_disk(descriptor: int) -> None:
    """Wait until an open file is on the disk, unless its file system has no such step."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise


def _write_to_device(target: Path, content: bytes, check: Callable[[Path], object] | None) -> None:
    """Write to a device or a pipe, which can't be replaced. Any check is made on a copy."""
    if check is not None:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, target.name)
            copy.write_bytes(content)
            check(copy)
    target.write_bytes(content)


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
