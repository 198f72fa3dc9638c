"""Reading cells as amounts, with a decimal mark that is decided from all of them together."""

import re
import unicodedata
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.number_shapes import Shape, outlines_of, shape_of
from glmreserve.notes import Option, say
from glmreserve.warn import reading_doubt

_EITHER_MARK = ".,"
_DECIMAL_POINT = Option("decimal", ".")
_DECIMAL_COMMA = Option("decimal", ",")
_COMMA_TO_POINT = bytes.maketrans(b",", b".")
# Unicode's normal form would turn these footnote marks into digits.
_FOOTNOTE_MARKS = re.compile("[¹²³⁰-⁹₀-₉①-⑳]")
# Those who write these currencies use a decimal point.
_POINT_CURRENCIES = "$£¥円元"
# Amounts are of like size if one is less than this many times the other.
_LIKE_SIZE = 100
# A refusal quotes this many characters of a cell, in case it holds a paragraph.
_CELL_LENGTH_SHOWN = 40


class Numbers:
    """Cells that should hold amounts.

    Their texts are handled as one string, joined by NUL, and each distinct outline is judged only
    once. That keeps a million cells quick.
    """

    def __init__(self, cells: Array) -> None:
        self._array_shape = np.shape(cells)
        self._cells = np.asarray(cells, dtype=object).ravel()
        # A workbook stores most numbers as such, and those need no reading.
        self._stored = np.zeros(len(self._cells), dtype=bool)
        texts = self._cells
        if pd.api.types.infer_dtype(texts, skipna=False) != "string":
            self._stored[:] = [not isinstance(cell, str) for cell in texts]
            texts = np.where(self._stored, "", texts)
        self._joined = _normalized("\0".join(texts.tolist()))
        outlines = np.array(outlines_of(self._joined)[: len(texts)], dtype=object)
        self._codes, distinct = pd.factorize(outlines)
        self._outlines = [outline.decode() for outline in distinct]
        self._shapes = [shape_of(outline) for outline in self._outlines]

    @cached_property
    def _texts(self) -> Array:
        """The text of each cell, in the plain form from which its outline was made."""
        return np.array(self._joined.split("\0")[: len(self._cells)], dtype=object)

    def _where(self, test: Callable[[Shape], object]) -> Array:
        """Mark the cells whose shape passes a test."""
        return np.array([bool(test(shape)) for shape in self._shapes], dtype=bool)[self._codes]

    @property
    def numeric(self) -> Array:
        """A mask of the cells that hold a number in some convention."""
        numeric = self._where(lambda shape: shape.marks) | self._stored
        return numeric.reshape(self._array_shape)

    @property
    def empty(self) -> Array:
        """A mask of the cells that are blank, or say that they hold nothing."""
        empty = self._where(lambda shape: shape.empty) & ~self._stored
        return empty.reshape(self._array_shape)

    def decimal_mark(self, sep: str | None, others: "Numbers", notes: list[str]) -> str:
        """Decide the decimal mark from these amounts, or else from the `others` in the file.

        `sep` is the separator of a text file. A warning is added to `notes` if the mark is only
        likely, and the amounts are refused if it isn't even that.
        """
        if proven := self._proven_mark():
            return proven
        with_point = self._example(_EITHER_MARK, holding=".")
        with_comma = self._example(_EITHER_MARK, holding=",")
        if not with_point and not with_comma:
            return "."  # all are whole numbers, which read the same either way
        shown_elsewhere = [mark for mark in _EITHER_MARK if others._example(mark)]
        if len(shown_elsewhere) == 1:
            return shown_elsewhere[0]
        if with_point and with_comma:
            raise _unsettled_mark(with_point)
        if likely := self._likely_mark("." if with_point else ",", sep):
            return likely
        # A file with semicolons has them because its commas may be decimal.
        if with_comma and sep != ";":
            notes.append(_comma_doubt(with_comma))
            return "."
        raise _unsettled_mark(with_point or with_comma)

    def _example(self, marks: str, holding: str = "") -> str | None:
        """Quote an amount that can be read with just these `marks`, and is `holding` a mark."""
        for code, (shape, outline) in enumerate(zip(self._shapes, self._outlines, strict=True)):
            if shape.marks == marks and holding in outline[shape.core]:
                return str(self._cells[np.argmax(self._codes == code)]).strip()
        return None

    def _proven_mark(self) -> str | None:
        """Return the decimal mark that some amount can't be read without, if there is one."""
        point = self._example(".")
        comma = self._example(",")
        if point and comma:
            raise DataError(
                f"The amounts mix conventions: {point!r} has a decimal point, and {comma!r} a "
                "decimal comma.",
                say("Correct the odd one: {decimal} will show where it is."),
            )
        if point:
            return "."
        return "," if comma else None

    def _likely_mark(self, written: str, sep: str | None) -> str | None:
        """Tell the decimal mark where the only mark `written` always has three digits after it."""
        marks_thousands = self._sizes_suggest_thousands()
        if sep == "," and (written == "," or not marks_thousands):
            return "."
        if sep != "," and marks_thousands:
            return "," if written == "." else "."
        if any(sign in outline for outline in self._outlines for sign in _POINT_CURRENCIES):
            return "."
        return None

    def _sizes_suggest_thousands(self) -> bool:
        """Tell whether amounts such as 950 stand beside ones such as 1,038.

        Three decimals would have been written on both, or on neither.
        """
        undecided = self._where(lambda shape: shape.marks == _EITHER_MARK) & ~self._stored
        cores = [re.sub(r"[^\d.,]", "", text) for text in set(self._texts[undecided])]
        unmarked = [int(core) for core in cores if core.isdigit()]
        marked = [int("0" + re.sub(r"\D", "", core)) for core in cores if not core.isdigit()]
        return min(marked) / _LIKE_SIZE < max(unmarked, default=0) < 1000

    def values(self, mark: str, name_cell: Callable[[int], str]) -> Array:
        """Read the cells as floats with a decimal `mark`, with NaN for the empty ones.

        For a refusal, `name_cell` says where a cell stands, from its place in the flat array.
        """
        self._refuse_non_numbers(mark, name_cell)
        digits = self._digits(mark)
        signs = np.array([np.nan if shape.empty else shape.sign for shape in self._shapes])
        values = np.fromiter(map(float, digits), float, len(digits)) * signs[self._codes]
        values[self._stored] = self._cells[self._stored]
        return values.reshape(self._array_shape) + 0.0  # adding zero turns -0.0 into 0.0

    def _refuse_non_numbers(self, mark: str, name_cell: Callable[[int], str]) -> None:
        """Refuse the first cell that is neither empty nor a number with this decimal mark."""
        unreadable = self._where(lambda shape: not shape.empty and mark not in shape.marks)
        if not unreadable.any():
            return
        k = int(np.argmax(unreadable))
        text = str(self._cells[k])[:_CELL_LENGTH_SHOWN]
        fits_other_mark = self._shapes[self._codes[k]].marks
        cause = say(" with {decimal!r}", decimal=mark) if fits_other_mark else ""
        raise DataError(
            say("{} holds {!r}, which is not a number{}.", name_cell(k), text, cause),
            "Correct it, or leave it empty if it is unknown.",
        )

    def _digits(self, mark: str) -> list[bytes]:
        """Reduce each cell to what `float` can read, without its sign. An empty one gives 0."""
        # One pass over the joined text keeps only the digits and the mark, after a leading 0.
        unwanted = bytes(set(range(1, 256)) - set(f"0123456789{mark}".encode()))
        padded = b"0" + self._joined.encode(errors="replace").replace(b"\0", b"\0" + b"0")
        digits = padded.translate(_COMMA_TO_POINT, unwanted).split(b"\0")[: len(self._cells)]

        # That pass misreads an exponent, and a mark outside the digits such as that of "Fr.".
        to_plain = str.maketrans({**dict.fromkeys(".,'’ "), mark: "."})
        for code, (shape, outline) in enumerate(zip(self._shapes, self._outlines, strict=True)):
            core = outline[shape.core]
            if "e" in core or outline.count(mark) > core.count(mark):
                for k in np.flatnonzero(self._codes == code).tolist():
                    digits[k] = (self._texts[k][shape.core].translate(to_plain) or "0").encode()
        return digits


def _normalized(text: str) -> str:
    """Put text in lower case, with plain digits and spaces in place of their wide forms."""
    if not unicodedata.is_normalized("NFKC", text):
        text = unicodedata.normalize("NFKC", _FOOTNOTE_MARKS.sub("?", text))
    return text.lower()


def _comma_doubt(example: str) -> str:
    """Warn that a comma is taken to mark thousands without proof."""
    return reading_doubt(
        f"The comma in amounts such as {example} is read as marking thousands, but nothing in the "
        "file proves that.",
        say("Pass {} to confirm it, or {}.", _DECIMAL_POINT, _DECIMAL_COMMA),
    )


def _unsettled_mark(example: str | None) -> DataError:
    """Make the refusal of amounts that could as well be read with either decimal mark."""
    return DataError(
        f"An amount such as {example} could hold thousands or three decimals, and nothing in the "
        "file settles it.",
        say("Pass {} or {}.", _DECIMAL_POINT, _DECIMAL_COMMA),
    )
