"""Turning a path, an open file or pasted text into sheets, whatever its format."""

import os
from pathlib import Path
from typing import IO, Any, TypeAlias

from glmreserve.errors import DataError
from glmreserve.io.decoding import decode, readable
from glmreserve.io.folders import parts_in
from glmreserve.io.parquet import Part, is_parquet, parquet_sheet
from glmreserve.io.sheet import MAX_BYTES, Sheet, check_bytes
from glmreserve.io.text import text_sheet
from glmreserve.io.workbook import is_workbook, workbook_sheets
from glmreserve.notes import say

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

# A file is read in pieces of this size, so that an endless stream is refused at the limit.
_PIECE_SIZE = 2**24


def read_sheets(
    source: Source, sheet: str | int | None, encoding: str | None, sep: str | None
) -> tuple[str, list[Sheet]]:
    """Return the name of a source, and the sheets in which to look for a table."""
    content, name = _content_and_name(source)
    name = readable(name)
    if isinstance(content, list):
        _refuse_sheet(sheet, name, "Parquet")
        return name, [parquet_sheet(content)]
    _check_size(len(content))
    if isinstance(content, bytes) and is_workbook(content):
        return name, workbook_sheets(content, sheet)
    if isinstance(content, bytes) and is_parquet(content):
        _refuse_sheet(sheet, name, "Parquet")
        return name, [parquet_sheet([Part(content)])]
    _refuse_sheet(sheet, name, "text")
    facts = {}
    if isinstance(content, bytes):
        content, facts["encoding"] = decode(content, encoding)
    return name, [text_sheet(content, sep, facts)]


def _refuse_sheet(sheet: str | int | None, name: str, file_format: str) -> None:
    """Refuse a choice of sheet in a format that has none."""
    if sheet is not None:
        raise DataError(f"{name} is {file_format}, which has no sheets.", say("Leave out {sheet}."))


def _check_size(size: int) -> None:
    """Refuse a file that has more bytes than the limit."""
    check_bytes("The file has at least", size, MAX_BYTES)


def _content_and_name(source: Source) -> tuple[str | bytes | list[Part], str]:
    """Return all that a source holds, and the name by which messages call it."""
    if isinstance(source, str) and ("\n" in source or "\r" in source):
        return source, "pasted text"
    try:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            if path.is_dir():
                return parts_in(path), path.resolve().name
            _check_size(path.stat().st_size)
            with path.open("rb") as file:
                return _read_all(file), path.name
        if hasattr(source, "read"):
            return _read_all(source), Path(str(getattr(source, "name", "open file"))).name
    except UnicodeError:
        raise DataError('The open file has another encoding. Open it with mode "rb".') from None
    except DataError:  # it is a ValueError too, and mustn't be caught below
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DataError(f"{readable(str(source))} can't be opened: {cause}.") from None
    raise DataError(
        f"Give a path, an open file or pasted text, not a {type(source).__name__}. For a "
        "DataFrame, use Triangle or Triangle.from_long."
    )


def _read_all(file: IO[Any]) -> str | bytes:
    """Read an open file to its end, and refuse it as soon as it passes the limit."""
    pieces = [file.read(_PIECE_SIZE)]
    while pieces[-1]:
        _check_size(sum(map(len, pieces)))
        pieces.append(file.read(_PIECE_SIZE))
    nothing = pieces[0][:0]  # empty text or empty bytes, whichever the file gives
    return nothing.join(pieces)
