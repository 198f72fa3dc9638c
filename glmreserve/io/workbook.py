"""Reading a workbook's cells. Only stored values are read: no formula or macro is ever run."""

import datetime as dt
import io
import re
import zipfile
import zlib
from typing import Any

import numpy as np

from glmreserve._text import label, listed
from glmreserve.errors import DataError
from glmreserve.io.sheet import (
    MAX_UNPACKED_BYTES,
    MOST_SHEETS_LISTED,
    Sheet,
    check_bytes,
    check_cells,
)

_ZIP_SIGNATURE = b"PK\x03\x04"  # xlsx and ods files start with this
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # xls files start with this
# These match the tag of a cell that has content. The first gives the letters of a column past Z,
# and the second gives the number of any row.
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"(?:[^>]*[^/>])?>')
_ROW = re.compile(rb' r="[A-Z]+(\d+)"(?:[^>]*[^/>])?>')
_ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError)


def is_workbook(data: bytes) -> bool:
    """Tell whether a file is a workbook by its content, since file names mislead."""
    return data.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))


def workbook_sheets(data: bytes, wanted: str | int | None) -> list[Sheet]:
    """Read the sheet that is `wanted` by name or by place from 0, or else every visible one."""
    from python_calamine import CalamineError

    try:
        return _read_workbook(data, wanted)
    except (CalamineError, *_ARCHIVE_ERRORS) as error:
        raise _damaged(error) from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # the reader's own crash has no public class
            raise
        raise _damaged(error) from None


def _damaged(error: BaseException) -> DataError:
    """Make the refusal of a workbook that the reader failed on."""
    return DataError(
        f"The workbook is damaged, encrypted or of another kind ({error}). Save it again as xlsx."
    )


def _read_workbook(data: bytes, wanted: str | int | None) -> list[Sheet]:
    """Read the wanted or the visible sheets, without those that are empty."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if data.startswith(_ZIP_SIGNATURE):
        _check_archive(data)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if wanted is None:
        names = [x.name for x in book.sheets_metadata if x.visible == SheetVisibleEnum.Visible]
    else:
        names = _matching_names(book.sheet_names, wanted)
    sheets = []
    for name in names:
        sheet = book.get_sheet_by_name(name)
        if sheet.height:
            check_cells(sheet.total_height, sheet.total_width)
            values = np.array(sheet.to_python(skip_empty_area=False), dtype=object)
            cells = np.frompyfunc(_text_or_number, 1, 1)(values)
            sheets.append(Sheet.of(cells, {"sheet": name}))
    return sheets


def _matching_names(names: list[str], wanted: str | int) -> list[str]:
    """Find the sheets that have the wanted name in any case, or else the one at that place."""
    matches = [name for name in names if name.strip().casefold() == str(wanted).strip().casefold()]
    if not matches and str(wanted).isdigit():
        matches = names[int(wanted) : int(wanted) + 1]
    if not matches:
        choices = listed(names, MOST_SHEETS_LISTED)
        raise DataError(f"There is no sheet {wanted!r}. Choose from {choices}.")
    return matches


def _text_or_number(value: object) -> Any:
    """Write dates, times and truth values as text, and leave numbers and text as they are."""
    if isinstance(value, bool | dt.date | dt.time | dt.timedelta):
        return label(value)
    return value


def _check_archive(data: bytes) -> None:
    """Refuse a zipped workbook that would take too much memory, before it is opened."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_bytes("The workbook unpacks to", size, MAX_UNPACKED_BYTES)
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                _check_extent(archive.read(name))


def _check_extent(xml: bytes) -> None:
    """Refuse a sheet with a stray cell in a far corner, since all up to it would be allocated."""
    far_columns = set(_FAR_COLUMN.findall(xml))
    if far_columns:
        height = max(map(int, _ROW.findall(xml)))
        check_cells(height, max(map(_column_number, far_columns)))


def _column_number(letters: bytes) -> int:
    """Turn a column's letters into its number, so that A is 1 and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number
