"""Notes as they stand in a file: a list of the kind, the text, and any other values."""

from collections.abc import Iterable
from typing import Any

from glmreserve import errors
from glmreserve.notes import (
    Call,
    Note,
    Option,
    Piece,
    PythonOnly,
    Topic,
    as_note,
    changed,
    pieces_of,
)
from glmreserve.warn import assumption_warning

# Each kind's category and topic.
_KINDS: dict[str, tuple[type[Warning] | None, Topic | None]] = {
    "note": (None, None),
    "recalled": (errors.ReservingWarning, None),  # in version 1 only
    "warning": (errors.ReservingWarning, None),
    "data": (errors.DataWarning, None),
    "assumption": (errors.AssumptionWarning, None),
    "extrapolation": (errors.ExtrapolationWarning, None),
    "convergence": (errors.ConvergenceWarning, None),
    "doubt": (errors.DataWarning, Topic.READING),
    "part earned": (errors.AssumptionWarning, Topic.EARNING),
    "earned": (None, Topic.EARNING),
    "restated": (None, Topic.RESTATEMENT),
    "edited": (errors.DataWarning, Topic.EDITING),
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
_EDITED = "has been edited or damaged since it was saved. Check its figures."


def edited_warning(file_name: str) -> Note:
    """Warn that a file isn't as it was saved."""
    return _note_of("edited", f"{file_name} {_EDITED}")


def _piece_record(piece: Piece) -> str | dict[str, Any]:
    if isinstance(piece, Option):
        is_plain = isinstance(piece.value, str | bool | int | float | list)
        value = piece.value if is_plain else None
        return {"option": piece.name, "value": value, "shown": piece.value_text}
    if isinstance(piece, Call):
        return {"call": piece.text}
    if isinstance(piece, PythonOnly):
        return {"python": piece.text}
    return str(piece)


def _piece_of(record: str | dict[str, Any]) -> Piece:
    if isinstance(record, str):
        return record
    if "option" in record:
        return Option(record["option"], record["value"], record["shown"])
    return Call(record["call"]) if "call" in record else PythonOnly(record["python"])


def _values(note: Note) -> dict[str, Any]:
    """Give what a note holds beside its kind and its text."""
    values: dict[str, Any] = {}
    if not all(isinstance(piece, str) for piece in pieces_of(note)):
        values["pieces"] = [_piece_record(piece) for piece in pieces_of(note)]
    if note.segment is not None:
        values["segment"] = note.segment
    if note.cells:
        values["cells"] = [list(cell) for cell in note.cells]
    if note._general is not None:
        values["general"] = str(note._general)
    return values


def notes_record(notes: Iterable[str]) -> list[list[Any]]:
    """Give the record of each note."""
    records = []
    for note in map(as_note, notes):
        record: list[Any] = [_NAMES[note.category, note._topic], str(note)]
        if values := _values(note):
            record.append(values)
        records.append(record)
    return records


def _note_of(kind: str, text: str, values: str | dict[str, Any] | None = None) -> Note:
    if isinstance(values, str):  # formats 1 and 2 hold only the general wording
        values = {"general": values}
    values = values or {}
    if kind == "data" and text.endswith(_EDITED):  # formats 1 and 2 have no kind for it
        kind = "edited"
    category, topic = _KINDS[kind]
    note = changed(text, category=category, _topic=topic, segment=values.get("segment"))
    note.cells = tuple((origin, dev) for origin, dev in values.get("cells", ()))
    if "pieces" in values:
        note._pieces = tuple(map(_piece_of, values["pieces"]))
    if "general" in values:
        note._general = assumption_warning(values["general"])
    return note


def notes_of(records: list[list[Any]]) -> tuple[Note, ...]:
    """Give the note of each record."""
    return tuple(_note_of(*record) for record in records)
