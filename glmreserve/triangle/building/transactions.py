"""Dated payments to a grid whose diagonals count back from the valuation."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.notes import say
from glmreserve.triangle.building import frames, payment_gaps
from glmreserve.triangle.building.options import Options, Valuation
from glmreserve.triangle.building.payment_dates import (
    read_dates,
    refuse_early_payments,
    set_in_calendar,
)
from glmreserve.triangle.building.provisional import ProvisionalGrid, grid_of
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.time.axes import Axis, check_span
from glmreserve.triangle.time.periods import GRAINS, date_in, period_label, plain
from glmreserve.triangle.time.timeline import Timeline
from glmreserve.triangle.vocabulary import says_kind
from glmreserve.warn import reading_doubt


class _Column(NamedTuple):
    """A column of dates or periods, as a refusal needs to know it."""

    name: Any
    months: int  #: the length of its periods, and 1 for dates


@dataclass(frozen=True, eq=False)
class Payments:
    """Rows of payments, placed in the calendar."""

    loss_months: Array
    payment_months: Array
    payment_days: Array | None  #: None where the payments are dated by period
    values: Array
    fiscal_labels: dict[int, Any]  #: the user's labels of whole origins, by their first month
    origin_column: _Column
    payment_column: _Column
    options: Options  #: with the year's end and the kind settled
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, df: pd.DataFrame, options: Options, *, origin: Any, valuation: Any, value: Hashable
    ) -> "Payments":
        """Read the columns that hold the date of the loss, that of the payment, and its amount."""
        losses = read_dates(df, origin, "origin", options.dayfirst)
        payments = read_dates(df, valuation, "valuation", options.dayfirst)
        values = frames.numbers_in(df, value, "value")
        if np.isnan(values).any():
            raise DataError(
                f"Column {value!r} is empty in row {listed(df.index[np.isnan(values)])}. Fill in "
                "the amount, or remove the row."
            )
        loss_months, payment_months, placement = set_in_calendar(losses, payments, options)
        refuse_early_payments(df.index, losses, payments, payment_months - loss_months)
        fiscal_labels = {}
        if losses.periods.length == (options.origin_months or 12) and placement.year_end != 12:
            starts = (losses.periods.month + placement.shift).tolist()
            fiscal_labels = dict(zip(starts, losses.labels, strict=True))
        kind = options.kind or says_kind(value)
        return cls(
            loss_months=loss_months,
            payment_months=payment_months,
            payment_days=payments.days,
            values=values,
            fiscal_labels=fiscal_labels,
            origin_column=_Column(origin, losses.periods.length or 1),
            payment_column=_Column(valuation, payments.periods.length or 1),
            options=replace(options, year_end=placement.year_end, kind=kind),
            notes=placement.notes,
        )

    @property
    def _year_end(self) -> int:
        return self.options.last_month or 12

    @property
    def _origin_months(self) -> int:
        return self.options.origin_months or 12

    @property
    def _dev_months(self) -> int:
        return self.options.dev_months or self._origin_months

    def dated(self, *, strict: bool = False) -> "Payments":
        """Settle the valuation. If `strict`, even an ordinary long gap before it is warned of."""
        if self.options.as_of is not None:
            return self
        date, note = payment_gaps.infer_valuation(
            self.payment_months, self.payment_days, self._year_end, self._dev_months, strict=strict
        )
        return replace(self, options=replace(self.options, as_of=date), notes=(*self.notes, note))

    def taken(self, rows: Array) -> "Payments":
        """Select some of the rows."""
        return replace(
            self,
            loss_months=self.loss_months[rows],
            payment_months=self.payment_months[rows],
            payment_days=None if self.payment_days is None else self.payment_days[rows],
            values=self.values[rows],
        )

    def draft(self, exposure: Any = None, repeated: pd.Series | None = None) -> ProvisionalGrid:
        """Sum the payments up to the valuation by period.

        The exposure is given by origin, or is `repeated` in each row of the table.
        """
        valuation = self._valuation()
        self._check_grains(valuation)
        kept, payment_months = self._until(valuation)
        loss_months = self.loss_months[kept]
        first_loss = loss_months.min()
        start = int(first_loss - (first_loss - self._year_end) % self._origin_months)
        self._check_span(payment_months, start, valuation)
        origin_count = (valuation.month - start) // self._origin_months + 1
        timeline, labels = self._label_origins(self._timeline(start, valuation), origin_count)

        steps_per_origin = self._origin_months // self._dev_months
        rows = (loss_months - start) // self._origin_months
        m = (valuation.month - start) // self._dev_months + 1
        diagonals_back = (valuation.month - payment_months) // self._dev_months
        cols = m - 1 - diagonals_back - rows * steps_per_origin
        # A new origin with an exposure counts, though nothing has been paid on it yet.
        n = max([rows.max(), *_rows_named(exposure, labels)]) + 1
        sums = np.bincount(rows * m + cols, self.values[kept], n * m).reshape(n, m)
        is_future = np.arange(n)[:, None] * steps_per_origin + np.arange(m) >= m
        sums[is_future] = np.nan

        origins = Axis(rows, labels[:n])
        devs = Axis(cols, timeline.age_labels(m))
        notes = list(self.notes)
        exposures = None
        if exposure is not None:
            exposures = by_label(exposure, origins.labels, "exposure", "origin")
        if repeated is not None:
            by_origin = _repeated_exposure(repeated[kept], origins)
            notes += self._yearly_exposure_notes(by_origin, repeated.name, start)
            exposures = by_origin.to_numpy()
        options = replace(self.options, cumulative=False, as_of=None)
        grid = grid_of(origins, devs, sums, exposures, timeline, options)
        notes += self._part_origin_notes(kept, timeline, labels, valuation)
        notes += self._left_out_notes(kept, valuation)
        notes += payment_gaps.last_payment_notes(self.payment_months[kept], valuation)
        return ProvisionalGrid(grid.noting(*notes), options)

    def _valuation(self) -> Valuation:
        """Find the day that the triangle stands at, once `dated` has settled `as_of`."""
        given = self.options.valuation
        assert given is not None
        # A date just after a month's end closes that month, unless payments have come since.
        return given if (self.payment_months == given.month).any() else given.closing

    def _check_grains(self, valuation: Valuation) -> None:
        """Refuse periods of the triangle that would cut through those in the two columns."""
        if self._dev_months > self._origin_months:
            dev_grain = self.options.dev_grain
            raise DataError(
                say(
                    "{dev_grain!r} is longer than {grain!r}, so the origins' ages would not line "
                    "up.",
                    dev_grain=dev_grain,
                    grain=GRAINS[self._origin_months],
                ),
                say("Give {grain!r} too.", grain=dev_grain),
            )
        origins, payments = self.origin_column, self.payment_column
        for column, months in ((origins, self._origin_months), (payments, self._dev_months)):
            if column.months > months:
                raise DataError(
                    f"Column {column.name!r} is too coarse for the grain. Use a longer grain."
                )
        if ((self.loss_months - self._year_end) % origins.months).any():
            raise DataError(
                f"The periods in column {origins.name!r} straddle year_end. Give dates there."
            )
        if self.payment_days is None:
            self._refuse_split_period(valuation)

    def _refuse_split_period(self, valuation: Valuation) -> None:
        """Refuse a valuation inside one of the periods by which the payments are dated."""
        column = self.payment_column
        months_in = int((valuation.month - self.payment_months[0]) % column.months)
        if months_in == 0 and valuation.share_to_come:
            months_in = column.months
        if months_in:
            raise DataError(
                f"as_of falls inside a period of column {column.name!r}, which can't be split.",
                say(
                    "Give dates there, or stop at the last whole one with {as_of}.",
                    as_of=Valuation(valuation.month - months_in).text,
                ),
                "A later date would count a part of a period as all of it.",
            )

    def _until(self, valuation: Valuation) -> tuple[Array, Array]:
        """Mark the payments up to the valuation, and find the month in which each one counts."""
        months = self.payment_months
        kept = months <= valuation.month
        if valuation.day is not None and self.payment_days is not None:
            after_the_day = self.payment_days > valuation.day
            kept &= ~(after_the_day & (months == valuation.month))
            if valuation.share_to_come:  # every month then closes on that day
                months = months + after_the_day
        if not kept.any():
            raise DataError(f"Every payment is after as_of, {valuation.text}. Correct that.")
        return kept, months[kept]

    def _check_span(self, payment_months: Array, start: int, valuation: Valuation) -> None:
        """Refuse dates that span more periods than a triangle may have."""
        months = np.array([*np.unique(payment_months), valuation.month])
        labels = [period_label(month, 1) for month in months]
        check_span((months - start) // self._dev_months, labels, "valuation", dense=False)

    def _timeline(self, start: int, valuation: Valuation) -> Timeline:
        """Make the timeline of origins from the month `start` on, valued back from `valuation`."""
        step = self._dev_months
        closes = {}
        if valuation.day and valuation.share_to_come:
            closes = dict.fromkeys(range(valuation.month, start - 1, -step), valuation.day)
        elif valuation.day:
            closes = {valuation.month: valuation.day}
        return Timeline(
            origin_months=self._origin_months,
            dev_months=step,
            first_age=(valuation.month - start) % step + 1 - valuation.share_to_come,
            start=start,
            year_end=self.options.last_month,
            closes=closes,
        )

    def _label_origins(self, timeline: Timeline, count: int) -> tuple[Timeline, pd.Index]:
        """Label the origins, in the user's own way where that names fiscal years or periods."""
        timeline, labels = timeline.with_origin_labels(count)
        if timeline.year_end is None:  # years such as 2019/20 in both columns
            labels = pd.Index([period_label(12 * year + 1, 12) for year in labels])
        if not self.fiscal_labels:
            return timeline, labels
        start = timeline.start or 0
        month, example = next(iter(self.fiscal_labels.items()))
        are_numbers = all(plain(x).isdigit() for x in self.fiscal_labels.values())
        if are_numbers and timeline.origin_months == 12:
            first = int(plain(example)) - (month - start) // 12
            return replace(timeline, first_origin=first), pd.Index(first + np.arange(count))
        if isinstance(example, pd.Period):
            return timeline, pd.period_range(date_in(start), periods=count, freq=example.freq)
        return timeline, labels

    def _yearly_exposure_notes(self, exposure: pd.Series, name: Hashable, start: int) -> list[str]:
        """Warn where the origins within each year all have the same exposure."""
        starts = start + self._origin_months * np.arange(len(exposure))
        by_year = exposure.groupby((starts - self._year_end) // 12)
        if by_year.count().max() <= 1 or by_year.nunique().max() != 1:
            return []
        doubt = reading_doubt(
            f"Column {name!r} has one figure for all the origins of a year, and each of them is "
            "given the whole of it. If it is the year's premium, divide it by "
            f"{12 // self._origin_months}, or use yearly origins."
        )
        return [doubt]

    def _part_origin_notes(
        self, kept: Array, timeline: Timeline, labels: pd.Index, valuation: Valuation
    ) -> list[str]:
        """Warn of a book that starts or stops within an origin period."""
        delays = pd.Series((self.payment_months - self.loss_months)[kept])
        first_delays = delays.groupby(self.loss_months[kept]).min()
        months = first_delays.index.to_numpy()
        missing = int(self.loss_months.min()) - (timeline.start or 0)
        # The latest losses may be missing only because nothing has been paid on them yet.
        last_seen = valuation.month - int(first_delays.max())
        label_months = self.origin_column.months
        return [
            *payment_gaps.late_start_notes(months, len(delays), missing, labels[0]),
            *payment_gaps.early_stop_notes(months, last_seen, label_months, timeline, labels),
        ]

    def _left_out_notes(self, kept: Array, valuation: Valuation) -> list[str]:
        """Warn of the payments that come after the valuation."""
        if kept.all():
            return []
        doubt = reading_doubt(
            f"{(~kept).sum():,} payments after as_of, {valuation.text}, are left out. They sum to "
            f"{number(self.values[~kept].sum())}."
        )
        return [doubt]


def _rows_named(exposure: Any, labels: pd.Index) -> list[int]:
    """Find the origins that an exposure names, if it is given by label."""
    if not isinstance(exposure, dict | pd.Series):
        return []
    named = {plain(label(x)) for x in dict(exposure)}
    return [row for row, x in enumerate(labels) if plain(label(x)) in named]


def _repeated_exposure(column: pd.Series, origins: Axis) -> pd.Series:
    """Take each origin's exposure from a column that repeats it, and refuse one that varies."""
    bounds = column.groupby(origins.positions).agg(["min", "max"])
    bounds = bounds.reindex(range(len(origins.labels)))
    varies = (bounds["min"] < bounds["max"]).to_numpy()
    if varies.any():
        raise DataError(
            f"Column {column.name!r} has several figures for origin "
            f"{listed(origins.labels[varies], 3)}. Repeat the origin's whole exposure in it."
        )
    return bounds["max"]
