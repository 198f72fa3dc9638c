"""Notes that are also warnings: making them, issuing them, and keeping them quiet."""

import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from glmreserve.errors import (
    AssumptionWarning,
    ConvergenceWarning,
    DataWarning,
    ExtrapolationWarning,
    ReservingWarning,
)
from glmreserve.notes import Note, Topic, as_note, is_warning, sentences

# The gravest comes first. A filter that hides one of them must not hide those before it.
_BY_GRAVITY = (DataWarning, ConvergenceWarning, ExtrapolationWarning, AssumptionWarning)


def warning(category: type[Warning] | None, *texts: str) -> Note:
    """Join sentences into a warning of a category, or with None into a plain remark."""
    note = sentences(*texts)
    note.category = category
    return note


def data_warning(*texts: str) -> Note:
    """Warn that the data are odd or too few, or that some of them were left out."""
    return warning(DataWarning, *texts)


def assumption_warning(*texts: str) -> Note:
    """Warn that a figure rests on an assumption or an option that may not be meant."""
    return warning(AssumptionWarning, *texts)


def extrapolation_warning(*texts: str) -> Note:
    """Warn that a forecast reaches well past what the data show."""
    return warning(ExtrapolationWarning, *texts)


def convergence_warning(*texts: str) -> Note:
    """Warn that a search or a simulation didn't settle, or ended on a bound."""
    return warning(ConvergenceWarning, *texts)


def reading_doubt(*texts: str) -> Note:
    """Warn of how the data were read. Such a warning is shown before any figure."""
    note = data_warning(*texts)
    note._topic = Topic.READING
    return note


def note_of(given: Warning) -> Note:
    """Turn a warning from a user's own method into the note that is issued in its place."""
    category = next((x for x in _BY_GRAVITY if isinstance(given, x)), AssumptionWarning)
    return warning(category, str(given))


def gravest(notes: Iterable[str]) -> type[ReservingWarning]:
    """Choose the category of one warning that stands for several notes."""
    categories = {as_note(note).category for note in notes}
    return next((x for x in _BY_GRAVITY if x in categories), AssumptionWarning)


# Unlike the warnings filter, a context variable is safe to set in threads.
_QUIET = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Record warnings in results without issuing them, for work that reports them itself."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def is_quiet() -> bool:
    """Tell whether warnings are only being recorded."""
    return _QUIET.get()


_FILTERS = threading.RLock()


@contextmanager
def ignoring(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Silence a library. The filters are shared, so one thread at a time may change them."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and how far up the stack it is."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in (
        "glmreserve",
        "contextlib",
        "functools",
    ):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def issue(notes: Iterable[str]) -> None:
    """Issue each warning among `notes` once, pointing at the user's own line."""
    if is_quiet():
        return
    # Remarks are dropped first, or a warning that reads the same would pass for a repeat.
    for note in dict.fromkeys(filter(is_warning, notes)):
        if isinstance(note, Note) and not note._issued:
            warnings.warn(str(note), note.category, stacklevel=caller()[1])
