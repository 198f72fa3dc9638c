"""The classes of the errors and the warnings."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from glmreserve.notes import Note, about, sentences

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

    def __init__(self, *message: Any) -> None:
        # Sentences that are given one by one keep their advice, which an f-string would lose.
        if len(message) > 1 and all(isinstance(text, str) for text in message):
            message = (sentences(*message),)
        super().__init__(*message)

    @property
    def _note(self) -> Note:
        """The message, with the keywords that it advises as values."""
        if len(self.args) == 1 and isinstance(self.args[0], Note):
            return self.args[0]
        return Note(self)

    def _about(self, subject: str) -> "ReservingError":
        """Make the same refusal, after the name of what it concerns."""
        kind = ModelError if isinstance(self, ModelError) else type(self)
        return kind(about(subject, self._note))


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


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Put the name of what it concerns before any refusal."""
    try:
        yield
    except ReservingError as error:
        raise error._about(subject) from None
