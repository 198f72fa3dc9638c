"""Splitting delimited text into cells, by working out its separator."""

import io
import re

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.sheet import Sheet, check_cells
from glmreserve.notes import Option, say

# They are tried in this order. A comma may be part of a number, so it comes last.
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma"}
# The separator is judged by so many characters, so that a large file stays quick to read.
_SAMPLE_LENGTH = 50_000
# Titles and notes may hold commas alone, so a separator needs only this share of the most lines
# that any splits.
_LEAST_LINE_SHARE = 0.6
# Excel takes a first line such as "sep=;" to name the separator.
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)')
_NEWLINE = ord("\n")


def text_sheet(text: str, sep: str | None, facts: dict[str, str]) -> Sheet:
    """Split text into a sheet of cells. `facts` holds what is known of the file so far."""
    text = _plain_lines(text)
    if declared := _SEPARATOR_LINE.match(text):
        sep = sep or declared[1]
        text = text[declared.end() :]
    sep = _checked_separator(sep or _likely_separator(text))
    if sep == " ":
        text = re.sub(r"[ \t]+", " ", text)
        text = re.sub(r"(?m)^ +", "", text)
    facts = {**facts, "separator": _SEPARATORS.get(sep, repr(sep))}
    return Sheet.of(_cells(text, sep), facts, sep)


def _plain_lines(text: str) -> str:
    """Give text plain line endings and no invisible marks, and refuse it if it is no text."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\u200b", "")
    text = text.rstrip("\x1a\0")  # old systems end or pad a file with these
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"Row {line} holds a NUL character, so this isn't plain text. Save it as CSV or xlsx."
        )
    if not text.strip():
        raise DataError("The file is empty.")
    return text


def _likely_separator(text: str) -> str:
    """Find the first of the usual separators that splits most lines."""
    unquoted = re.sub(r'"[^"]*"', "x", text[:_SAMPLE_LENGTH])
    unpadded = re.sub(r"\t*([;,])\t*", r"\1", unquoted)  # tabs beside a separator only align it
    lines = unpadded.split("\n")
    counts = {sep: sum(sep in line.strip() for line in lines) for sep in _SEPARATORS}
    most = max(counts.values())
    if most == 0:
        raise DataError(
            "No comma, semicolon or tab parts the columns.",
            say("Name the separator with {sep}, or {} for runs of spaces.", Option("sep", " ")),
        )
    return next(sep for sep, count in counts.items() if count > _LEAST_LINE_SHARE * most)


def _checked_separator(sep: object) -> str:
    """Return a separator as one character, and refuse any that can't part columns."""
    if sep in ("tab", "\\t"):
        return "\t"
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\n' or not sep.isascii():
        raise DataError(f'sep must be one character, such as ";", and not {sep!r}.')
    return sep


def _cells(text: str, sep: str) -> Array:
    """Split text into an array of cells, in which short lines are filled with blanks."""
    data = text.encode(errors="replace").removesuffix(b"\n") + b"\n"
    height = data.count(b"\n")
    check_cells(height, 1)  # measuring the width takes memory for each line
    width = _most_cells_in_line(data, sep)
    check_cells(height, width)
    # pandas takes the width from the first line, so one of full width is put before the rest.
    blank_line = f"{sep * max(width - 1, 1)}\n".encode()
    try:
        frame = pd.read_csv(
            io.BytesIO(blank_line + data),
            sep=sep,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=sep != " ",
        )
    except pd.errors.ParserError as error:
        row = re.search(r"row (\d+)", str(error))
        place = f" from row {row[1]}" if row else ""
        raise DataError(f"A quotation mark is never closed{place}. Close or remove it.") from None
    return np.array(frame, dtype=object)[1:]


def _most_cells_in_line(data: bytes, sep: str) -> int:
    """Count the cells of the widest line, as if no separator stood within quotes."""
    other_bytes = bytes(set(range(256)) - {ord(sep), _NEWLINE})
    cell_ends = np.frombuffer(data.translate(None, other_bytes), np.uint8)
    line_ends = np.flatnonzero(cell_ends == _NEWLINE)
    return int(np.diff(line_ends, prepend=-1).max())
