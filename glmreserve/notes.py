"""Remarks, warnings and refusals as text that also knows what it is about and what it advises."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from enum import Enum
from itertools import count
from string import Formatter
from typing import Any, TypeAlias

from glmreserve._text import label

_FORMATTER = Formatter()


@dataclass(frozen=True)
class Option:
    """A keyword that a message names, with the value that it advises if there is one."""

    name: str
    value: Any = None
    shown: str | None = None  #: how to write the value, if not in the usual way

    @property
    def value_text(self) -> str:
        """The value as the user would type it, or nothing where only the keyword is named."""
        if self.shown is not None:
            return self.shown
        if self.value is None:
            return ""
        if isinstance(self.value, str):
            return f'"{self.value}"'
        if type(self.value).__module__ == "numpy":  # whose repr reads np.float64(1.05)
            return str(self.value)
        return repr(self.value)

    def __str__(self) -> str:
        return f"{self.name}={self.value_text}"


@dataclass(frozen=True)
class Call:
    """A function that a message names, and for which the command has words of its own."""

    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class PythonOnly:
    """A sentence of advice that the user of the command can't follow, and so isn't shown."""

    text: str

    def __str__(self) -> str:
        return self.text


Piece: TypeAlias = str | Option | Call | PythonOnly


class Topic(Enum):
    """The few matters on which the package treats notes in a way of their own."""

    READING = "reading"  #: how the data were read, which is shown before any figure
    RESTATEMENT = "restatement"  #: past amounts are restated, which stays with them
    EARNING = "earning"  #: an origin isn't over, which each result says with its own figures
    EDITING = "editing"  #: a saved file was changed by hand, which stays with all made of it


class Note(str):
    """A remark or a warning. To the user it is a string.

    Notes are equal when their texts are. Wherever a list of notes is taken, plain text may stand
    for a remark that has no subject and gives no advice.

    Attributes
    ----------
    category : type or None
        The class of the warning, and None for a remark that isn't issued as one.
    segment : label or None
        The segment of a book that it concerns.
    cells : tuple
        The origin and the development of each cell that it names, in the user's labels.
    """

    category: type[Warning] | None = None
    segment: Hashable = None
    cells: tuple[tuple[Hashable, Hashable], ...] = ()
    _topic: Topic | None = None
    _pieces: tuple[Piece, ...] | None = None  # None where it is only text
    _issued: bool = False  # whether it was issued already, when another fit was made
    _general: "Note | None" = None  # the same without its figures, to stand for several fits

    @property
    def advice(self) -> dict[str, Any]:
        """The keywords that it names, each with the value that it advises, or with None."""
        return {piece.name: piece.value for piece in pieces_of(self) if isinstance(piece, Option)}


def pieces_of(text: str) -> tuple[Piece, ...]:
    """Split a note into its plain text and the keywords and calls that it names."""
    if isinstance(text, Note) and text._pieces is not None:
        return text._pieces
    return (str(text),)


def as_note(text: str) -> Note:
    """Make a remark of plain text. A note stays as it is."""
    return text if isinstance(text, Note) else Note(text)


def from_pieces(pieces: Iterable[Piece]) -> Note:
    """Put a remark together from text, keywords and calls, with nothing between them."""
    kept = tuple(pieces)
    note = Note("".join(map(str, kept)))
    if set(map(type, kept)) != {str}:  # a portfolio holds many notes, most of them plain text
        note._pieces = kept
    return note


def _with_cells(note: Note, cells: list[tuple[Hashable, Hashable]]) -> Note:
    if cells:
        note.cells = tuple(dict.fromkeys(cells))
    return note


def changed(note: str, **values: Any) -> Note:
    """Copy a note, and give some of its attributes other values."""
    copy = Note(note)
    if isinstance(note, Note):
        vars(copy).update(vars(note))
    vars(copy).update(values)
    return copy


def sentences(*texts: str, separator: str = " ") -> Note:
    """Join texts into one remark that keeps their advice and their cells. Empty ones are skipped.

    An f-string would keep only the letters of a note, so join notes with this or with `say`.
    """
    pieces: list[Piece] = []
    cells: list[tuple[Hashable, Hashable]] = []
    for text in filter(None, texts):
        if pieces:
            pieces.append(separator)
        if isinstance(text, Note):
            pieces += pieces_of(text)
            cells += text.cells
        else:
            pieces.append(text)
    return _with_cells(from_pieces(pieces), cells)


def say(template: str, /, *values: Any, **options: Any) -> Note:
    """Write text that keeps as values the keywords that it advises and the cells that it names.

    A named field is a keyword: ``{tail}`` reads ``tail=``, and with ``tail=1.05`` among the
    `options` it reads ``tail=1.05``. The command shows its own flag in that place. Numbered and
    empty fields take the `values`, as in `str.format`. These may be notes, such as those of
    `Grid.name_cells`, or an `Option` or a `Call`. The template must be a literal, since the
    user's labels can hold braces.
    """
    pieces: list[Piece] = []
    cells: list[tuple[Hashable, Hashable]] = []
    unnumbered = count()
    for text, field, form, conversion in _FORMATTER.parse(template):
        pieces.append(text)
        if field is None:
            continue
        if field.isidentifier():
            pieces.append(_option(field, options.get(field), form, conversion))
            continue
        value = values[int(field) if field else next(unnumbered)]
        if isinstance(value, Option | Call):
            pieces.append(value)
        elif isinstance(value, Note) and not (conversion or form):
            pieces += pieces_of(value)
        else:
            pieces.append(format(_FORMATTER.convert_field(value, conversion), form or ""))
        if isinstance(value, Note):
            cells += value.cells
    return _with_cells(from_pieces(pieces), cells)


def _option(name: str, value: Any, form: str | None, conversion: str | None) -> Option:
    if conversion == "r":
        return Option(name, value, repr(value))
    if form:
        return Option(name, value, format(value, form))
    return Option(name, value)


def in_python(text: str) -> Note:
    """Write a sentence of advice that only Python can follow. It begins "In Python, "."""
    return from_pieces([PythonOnly(f"In Python, {text}")])


def respelled(note: str, spell: Callable[[Option | Call], str]) -> Note:
    """Write a note for the command, with each keyword and call as `spell` gives it."""
    pieces = pieces_of(note)
    text = ""
    for piece in pieces:
        if isinstance(piece, PythonOnly):
            text = text.removesuffix(" ")
        elif isinstance(piece, str):
            text += piece
        else:
            text += spell(piece)
    if pieces and isinstance(pieces[0], PythonOnly):  # the space to drop came after it
        text = text.removeprefix(" ")
    return _with_text_of(note, Note(text))


def _with_text_of(note: str, other: Note) -> Note:
    """Give a note another wording, and keep its category and its subject."""
    copy = changed(other, **vars(as_note(note)))
    copy._pieces = other._pieces
    return copy


def about(subject: object, note: str, *, issued: bool = False) -> Note:
    """Put the name of what a note concerns before it. With `issued`, it isn't issued again."""
    named = _with_text_of(note, from_pieces([f"{subject}: ", *pieces_of(note)]))
    named._issued = named._issued or issued
    return named


def segment_name(name: Hashable) -> str:
    """Write the name of a segment as text, with its levels joined."""
    return ", ".join(map(label, name)) if isinstance(name, tuple) else label(name)


def about_segment(name: Hashable, note: str, *, issued: bool = False) -> Note:
    """Make a segment's note one of its book, which records whose it is."""
    named = about(segment_name(name), note, issued=issued)
    named.segment = name
    return named


def is_warning(note: str) -> bool:
    """Tell whether a note is also issued as a warning."""
    return isinstance(note, Note) and note.category is not None


def is_on(topic: Topic, note: str) -> bool:
    """Tell whether a note is on a topic."""
    return isinstance(note, Note) and note._topic is topic


def is_doubt(note: str) -> bool:
    """Tell whether a note warns of how the data were read."""
    return is_on(Topic.READING, note)
