"""Delimited text to cells: the encoding, the line endings and the separator."""

import codecs
import io
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from glmreserve.errors import DataError
from glmreserve.io.numbers import Numbers
from glmreserve.io.sheet import Sheet, check_cells
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.vocabulary import role

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = ("cp1252", "cp1250", "cp932", "gb18030")
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma"}
_SAMPLE = 50_000


def _understood(text: str) -> int:
    """How many of the cells beyond ASCII are known headers, periods or amounts."""
    cells = [x for x in set(re.split(r'[\t;,|"\r\n]', text[:_SAMPLE])) if not x.isascii()]
    numbers = Numbers(np.array(cells, dtype=object))
    dated = [bool(parse_age(x) and re.search("[年月]", x)) for x in cells]
    return (
        int((numbers.numeric | numbers.empty | dated | [bool(role(x)) for x in cells]).sum())
        if cells
        else 0
    )


def _legacy(data: bytes) -> tuple[str, str]:
    from charset_normalizer import from_bytes

    start = data.rfind(b"\n", 0, int(np.argmax(np.frombuffer(data, np.uint8) > 127))) + 1
    lines = data[start : start + _SAMPLE].splitlines()
    sample = b"\n".join(
        x for x in lines[: -1 if len(data) > start + _SAMPLE else None] if not x.isascii()
    )
    texts = {name: sample.decode(name, "replace") for name in _LEGACY}
    scores = {name: _understood(text) - 1e6 * ("\ufffd" in text) for name, text in texts.items()}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    remark = ""
    if len({texts[name] for name in best}) > 1:
        # The figures read the same in all of them, so the guess affects only free text.
        guess = from_bytes(sample, cp_isolation=best).best()
        best.sort(key=lambda name: guess is None or name != guess.encoding)
        remark = " (a guess: set encoding= if names look wrong)"
    for name in best:
        with suppress(UnicodeDecodeError):
            return data.decode(name), name + remark
    raise DataError(
        "The file is not in UTF-8, UTF-16, Windows-1250 or 1252, Shift-JIS or GBK. Name its "
        "encoding with encoding=."
    )


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text of a file, and the name of its encoding."""
    name = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if name is None and max(even, odd) > len(data[:2000]) / 8:
        name = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return data.decode(name or "utf-8"), name or "utf-8"
    except (UnicodeError, LookupError) as error:
        if name is None:
            return _legacy(data)
        raise DataError(f"The file can't be read as {name} ({error}). Set encoding=.") from None


def _separator(text: str) -> str:
    """A comma may be part of a number, so any other that splits most lines comes first."""
    sample = re.sub(r'"[^"]*"', "x", text[:_SAMPLE])
    lines = re.sub(r"\t*([;,])\t*", r"\1", sample).split("\n")  # tabs that only pad
    counts = {sep: sum(sep in line.strip() for line in lines) for sep in _SEPARATORS}
    if not any(counts.values()):
        raise DataError(
            'No comma, semicolon or tab parts the columns. Name the separator with sep=, or sep=" '
            '" for runs of spaces.'
        )
    return next(sep for sep, count in counts.items() if count > 0.6 * max(counts.values()))


def text_sheet(text: str, sep: str | None, facts: dict[str, str]) -> Sheet:
    """Split text into cells."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"Row {line} holds a NUL character, so this isn't plain text. Save it as CSV or xlsx."
        )
    if not text.strip():
        raise DataError("The file is empty.")
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):  # Excel's own marker
        sep, text = sep or hint[1], text[hint.end() :]
    sep = "\t" if sep in ("tab", "\\t") else sep or _separator(text)
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\n' or not sep.isascii():
        raise DataError(f'sep must be one character, such as ";", and not {sep!r}.')
    facts = {**facts, "separator": _SEPARATORS.get(sep, repr(sep))}
    if sep == " ":
        text = re.sub(r"(?m)^ +", "", re.sub(r"[ \t]+", " ", text))
    data = text.encode(errors="replace").removesuffix(b"\n") + b"\n"
    lines = data.count(b"\n")
    check_cells(lines, 1)
    marks = data.translate(None, bytes(set(range(256)) - {ord(sep), 10}))
    width = int(np.diff(np.flatnonzero(np.frombuffer(marks, np.uint8) == 10), prepend=-1).max())
    check_cells(lines, width)
    try:
        frame = pd.read_csv(
            io.BytesIO(
                f"{sep * max(width - 1, 1)}\n".encode() + data
            ),  # the first line sets the width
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
    return Sheet.of(np.array(frame, dtype=object)[1:], facts, sep)
