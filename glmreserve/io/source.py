"""A path, an open file or pasted text, to sheets."""

import os
from pathlib import Path
from typing import IO, Any, TypeAlias

from glmreserve.errors import DataError
from glmreserve.io.parquet import is_parquet, parquet_sheet
from glmreserve.io.sheet import MAX_BYTES, Sheet, too_large
from glmreserve.io.text import decode, text_sheet
from glmreserve.io.workbook import is_workbook, workbook_sheets

Source: TypeAlias = str | os.PathLike[str] | IO[Any]


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise too_large("The file has at least", size / 1e6, MAX_BYTES / 1e6, "MB")


def _content(source: Source) -> tuple[str | bytes, str]:
    if isinstance(source, str) and ("\n" in source or "\r" in source):
        return source, "pasted text"
    try:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            _check_size(path.stat().st_size)
            with path.open("rb") as file:
                return _read(file), path.name
        if hasattr(source, "read"):
            return _read(source), Path(str(getattr(source, "name", "open file"))).name
    except UnicodeError:
        raise DataError('The open file has another encoding. Open it with mode "rb".') from None
    except DataError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DataError(f"{source} can't be opened: {cause}.") from None
    raise DataError(
        f"Give a path, an open file or pasted text, not a {type(source).__name__}. For a "
        "DataFrame, use Triangle or Triangle.from_long."
    )


def _read(file: IO[Any]) -> str | bytes:
    parts = [file.read(2**24)]
    while parts[-1]:
        _check_size(sum(map(len, parts)))
        parts.append(file.read(2**24))
    return parts[0][:0].join(parts)


def read_sheets(
    source: Source, sheet: str | int | None, encoding: str | None, sep: str | None
) -> tuple[str, list[Sheet]]:
    """The name of a source, and the sheets in which to look for a table."""
    content, name = _content(source)
    _check_size(len(content))
    if isinstance(content, bytes) and is_workbook(content):
        return name, workbook_sheets(content, sheet)
    parquet = isinstance(content, bytes) and is_parquet(content)
    if sheet is not None:
        kind = "Parquet" if parquet else "text"
        raise DataError(f"{name} is {kind}, which has no sheets. Leave out sheet=.")
    if parquet and isinstance(content, bytes):
        return name, [parquet_sheet(content)]
    facts = {}
    if isinstance(content, bytes):
        content, facts["encoding"] = decode(content, encoding)
    return name, [text_sheet(content, sep, facts)]
