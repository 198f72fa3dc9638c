"""The two date columns of a table of payments, read and set in one calendar."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import Option, say
from glmreserve.triangle.building import frames
from glmreserve.triangle.building.options import Options
from glmreserve.triangle.time.fiscal import Placement, guessed_year_end, is_fiscal, place_origins
from glmreserve.triangle.time.periods import Periods, is_period, parse_periods
from glmreserve.triangle.vocabulary import says_months
from glmreserve.warn import reading_doubt


class DateColumn(NamedTuple):
    """A column of dates or periods, of which each distinct label is read once."""

    labels: list[Any]
    periods: Periods  #: of the `labels`
    codes: Array  #: each row's place among the `labels`

    @property
    def days(self) -> Array | None:
        """Each row's day of the month, or None if the labels are periods."""
        return None if self.periods.day is None else self.periods.day[self.codes]

    def label_of(self, row: int) -> str:
        """Write the label of one row."""
        return label(self.labels[self.codes[row]])


def read_dates(df: pd.DataFrame, name: Hashable, option: str, dayfirst: bool | None) -> DateColumn:
    """Read the column that an option names, and refuse it unless it holds one kind of date."""
    codes, labels = frames.labels_in(df, name, option)
    periods = parse_periods(labels, dayfirst, one_a_month=False, likely=says_months(str(name)))
    if periods is None:
        odd = next((x for x in labels if not is_period(x)), None)
        cause = "mixes kinds of date" if odd is None else f"holds {label(odd)!r}, which is no date"
        raise DataError(f"Column {name!r} {cause}. Correct it, or convert it with pd.to_datetime.")
    return DateColumn(labels, periods, codes)


def set_in_calendar(
    losses: DateColumn, payments: DateColumn, options: Options
) -> tuple[Array, Array, Placement]:
    """Find the month of each loss and of each payment, where the years may be fiscal."""
    loss_months = losses.periods.month[losses.codes]
    payment_months = payments.periods.last[payments.codes]
    earliest = int((payment_months - loss_months).min())
    has_real_dates = payments.periods.naming == "dated"

    year_end = options.last_month or losses.periods.year_end or payments.periods.year_end
    notes: list[str] = []
    starts_in_its_year = is_fiscal(losses.labels[0]) and 0 < earliest < 12  # as FY2020 in 2020
    is_split = losses.periods.naming == "split"
    if (is_split or starts_in_its_year) and year_end is None and has_real_dates:
        last = options.valuation.closing.month if options.valuation else int(payment_months.max())
        year_end = _infer_year_end(earliest, last)
        notes.append(reading_doubt(guessed_year_end(year_end, "the dates of the payments")))
    placement = place_origins(
        losses.periods.naming,
        int(loss_months.min()),
        losses.periods.length or 1,
        year_end,
        losses.labels[int(losses.periods.month.argmin())],
        earliest if has_real_dates else None,
    )

    loss_months = loss_months + placement.shift
    if not has_real_dates:
        # Fiscal labels of payments go with the origins, whichever end a year is named after.
        payment_months = payment_months + (placement.year_end or 12) % 12
        if placement.year_end != 12 and (payment_months - loss_months).min() // 12 == 1:
            payment_months -= 12
    return loss_months, payment_months, placement._replace(notes=(*notes, *placement.notes))


def _infer_year_end(earliest: int, last_month: int) -> int:
    """Tell from the payments which month ends years such as 2019/20.

    `earliest` is the fewest months from January of a label's first year to one of its payments,
    and `last_month` is the month that the data run to.
    """
    if not 0 < earliest < 12:
        raise DataError(
            "Origins such as 2019/20 don't say when a year ends, and the payments don't settle it.",
            say("Give {year_end}, as in {} for June.", Option("year_end", 6)),
        )
    if (last_month + 1 - earliest) % 12 == 0:  # the data then run to the end of a year
        return earliest
    # The first payments come a little after a year begins, and most years end with a quarter.
    return earliest // 3 * 3 or earliest


def refuse_early_payments(
    index: pd.Index, losses: DateColumn, payments: DateColumn, delays: Array
) -> None:
    """Refuse the first row that is paid before its loss. `delays` are in months."""
    early = delays < 0
    loss_days, payment_days = losses.days, payments.days
    if loss_days is not None and payment_days is not None:
        early |= (delays == 0) & (payment_days < loss_days)
    if early.any():
        row = int(np.argmax(early))
        raise DataError(
            f"Row {index[row]} is paid on {payments.label_of(row)}, before its origin "
            f"{losses.label_of(row)}.",
            say(
                "Correct the date, give {year_end} if the years are fiscal, or check that the "
                "columns aren't swapped."
            ),
        )
