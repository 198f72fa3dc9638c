"""Errors and warnings, and the checks on arguments that raise them."""

import math
import sys
import threading
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from types import FrameType
from typing import Any, ClassVar

from glmreserve._text import listed

__all__ = [
    "AssumptionWarning",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "ExtrapolationWarning",
    "ModelError",
    "ReservingError",
    "ReservingWarning",
]


class ReservingError(ValueError):
    """Base class of every refusal. The message names the cause and the cure."""

    def _about(self, subject: str) -> "ReservingError":
        kind = ModelError if isinstance(self, ModelError) else type(self)
        return kind(about(subject, str(self)))


class DataError(ReservingError):
    """The data can't be read as a triangle, or lack something that the method needs."""


class ModelError(ReservingError):
    """The model or its options can't give a sound figure on these data."""


class ReservingWarning(UserWarning):
    """A figure was given, but read this before you rely on it.

    The same text is kept in ``fit.warnings``, with its class as ``category``. To silence one kind,
    use ``warnings.simplefilter("ignore", glmreserve.ExtrapolationWarning)``.
    """


class DataWarning(ReservingWarning):
    """The data are odd, too few or perhaps misread, or some of them were left out."""


class AssumptionWarning(ReservingWarning):
    """The figure rests on an assumption or an option that may not be what you meant."""


class ExtrapolationWarning(ReservingWarning):
    """The forecast reaches well past what the data show."""


class ConvergenceWarning(ReservingWarning):
    """A search or a simulation didn't settle, or ended on a bound."""


class Caution(str):
    """A note that is also issued as a warning. Only an older file's is of no narrower kind."""

    category: ClassVar[type[ReservingWarning]] = ReservingWarning
    issued = False  #: whether it is another fit's, and was issued when that was made


class DataCaution(Caution):
    """Issued as a `DataWarning`."""

    category = DataWarning


class AssumptionCaution(Caution):
    """Issued as an `AssumptionWarning`."""

    category = AssumptionWarning


class ExtrapolationCaution(Caution):
    """Issued as an `ExtrapolationWarning`."""

    category = ExtrapolationWarning


class ConvergenceCaution(Caution):
    """Issued as a `ConvergenceWarning`."""

    category = ConvergenceWarning


class Doubt(DataCaution):
    """A warning on how the data were read, which is shown before any figure."""


class Restatement(str):
    """The note that past amounts are restated, which stays with them wherever they go."""


def about(subject: str, note: str, *, issued: bool = False) -> str:
    """A note of the same kind, after the name of what it concerns."""
    named = type(note)(f"{subject}: {note}")
    if isinstance(note, Caution):
        vars(named).update(vars(note), issued=issued or note.issued)
    return named


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Put the name of what it concerns before any refusal."""
    try:
        yield
    except ReservingError as error:
        raise error._about(subject) from None


def caution_of(warning: Warning) -> Caution:
    """The note that is issued as a warning of this kind."""
    kinds = (DataCaution, ExtrapolationCaution, ConvergenceCaution)
    return next((x for x in kinds if isinstance(warning, x.category)), AssumptionCaution)(warning)


def gravest(notes: Iterable[str]) -> type[Caution]:
    """The kind of a warning that stands for several, so that no filter hides a graver one."""
    kinds = set(map(type, notes))
    order = (DataCaution, ConvergenceCaution, ExtrapolationCaution)
    return next((x for x in order if any(issubclass(k, x) for k in kinds)), AssumptionCaution)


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
    """Warn once of each caution among `notes`, pointing at the user's own line."""
    if _QUIET.get():
        return
    for note in dict.fromkeys(notes):
        if isinstance(note, Caution) and not note.issued:
            warnings.warn(str(note), note.category, stacklevel=caller()[1])


def check_choice(
    name: str, value: object, choices: Collection[object], error: type[ReservingError] = ModelError
) -> None:
    """Refuse a value that isn't one of `choices`."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        options = listed(map(repr, choices), 20, last="or")
        raise error(f"{name}={value!r} is not known. Use {options}.")


def check_count(name: str, value: Any, least: int = 0) -> None:
    """Refuse a value that isn't a whole number of at least `least`."""
    whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    if not whole or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> None:
    """Refuse a value that isn't a finite number from `low` to `high` (between, if `strict`)."""
    x = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if math.isfinite(x) and (low < x < high if strict else low <= x <= high):
        return
    limits = [
        f"{word} {limit:g}"
        for word, limit in (
            ("above" if strict else "of at least", low),
            ("below" if strict else "at most", high),
        )
        if math.isfinite(limit)
    ]
    raise ModelError(
        f"{name} must be a number {' and '.join(limits)}".strip() + f", not {value!r}."
    )


def check_bounds(name: str, value: object, least: float, most: float) -> None:
    """Refuse anything but a pair of numbers in order, from `least` to `most`."""
    if isinstance(value, str) or not isinstance(value, Collection) or len(value) != 2:
        raise ModelError(f"{name} must be a pair of numbers, the lower first, not {value!r}.")
    low, high = value
    check_number(f"The lower of {name}", low, least, most)
    check_number(f"The upper of {name}", high, low, most)
