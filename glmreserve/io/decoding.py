"""Turning a file's bytes into text, by working out their encoding."""

import codecs
import re
from contextlib import suppress

import numpy as np

from glmreserve.errors import DataError
from glmreserve.io.numbers import Numbers
from glmreserve.notes import say
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.vocabulary import role

# UTF-32 comes first, since one of its marks starts with one of UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp932", "gb18030")
# An encoding is judged by so many bytes, so that a large file stays quick to read.
_UTF16_SAMPLE = 2000
_CODE_PAGE_SAMPLE = 50_000
# In UTF-16, half the bytes of Latin text and digits are zero. Other scripts have fewer zeros.
_LEAST_ZERO_SHARE = 1 / 8
_LAST_ASCII = 127
_STRAY_BYTES = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}  # by their surrogates


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text of a file, and the name of its encoding, which the user may have given."""
    name = encoding or _marked_encoding(data) or _unmarked_utf16(data)
    if name is None:
        try:
            return data.decode("utf-8"), "utf-8"
        except UnicodeError:
            return _decode_code_page(data)
    try:
        return data.decode(name), name
    except (UnicodeError, LookupError) as error:
        raise DataError(
            f"The file can't be read as {name} ({error}).", say("Set {encoding}.")
        ) from None


def _marked_encoding(data: bytes) -> str | None:
    """Name the encoding whose byte-order mark starts a file, if any does."""
    return next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Name the form of UTF-16 that a file's zero bytes point to, if it has enough of them."""
    sample = data[:_UTF16_SAMPLE]
    at_even_places = sample[::2].count(0)
    at_odd_places = sample[1::2].count(0)
    if max(at_even_places, at_odd_places) <= _LEAST_ZERO_SHARE * len(sample):
        return None
    return "utf-16-le" if at_odd_places > at_even_places else "utf-16-be"


def _decode_code_page(data: bytes) -> tuple[str, str]:
    """Decode a file in the code page in which most of its words and amounts make sense."""
    from charset_normalizer import from_bytes

    sample = _lines_beyond_ascii(data)
    texts = {name: sample.decode(name, "replace") for name in _CODE_PAGES}
    # To decode without a fault counts for more than any number of cells that are understood.
    scores = {name: ("\ufffd" not in text, _count_understood(text)) for name, text in texts.items()}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    remark = ""
    if len({texts[name] for name in best}) > 1:
        # The figures read the same in all of them, so the guess affects only free text.
        guess = from_bytes(sample, cp_isolation=best).best()
        if guess is not None:
            best.sort(key=lambda name: name != guess.encoding)
        remark = " (a guess: set encoding= if names look wrong)"
    for name in best:
        with suppress(UnicodeDecodeError):
            return data.decode(name), name + remark
    raise DataError(
        "The file is not in UTF-8, UTF-16, Windows-1250 or 1252, Shift-JIS or GBK.",
        say("Name its encoding with {encoding}."),
    )


def _lines_beyond_ascii(data: bytes) -> bytes:
    """Return a sample of the lines that aren't plain ASCII, from the first of them on."""
    first_byte = int(np.argmax(np.frombuffer(data, np.uint8) > _LAST_ASCII))
    start = data.rfind(b"\n", 0, first_byte) + 1
    stop = start + _CODE_PAGE_SAMPLE
    lines = data[start:stop].splitlines()
    if len(data) > stop:
        lines = lines[:-1]  # the last may be cut within a character
    return b"\n".join(line for line in lines if not line.isascii())


def _count_understood(text: str) -> int:
    """Count the distinct cells beyond ASCII that are known headers, periods or amounts."""
    cells = [cell for cell in set(re.split(r'[\t;,|"\r\n]', text)) if not cell.isascii()]
    if not cells:
        return 0
    numbers = Numbers(np.array(cells, dtype=object))
    periods = [bool(parse_age(cell) and re.search("[年月]", cell)) for cell in cells]
    headers = [bool(role(cell)) for cell in cells]
    return int((numbers.numeric | numbers.empty | periods | headers).sum())


def readable(text: str) -> str:
    """Make a file's name or an argument fit to print, reading its stray bytes as Latin-1.

    Python keeps each byte that it couldn't decode as a surrogate, which no file can hold.
    """
    return text.translate(_STRAY_BYTES)
