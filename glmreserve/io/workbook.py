"""Workbooks to cells. Only stored values are read: no formula or macro is ever run."""

import datetime as dt
import io
import re
import zipfile
import zlib
from typing import Any

import numpy as np

from glmreserve._text import label, listed
from glmreserve.errors import DataError
from glmreserve.io.sheet import MAX_UNPACKED_BYTES, Sheet, check_cells, too_large

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGED = "The workbook is damaged, encrypted or of another kind ({}). Save it again as xlsx."


def is_workbook(data: bytes) -> bool:
    """By content, since file names mislead."""
    return data.startswith((_ZIP, _OLE))


def _check_archive(data: bytes) -> None:
    """A stray cell in a far corner would make the reader allocate the whole sheet."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            raise too_large("The workbook unpacks to", size / 1e6, MAX_UNPACKED_BYTES / 1e6, "MB")
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                xml = archive.read(name)
                columns = re.findall(rb' r="([A-Z]{2,3})\d+"(?:[^>]*[^/>])?>', xml)
                if letters := max(set(columns), key=lambda x: (len(x), x), default=b""):
                    width = sum((x - 64) * 26**k for k, x in enumerate(reversed(letters)))
                    rows = re.findall(rb' r="[A-Z]+(\d+)"(?:[^>]*[^/>])?>', xml)
                    check_cells(max(map(int, rows)), width)


def _plain(value: object) -> Any:
    if isinstance(value, bool | dt.date | dt.time | dt.timedelta):
        return label(value)
    return value


def workbook_sheets(data: bytes, wanted: str | int | None) -> list[Sheet]:
    """The sheet that is `wanted` by name or by place from 0, or else every visible one."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        if data.startswith(_ZIP):
            _check_archive(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        chosen = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        if wanted is not None:
            chosen = [x for x in names if x.strip().casefold() == str(wanted).strip().casefold()]
            if not chosen and str(wanted).isdigit():
                chosen = names[int(wanted) : int(wanted) + 1]
            if not chosen:
                raise DataError(f"There is no sheet {wanted!r}. Choose from {listed(names, 30)}.")
        sheets = []
        for name in chosen:
            sheet = book.get_sheet_by_name(name)
            if sheet.height:
                check_cells(sheet.total_height, sheet.total_width)
                cells = np.array(sheet.to_python(skip_empty_area=False), dtype=object)
                sheets.append(Sheet.of(np.frompyfunc(_plain, 1, 1)(cells), {"sheet": name}))
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        RuntimeError,
    ) as error:
        raise DataError(_DAMAGED.format(error)) from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # the reader's own crash has no public class
            raise
        raise DataError(_DAMAGED.format(error)) from None
    return sheets
