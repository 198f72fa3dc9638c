"""The refusals and the warnings of single segments, as notes that keep their advice."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from glmreserve.errors import DataWarning
from glmreserve.notes import Note, changed, say
from glmreserve.warn import warning


def notes_by_segment(index: pd.Index, texts: Iterable[str]) -> dict[Any, Note]:
    """Give the note of each row of a table that has one, marked with its segment."""
    rows = zip(index.tolist(), texts, strict=True)
    return {name: changed(text, segment=name) for name, text in rows if text}


def overview(
    count: int,
    errors: dict[Any, Note],
    warnings: dict[Any, Note],
    category: type[Warning] = DataWarning,
) -> list[str]:
    """Give one warning for those of `count` segments that failed, and one for those that warned.

    Each quotes the first such segment. The second is of the given `category`.
    """
    notes: list[str] = []
    if errors:
        opening = f"{len(errors):,} of {count:,} segments failed: see the column 'error'."
        notes.append(warning(DataWarning, opening, _first(errors)))
    if warnings:
        opening = (
            f"{len(warnings):,} of {count:,} segments gave warnings: see the column 'warnings'."
        )
        notes.append(warning(category, opening, _first(warnings)))
    return notes


def _first(notes: dict[Any, Note]) -> Note:
    name, note = next(iter(notes.items()))
    return say("For {}: {}", name, note)
