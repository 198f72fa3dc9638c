"""Tables to files. Labels stay text, and a file is replaced only once its successor is whole."""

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


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a whole file, or leave what was there."""
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        if target.exists() and not target.is_file():  # a device or a pipe can't be replaced
            target.write_bytes(content)
            return
        try:
            draft.write_bytes(content)
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(
            f"{path} can't be written: {error.strerror}. Check the folder, and close the file if "
            "it is open."
        ) from None


def rows_of(table: pd.DataFrame) -> list[list[Any]]:
    """A header and rows of plain numbers, text and None, with the index first."""

    def plain(value: object) -> Any:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if isinstance(value, Real):
            number = value.item() if isinstance(value, np.generic) else value
            return number if math.isfinite(number) else None
        return None if value is None or value is pd.NA else label(value)

    header = [name or "index" for name in table.index.names] + list(table.columns)
    keys = table.index if table.index.nlevels > 1 else [(key,) for key in table.index]
    body = [[*key, *row] for key, row in zip(keys, table.itertuples(index=False), strict=True)]
    return [[plain(value) for value in row] for row in [header, *body]]


def as_csv(table: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    rows = [
        [f"'{x}" if isinstance(x, str) and re.match(r"\s*[-=+@]|[\t\r]", x) else x for x in row]
        for row in rows_of(table)
    ]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def as_workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """An xlsx file with one sheet per table."""
    import xlsxwriter

    content = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(content, options) as book:
        bold, whole = book.add_format({"bold": True}), book.add_format({"num_format": "#,##0"})
        for name, table in tables.items():
            sheet, rows = book.add_worksheet(name[:31]), rows_of(table)
            for i, row in enumerate(rows):
                for j, value in enumerate(row):
                    large = isinstance(value, float) and abs(value) >= 1e4
                    write = sheet.write_string if isinstance(value, str) else sheet.write
                    write(i, j, value, bold if i == 0 else whole if large else None)
            for j, column in enumerate(zip(*rows, strict=True)):
                longest = max((len(x) for x in column if isinstance(x, str)), default=0)
                sheet.set_column(j, j, min(max(14, longest + 2), 100))
            sheet.freeze_panes(1, table.index.nlevels)
    return content.getvalue()
