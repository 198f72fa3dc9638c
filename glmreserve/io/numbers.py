"""Amounts as people write them. The convention is decided from all of them together."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.warn import reading_doubt

DASHES = ("-", "--", "–", "—", "−", "―", "ー")
_EMPTY = {
    "",
    ".",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "#nv",
    "#n/d",
    "#n/v",
    "#hiányzik",
    "nan",
    "null",
    "none",
    "<na>",
    "xxx",
}
_CURRENCY = re.compile(
    r"(?:us|a|c|r|hk|nz)?\$|[€£¥₩₹₽₺\\円元]|"
    r"(?:usd|eur|gbp|chf|jpy|cny|rmb|huf|pln|czk|sek|nok|dkk|cad|aud|mxn|ft|zł|kč|kr|s?fr)\.?"
)
_MINUS = "[-−–△▲]"
_SIGNS = re.compile(rf"(?P<plain>\+?#)|{_MINUS}#|#{_MINUS}|\(#\)")
_CORE = re.compile(r"[.,]?[90](?:[90.,'’ ]*9)?[.,]?(?:e[-+]?9+)?")
_FORMS = {
    mark: re.compile(
        rf"(?:[90]*|9{{1,3}}(?P<g>[{other}'’ ])(?:9{{2,3}}(?P=g))*999)(?:[{mark}]9*)?(?:e[-+]?9+)?"
    )
    for mark, other in (".,", ",.")
}
_TO_POINT = bytes.maketrans(b",", b".")
_TO_NINES = bytes.maketrans(b"012345678\1", b"9999999990")


@dataclass(frozen=True)
class _Shape:
    """How to read every text that differs from another only in its digits."""

    marks: str = ""  #: the decimal marks that it can be read with; none if it is no number
    core: slice = field(default_factory=lambda: slice(0))
    sign: float = 1.0
    empty: bool = False


@lru_cache(maxsize=4096)
def _shape(text: str) -> _Shape:
    """`text` has 9 for each digit, but 0 for a leading zero."""
    bare = _CURRENCY.sub(lambda found: " " * len(found[0]), text)
    if text.strip() in _EMPTY or bare.strip() in DASHES:
        return _Shape(empty=True)
    bare = re.sub(r"(?<=[90][.,])[-–—]+", lambda found: " " * len(found[0]), bare)  # 800,- is 800
    core = _CORE.search(bare)
    if core is None or len(text) > 60:
        return _Shape()
    signs = _SIGNS.fullmatch(f"{bare[: core.start()]}#{bare[core.end() :]}".replace(" ", ""))
    if signs is None:
        return _Shape()
    marks = "".join(mark for mark, form in _FORMS.items() if form.fullmatch(core[0]))
    if "e" in core[0] and len(marks) == 2:  # no thousands are marked before an exponent
        marks = "".join(mark for mark in marks if mark in core[0]) or marks
    return _Shape(marks, slice(*core.span()), 1.0 if signs["plain"] else -1.0)


class Numbers:
    """Cells that should hold amounts. They are grouped by shape, so a million are quick."""

    def __init__(self, cells: Array) -> None:
        self._cells = flat = np.asarray(cells, dtype=object).ravel()
        self._form = np.shape(cells)
        self._typed = np.zeros(len(flat), dtype=bool)
        if pd.api.types.infer_dtype(flat, skipna=False) != "string":
            self._typed[:] = [not isinstance(x, str) for x in flat]
            flat = np.where(self._typed, "", flat)
        joined = "\0".join(flat.tolist())
        if not unicodedata.is_normalized("NFKC", joined):  # a footnote mark is no digit
            joined = unicodedata.normalize("NFKC", re.sub("[¹²³⁰-⁹₀-₉①-⑳]", "?", joined))
        joined = joined.lower().replace("\1", "?")
        self._joined = joined
        shapes = re.sub(r"0(?=[.,]\d{3})(?<![\d.,'’]0)(?<!\d 0)", "\1", joined)  # 0,123 isn't 123
        self._codes, found = pd.factorize(
            np.array(
                shapes.encode(errors="replace").translate(_TO_NINES).split(b"\0")[: len(flat)],
                dtype=object,
            )
        )
        self._outlines = [text.decode() for text in found]
        self._shapes = [_shape(text) for text in self._outlines]

    @cached_property
    def _texts(self) -> Array:
        return np.array(self._joined.split("\0")[: len(self._cells)], dtype=object)

    def _where(self, test: Callable[[_Shape], object]) -> Array:
        return np.array([bool(test(shape)) for shape in self._shapes], dtype=bool)[self._codes]

    @property
    def numeric(self) -> Array:
        """Cells that hold a number in some convention."""
        return (self._where(lambda shape: shape.marks) | self._typed).reshape(self._form)

    @property
    def empty(self) -> Array:
        """Cells that are blank, or say that they hold nothing."""
        return (self._where(lambda shape: shape.empty) & ~self._typed).reshape(self._form)

    def _example(self, marks: str, holding: str = "") -> str | None:
        for code, (shape, outline) in enumerate(zip(self._shapes, self._outlines, strict=True)):
            if shape.marks == marks and holding in outline[shape.core]:
                return str(self._cells[np.argmax(self._codes == code)]).strip()
        return None

    def _proven_mark(self) -> str | None:
        point, comma = self._example("."), self._example(",")
        if point and comma:
            raise DataError(
                f"The amounts mix conventions: {point!r} has a decimal point, and {comma!r} a "
                "decimal comma. Correct the odd one: decimal= will show where it is."
            )
        return "." if point else "," if comma else None

    def decimal_mark(self, sep: str | None, others: "Numbers", notes: list[str]) -> str:
        """The decimal mark that the amounts show, or else the `others` in the file."""
        if proven := self._proven_mark():
            return proven
        point, comma = self._example(".,", "."), self._example(".,", ",")
        if not point and not comma:
            return "."
        if bool(others._example(".")) != bool(others._example(",")):
            return "." if others._example(".") else ","
        whole = self._where(lambda shape: shape.marks == ".,") & ~self._typed
        bare = [re.sub(r"[^\d.,]", "", text) for text in set(self._texts[whole])]
        plain = max((int(text) for text in bare if text.isdigit()), default=0)
        marked = min(int("0" + re.sub(r"\D", "", text)) for text in bare if not text.isdigit())
        if not (point and comma):
            mark, other = (".", ",") if point else (",", ".")
            # 950 beside 1,038: three decimals would have been written on both, or on neither.
            grouped = marked / 100 < plain < 1000
            if sep == "," and (comma or not grouped):
                return "."
            if grouped and sep != ",":
                return other
            if any(sign in text for text in self._outlines for sign in "$£¥円元"):
                return "."
            if mark == "," and sep != ";":
                notes.append(
                    reading_doubt(
                        f"The comma in amounts such as {comma} is read as marking thousands, but "
                        'nothing in the file proves that. Pass decimal="." to confirm it, or '
                        'decimal=",".'
                    )
                )
                return "."
        raise DataError(
            f"An amount such as {point or comma} could hold thousands or three decimals, and "
            'nothing in the file settles it. Pass decimal="." or decimal=",".'
        )

    def values(self, mark: str, where: Callable[[int], str]) -> Array:
        """Floats, with NaN in the empty cells. ``where(k)`` names the place of flat cell k."""
        bad = self._where(lambda shape: not shape.empty and mark not in shape.marks)
        if bad.any():
            k = int(np.argmax(bad))
            cause = f" with decimal={mark!r}" if self._shapes[self._codes[k]].marks else ""
            raise DataError(
                f"{where(k)} holds {str(self._cells[k])[:40]!r}, which is not a number{cause}. "
                "Correct it, or leave it empty if it is unknown."
            )
        # In one pass over the text: keep the digits and the mark, after a 0 for empty cells.
        digits = self._joined.encode(errors="replace").replace(b"\0", b"\0" + b"0")
        digits = digits.translate(
            _TO_POINT, bytes(set(range(1, 256)) - set(f"0123456789{mark}".encode()))
        )
        parts = (b"0" + digits).split(b"\0")[: len(self._cells)]
        plain = str.maketrans({**dict.fromkeys(".,'’ "), mark: "."})
        for code, (shape, outline) in enumerate(zip(self._shapes, self._outlines, strict=True)):
            if "e" in outline[shape.core] or outline.count(mark) > outline[shape.core].count(mark):
                for k in np.flatnonzero(
                    self._codes == code
                ).tolist():  # an exponent, or a dot as in "Fr."
                    parts[k] = (self._texts[k][shape.core].translate(plain) or "0").encode()
        signs = np.array([np.nan if shape.empty else shape.sign for shape in self._shapes])
        values = np.fromiter(map(float, parts), float, len(parts)) * signs[self._codes]
        values[self._typed] = self._cells[self._typed]
        return values.reshape(self._form) + 0.0
