"""The ways in which people write an amount: signs, currencies, thousands and decimals.

Amounts are judged by their outline, which is their text in lower case with 9 for each digit, and
0 for a zero that stands alone before three decimals. A million amounts have few outlines.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache

_DASHES = ("-", "--", "–", "—", "−", "―", "ー")
_WORDS_FOR_EMPTY = {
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
# A dash may stand for no cents, as in "800,-".
_DASH_FOR_CENTS = re.compile(r"(?<=[90][.,])[-–—]+")
# The core of an amount is its digits, with the marks among them and any exponent.
_CORE = re.compile(r"[.,]?[90](?:[90.,'’ ]*9)?[.,]?(?:e[-+]?9+)?")
_MINUS = "[-−–△▲]"
# These are the signs that may stand round the core, which is written as #.
_SIGNS = re.compile(rf"(?P<positive>\+?#)|{_MINUS}#|#{_MINUS}|\(#\)")
# Longer text is no amount.
_LONGEST_AMOUNT = 60
# The cache has room for the outlines of any usual file, and a file of prose can't swell it.
_CACHED_OUTLINES = 4096

# This finds the zero of 0,123, which can't be a count of thousands. It is written as
# byte 1 for a moment, so that it isn't turned to 9 with the other digits.
_LONE_ZERO = re.compile(r"0(?=[.,]\d{3})(?<![\d.,'’]0)(?<!\d 0)")
_TO_OUTLINE = bytes.maketrans(b"012345678\1", b"9999999990")


def _core_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Compile the pattern of a core that has this decimal mark. Indian groups of two may occur."""
    grouped = rf"9{{1,3}}(?P<mark>[{thousands}'’ ])(?:9{{2,3}}(?P=mark))*999"
    return re.compile(rf"(?:[90]*|{grouped})(?:[{decimal}]9*)?(?:e[-+]?9+)?")


_CORE_BY_DECIMAL_MARK = {".": _core_pattern(".", ","), ",": _core_pattern(",", ".")}


@dataclass(frozen=True)
class Shape:
    """How to read every text that has one outline."""

    marks: str = ""  #: the decimal marks that it can be read with, or none if it is no number
    core: slice = field(default_factory=lambda: slice(0))  #: where in the text the digits stand
    sign: float = 1.0
    empty: bool = False  #: whether it says that the cell holds nothing


def outlines_of(joined: str) -> list[bytes]:
    """Return the outline, in UTF-8, of each of some lower-case texts that are joined by NUL."""
    marked = _LONE_ZERO.sub("\1", joined.replace("\1", "?"))
    return marked.encode(errors="replace").translate(_TO_OUTLINE).split(b"\0")


@lru_cache(maxsize=_CACHED_OUTLINES)
def shape_of(outline: str) -> Shape:
    """Work out whether the texts with an outline are amounts, and how they are to be read."""
    bare = _blanked(_CURRENCY, outline)
    if outline.strip() in _WORDS_FOR_EMPTY or bare.strip() in _DASHES:
        return Shape(empty=True)
    bare = _blanked(_DASH_FOR_CENTS, bare)
    core = _CORE.search(bare)
    if core is None or len(outline) > _LONGEST_AMOUNT:
        return Shape()
    surroundings = f"{bare[: core.start()]}#{bare[core.end() :]}".replace(" ", "")
    signs = _SIGNS.fullmatch(surroundings)
    if signs is None:
        return Shape()
    sign = 1.0 if signs["positive"] else -1.0
    return Shape(_decimal_marks(core[0]), slice(*core.span()), sign)


def _blanked(pattern: re.Pattern[str], text: str) -> str:
    """Overwrite each match with spaces, so that the rest of the text keeps its place."""
    return pattern.sub(lambda match: " " * len(match[0]), text)


def _decimal_marks(core: str) -> str:
    """Return the decimal marks with which the core of an outline is a well-formed number."""
    marks = "".join(mark for mark, form in _CORE_BY_DECIMAL_MARK.items() if form.fullmatch(core))
    if "e" in core and len(marks) == 2:  # no thousands are marked before an exponent
        return "".join(mark for mark in marks if mark in core) or marks
    return marks
