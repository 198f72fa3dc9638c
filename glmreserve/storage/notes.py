"""Notes as they stand in a file: a list of the kind, the text, and any general wording."""

from collections.abc import Iterable
from typing import Any

from glmreserve import errors
from glmreserve.notes import Note, Topic, as_note, changed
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
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


def notes_record(notes: Iterable[str]) -> list[list[Any]]:
    """Give the record of each note."""
    records = []
    for note in map(as_note, notes):
        record: list[Any] = [_NAMES[note.category, note._topic], str(note)]
        if note._general is not None:
            record.append(str(note._general))
        records.append(record)
    return records


def notes_of(records: list[list[Any]]) -> tuple[Note, ...]:
    """Give the note of each record."""
    notes = []
    for kind, text, *rest in records:
        category, topic = _KINDS[kind]
        note = changed(text, category=category, _topic=topic)
        if rest:
            note._general = assumption_warning(rest[0])
        notes.append(note)
    return tuple(notes)
