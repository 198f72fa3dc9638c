"""Valuations that lie further apart than the columns, so that no step between columns is known."""

import numpy as np

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.notes import Note, in_python, say
from glmreserve.triangle.cells import Cells
from glmreserve.triangle.time.periods import GRAINS
from glmreserve.warn import reading_doubt

_LONGEST_GAP = 13  # months: a year with a late close. No grain could cure a longer gap.


def uneven_note(cells: Cells) -> Note | None:
    """Say why the valuations give no steps from one column to the next, and how to cure that."""
    gaps = np.diff(cells.valued)
    if not _are_uneven(gaps, cells.dev_months):
        return None
    longest = int(gaps.max())
    usual = min((months for months in GRAINS if months >= longest), default=12)
    grain = GRAINS[usual]
    if usual > cells.origin_months:
        return reading_doubt(
            f"The origins are {cells.origin_months} months long and are valued up to {usual} "
            "months apart, so their ages don't line up.",
            say("Add them into longer origins with {grain}.", grain=grain),
            in_python(f'to_grain("{grain}") does the same.'),
        )
    by_method = in_python("to_grain() takes dev_grain= too.")
    if gaps[-1] < usual and (gaps[:-1] >= usual).all():
        time_before = cells.valued[-2]
        before = label(cells.timeline.date(time_before) or cells.timeline.period_name(time_before))
        return reading_doubt(
            f"The latest diagonal, at {cells.valuation}, is short: it covers {gaps[-1]} months "
            f"and not {usual}, so no older origin was valued at its ages.",
            say(
                "To project from it, use {dev_grain}, which interpolates the earlier diagonals to "
                "the same month. To leave it out, use {as_of}.",
                dev_grain=grain,
                as_of=before,
            ),
            by_method,
        )
    return reading_doubt(
        f"The valuations are up to {longest} months apart, so columns of {cells.dev_months} "
        "months have gaps.",
        say("Use {dev_grain}, which keeps one diagonal in {} months.", usual, dev_grain=grain),
        by_method,
    )


def _are_uneven(gaps: Array, dev_months: int) -> bool:
    """Tell whether the gaps between valuations are too long by habit, and not by accident."""
    is_long = gaps > dev_months
    if not is_long.any() or gaps.max() > _LONGEST_GAP:
        return False
    # One long gap is a missing diagonal, unless it is the first or one of only two.
    return bool(is_long.sum() >= 2 or is_long[0] or len(gaps) == 2)
