"""Warnings of a likely misreading, which only the assembled triangle shows."""

import re
from dataclasses import dataclass

import numpy as np

from glmreserve._types import Array
from glmreserve.notes import Option, say
from glmreserve.triangle.building.valuations import closing_months
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.time.periods import parse_periods
from glmreserve.warn import reading_doubt

ASK_IF_CUMULATIVE = say(
    "Pass {}, or {} to confirm.", Option("cumulative", False), Option("cumulative", True)
)
ASK_IF_TRANSPOSED = say(
    "Pass {}, or {} if the rows are origins.", Option("transpose", True), Option("transpose", False)
)

# Fewer amounts than these, in a row and in all, say nothing of how the rows run.
_FEWEST_IN_ROW = 3
_FEWEST_AMOUNTS = 7
# Cumulatives seldom fall, so a table is doubted if it falls along its rows and not down.
_SELDOM_FALLS = 0.05
_SOMETIMES_FALLS = 0.2
# Increments often fall, and end far below their peak. Cumulatives end near it.
_OFTEN_FALLS = 0.35
_ENDS_LOW = 0.6
_ENDS_HIGH = 0.85
# Cumulatives hardly ever drop below this share in a step, while noisy increments often do.
_STEEP_FALL = 0.9
_LEAST_STEEP_SHARE = 0.25
# No recovery divides a cumulative by this much, but a misread thousands mark does.
_COLLAPSE = 50
# A short triangle may be mostly empty. With more origins, that points to a mistyped year.
_MANY_ORIGINS = 20

# This matches "as at" in English, German, French and Spanish, and enough text to be a date.
_AS_AT = re.compile(r"(?i)\b(?:as (?:at|of)|at|per|zum|stand|au|al)\b:? +(.{6,})")
# The longest dates are like "30 September 2024".
_MOST_WORDS_IN_DATE = 3


@dataclass(frozen=True)
class _Course:
    """How the amounts run along the rows of a table."""

    falling: float  #: the share of the moves that are falls
    ending: float  #: the median of each row's last amount over its largest


def doubts(grid: Grid, cumulative: bool, stated: set[str]) -> list[str]:
    """Warn of amounts that look misread. `stated` are the options that the user has settled."""
    if cumulative:
        notes = _cumulative_doubts(grid, stated) or _collapse_doubts(grid)
    else:
        notes = _incremental_doubts(grid)
    return notes + _gap_doubts(grid)


def _cumulative_doubts(grid: Grid, stated: set[str]) -> list[str]:
    """Warn where amounts that were read as cumulative look transposed or incremental."""
    along = _course(grid.cumulative)
    notes: list[str] = []
    # Origins that are dated can't be mistaken for ages.
    may_be_transposed = grid.timeline.start is None and "transpose" not in stated
    if may_be_transposed and _grows_only_down(along, _course(grid.cumulative.T)):
        text = (
            "The amounts grow down the columns and not along the rows, so the table looks "
            "transposed."
        )
        notes.append(reading_doubt(text, ASK_IF_TRANSPOSED))
    if "cumulative" in stated:
        return notes
    if along and along.falling > _OFTEN_FALLS and along.ending < _ENDS_LOW:
        text = (
            "The amounts fall along the rows, so they look incremental, but they were read as "
            "cumulative."
        )
        notes.append(reading_doubt(text, ASK_IF_CUMULATIVE))
    if not notes and _often_fall_steeply(grid.cumulative):
        text = (
            "Are the amounts cumulative, or increments? They often fall far along the rows, and "
            "were read as cumulative."
        )
        notes.append(reading_doubt(text, ASK_IF_CUMULATIVE))
    return notes


def _incremental_doubts(grid: Grid) -> list[str]:
    """Warn where amounts that were read as increments look cumulative."""
    along = _course(grid.incremental)
    if along and along.ending > _ENDS_HIGH and not _often_fall_steeply(grid.incremental):
        text = (
            "The amounts don't die down along the rows, so they look cumulative, but they were "
            "read as increments."
        )
        advice = say("If they are cumulative, pass {cumulative}.", cumulative=True)
        return [reading_doubt(text, advice)]
    return []


def _collapse_doubts(grid: Grid) -> list[str]:
    """Warn where a cumulative drops to almost nothing."""
    before = grid.cumulative[:, :-1]
    after = grid.cumulative[:, 1:]
    collapses = (before > 0) & (np.abs(after) < before / _COLLAPSE)
    if not collapses.any():
        return []
    text = say("The cumulative all but vanishes after {}.", grid.name_cells(collapses))
    advice = say("Check for zeros that stand for the future, and the decimal mark ({decimal}).")
    return [reading_doubt(text, advice)]


def _gap_doubts(grid: Grid) -> list[str]:
    """Warn of empty cells that should be known by now, since they may have been meant as zero."""
    at_row_ends = grid.future & (grid.time <= grid.now)
    within_rows = ~grid.observed & ~grid.future & ~grid.absent[:, None]
    gaps = at_row_ends | within_rows
    if grid.uneven:  # nothing is expected between the valuations
        gaps &= np.isin(grid.time, grid.valued)
    if not gaps.any():
        return []
    text = say("No amount stands in {}, on or before the latest diagonal.", grid.name_cells(gaps))
    advice = "That is read as unknown, and not as zero: write 0 where zero is meant."
    return [reading_doubt(text, advice)]


def _course(amounts: Array) -> _Course | None:
    """Measure how the amounts run along the rows, or return None if they are too few to tell."""
    rows = [row[np.isfinite(row)] for row in amounts]
    rows = [row for row in rows if len(row) >= _FEWEST_IN_ROW and row.max() > 0]
    if sum(map(len, rows)) < _FEWEST_AMOUNTS:
        return None
    steps = np.concatenate([np.diff(row) for row in rows])
    moves = max((steps != 0).sum(), 1)
    endings = [row[-1] / row.max() for row in rows]
    return _Course(falling=float((steps < 0).sum() / moves), ending=float(np.median(endings)))


def _grows_only_down(along: _Course | None, down: _Course | None) -> bool:
    """Tell whether amounts grow down the columns as cumulatives do, and not along the rows."""
    if along is None or down is None:
        return False
    return down.falling < _SELDOM_FALLS and along.falling > _SOMETIMES_FALLS


def _often_fall_steeply(amounts: Array) -> bool:
    """Tell whether positive amounts often fall steeply in a step, and in more than one row."""
    before = amounts[:, :-1]
    after = amounts[:, 1:]
    steps = (before > 0) & (after > 0)
    falls = steps & (after < _STEEP_FALL * before)
    return bool(falls.sum() >= _LEAST_STEEP_SHARE * steps.sum() and falls.any(axis=1).sum() > 1)


def title_doubts(title: str, grid: Grid) -> list[str]:
    """Warn where a title says "as at" another month than that of the latest diagonal."""
    date, months = _date_in_title(title)
    if not months or not grid.timeline.dated or grid.timeline.month(grid.now) in months:
        return []
    text = f"The title says {date}, but by its labels the latest diagonal is at {grid.valuation}."
    return [reading_doubt(text, say("Give {as_of} the date that the data run to."))]


def _date_in_title(title: str) -> tuple[str, set[int]]:
    """Find the date after a title's "as at", and the months that it may close, if there is one."""
    as_at = _AS_AT.search(title)
    if as_at is None:
        return "", set()
    words = as_at[1].split()
    for count in range(_MOST_WORDS_IN_DATE, 0, -1):
        date = " ".join(words[:count]).strip(".,;)")
        if not date:
            continue
        readings = [parse_periods([date], dayfirst) for dayfirst in (True, False)]
        # A year alone doesn't say in which month the data end.
        months = {int(closing_months(x)[0]) for x in readings if x and x.length != 12}
        if months:
            return date, months
    return "", set()


def payment_doubts(grid: Grid) -> list[str]:
    """Warn where most origins have no payment, as happens when one date is far too early."""
    origins = grid.shape[0]
    without_payment = ~np.nan_to_num(grid.incremental).any(axis=1)
    if origins <= _MANY_ORIGINS or without_payment.sum() <= origins / 2:
        return []
    text = f"Most origins since {grid.origins[0]} have no payment. Check the earliest dates."
    return [reading_doubt(text)]
