"""Months without a loss or a payment: whether they are ordinary, and what to say if not."""

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.notes import say
from glmreserve.triangle.building.options import Valuation
from glmreserve.triangle.regrain import part_origin_note
from glmreserve.triangle.time.periods import period_label
from glmreserve.triangle.time.timeline import Timeline
from glmreserve.warn import reading_doubt

_RECENT_GAPS = 36  # only so many tell what is ordinary, as a book may have been thinner once
_ORDINARY_SHARE = 0.05  # a gap is ordinary if this share of the recent ones are as long
_SHORT_HISTORY = 12  # so few months with an event can't show that a gap is unusual
# A shorter history still tells if it is busy: it has more than so many months, each with more
# than so many payments on average, and more than so many months are missing before it.
_BUSY_MONTHS = 2
_BUSY_PAYMENTS = 3
_BUSY_MISSING = 2
_LONG_GAP_SHARE = 0.25  # of a development period: a diagonal so short misstates the reserve
# Payments stop early in the last month if they end before `_EARLY_DAY` there, though they ran
# past `_LATE_DAY` in each of the months before it, of which there must be enough.
_EARLY_DAY = 20
_LATE_DAY = 24
_FEWEST_MONTHS_BEFORE = 6
_MOST_MONTHS_BEFORE = 12


def _is_ordinary(months: Array, gap: int) -> bool:
    """Tell whether `gap` months in a row without an event are usual among the last `months`."""
    if gap == 0:
        return True
    gaps = np.diff(np.unique(months))[-_RECENT_GAPS:] - 1
    return len(gaps) > 0 and bool(np.mean(gaps >= gap) >= _ORDINARY_SHARE)


def infer_valuation(
    months: Array, days: Array | None, year_end: int, step: int, *, strict: bool
) -> tuple[str, str]:
    """Choose the date that payments run to, and write the note that says so.

    It is the end of the last payment's development period of `step` months, if the gap until
    then is ordinary, and otherwise the end of its month. If `strict`, even an ordinary gap is
    warned of when it is long.
    """
    last = int(months.max())
    gap = (year_end - 1 - last) % step
    is_ordinary = _is_ordinary(months, gap)
    date = Valuation(last + gap if is_ordinary else last).text
    taken = f"The last payment is in {period_label(last, 1)}, and the valuation is taken as {date}"
    cure = say("If the data run to another date, give {as_of}.")
    if not is_ordinary:
        return date, reading_doubt(f"{taken}, from which the diagonals count back.", cure)
    if gap:
        note = say(
            "{}, as such a gap is ordinary in these data. If the latest diagonal is only part of "
            "a period, that understates the reserve: give {as_of}.",
            taken,
        )
        if strict and gap >= _LONG_GAP_SHARE * step:
            note = reading_doubt(note)
        return date, note
    if days is not None and _stop_early(months, days):
        return date, reading_doubt(f"{taken}, though they stop early in that month.", cure)
    return date, f"{taken}."


def _stop_early(months: Array, days: Array) -> bool:
    """Tell whether payments usually run to the end of a month, and in the last one don't."""
    last_days = pd.Series(days).groupby(months).max().to_numpy()
    before = last_days[:-1][-_MOST_MONTHS_BEFORE:]
    if len(before) < _FEWEST_MONTHS_BEFORE:
        return False
    return bool(before.min() > _LATE_DAY and last_days[-1] < _EARLY_DAY)


def late_start_notes(
    months: Array, payment_count: int, missing: int, first_origin: object
) -> list[str]:
    """Warn of a book that starts `missing` months into its first origin period.

    `months` are the distinct months with a loss.
    """
    is_busy = len(months) > _BUSY_MONTHS and payment_count > _BUSY_PAYMENTS * len(months)
    can_tell = len(months) > _SHORT_HISTORY or (is_busy and missing > _BUSY_MISSING)
    # With their signs turned, the first months are the recent ones.
    if can_tell and not _is_ordinary(-months, missing):
        return [part_origin_note(first_origin, missing)]
    return []


def early_stop_notes(
    months: Array, last_seen: int, label_months: int, timeline: Timeline, origins: pd.Index
) -> list[str]:
    """Warn of a book that stops within its last origin period.

    `months` are the distinct months in which a loss's label starts, and a label spans
    `label_months`. By now a loss up to the month `last_seen` would have had a payment.
    """
    start = timeline.start or 0
    row = (months[-1] - start) // timeline.origin_months
    period_end = start + (row + 1) * timeline.origin_months - 1
    idle = min(period_end, last_seen) - (months[-1] + label_months - 1)
    # Half of the gap must still be unusual, so that chance alone seldom gives a warning.
    if len(months) <= _SHORT_HISTORY or idle <= 1 or _is_ordinary(months, idle // 2):
        return []
    doubt = reading_doubt(
        f"Origin {label(origins[row])} has no claims after {period_label(months[-1], 1)}. If the "
        "business stopped then, its claims are older than the others' at each age, and its "
        "reserve is overstated.",
        say("Use a shorter {grain}."),
    )
    return [doubt]


def last_payment_notes(payment_months: Array, valuation: Valuation) -> list[str]:
    """Warn of a last payment that stands far from the others, or long before the valuation."""
    months = np.unique(payment_months)
    if len(months) <= _SHORT_HISTORY:
        return []
    previous, last = months[-2:]
    # A third or a half of the gap must still be unusual, so that chance seldom gives a warning.
    if not _is_ordinary(months[:-1], (last - previous) // 3):
        doubt = reading_doubt(
            f"No payment stands between {period_label(previous, 1)} and the last, in "
            f"{period_label(last, 1)}.",
            say("Check that date, or give an earlier {as_of}."),
        )
        return [doubt]
    if not _is_ordinary(months, (valuation.month - last) // 2):
        doubt = reading_doubt(
            f"The last payment is in {period_label(last, 1)}, long before the valuation, and the "
            "months since count as zero. Check that none is missing."
        )
        return [doubt]
    return []
