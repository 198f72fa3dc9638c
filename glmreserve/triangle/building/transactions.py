"""Dated payments to a grid whose diagonals count back from the valuation."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.triangle.building import frames
from glmreserve.triangle.building.options import Options, Valuation
from glmreserve.triangle.building.provisional import ProvisionalGrid, grid_of
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.regrain import part_origin_note
from glmreserve.triangle.time.axes import Axis, check_span
from glmreserve.triangle.time.fiscal import guessed_year_end, is_fiscal, placed
from glmreserve.triangle.time.periods import (
    GRAINS,
    Periods,
    date_in,
    is_period,
    parse_periods,
    period_label,
    plain,
)
from glmreserve.triangle.time.timeline import Timeline
from glmreserve.triangle.vocabulary import says_kind, says_months
from glmreserve.warn import reading_doubt

_RECENT = 36  # gaps between months with payments that tell what is ordinary
_ORDINARY_SHARE = 0.05


def _is_ordinary(months: Array, gap: int) -> bool:
    """Whether so many months in a row without an event are usual among the last of `months`."""
    empty = np.diff(np.unique(months))[-_RECENT:] - 1
    return gap == 0 or (len(empty) > 0 and bool(np.mean(empty >= gap) >= _ORDINARY_SHARE))


def _periods(
    df: pd.DataFrame, name: Hashable, option: str, dayfirst: bool | None
) -> tuple[Periods, Array, list[Any]]:
    codes, labels = frames.labels_in(df, name, option)
    periods = parse_periods(labels, dayfirst, one_a_month=False, likely=says_months(str(name)))
    if periods is None:
        odd = next((x for x in labels if not is_period(x)), None)
        cause = "mixes kinds of date" if odd is None else f"holds {label(odd)!r}, which is no date"
        raise DataError(f"Column {name!r} {cause}. Correct it, or convert it with pd.to_datetime.")
    return periods, codes, labels


def _year_end_of(offsets: Array, last: int) -> int:
    """The month that ends years such as 2019/20, from the months into 2019 of their payments."""
    first = int(offsets.min())
    if not 0 < first < 12:
        raise DataError(
            "Origins such as 2019/20 don't say when a year ends, and the payments don't settle "
            "it. Give year_end=, as in year_end=6 for June."
        )
    quarter = first // 3 * 3 or first
    for year_end in (first, quarter):
        if (last + 1 - year_end) % 12 == 0:
            return year_end
    return quarter  # the first payments come a little after a year begins


@dataclass(frozen=True, eq=False)
class Payments:
    """Rows of payments, placed in the calendar."""

    began: Array  #: the month of each loss
    paid: Array  #: the month of each payment
    days: Array | None  #: its day
    values: Array
    names: dict[int, Any]  #: the user's labels of whole origin periods, by their first month
    lengths: tuple[tuple[Any, int], ...]  #: each of the two columns, and the months in its periods
    options: Options  #: with the year's end and the kind settled
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, df: pd.DataFrame, options: Options, *, origin: Any, valuation: Any, value: Hashable
    ) -> "Payments":
        """Read three columns."""
        began, rows, names = _periods(df, origin, "origin", options.dayfirst)
        paid, cols, dates = _periods(df, valuation, "valuation", options.dayfirst)
        values = frames.numbers_in(df, value, "value")
        if np.isnan(values).any():
            raise DataError(
                f"Column {value!r} is empty in row {listed(df.index[np.isnan(values)])}. Fill in "
                "the amount, or remove the row."
            )
        starts, ends, notes = began.month[rows], paid.last[cols], []
        year_end, real = (
            options.last_month or began.year_end or paid.year_end,
            paid.naming == "dated",
        )
        late = is_fiscal(names[0]) and 0 < (ends - starts).min() < 12  # FY2020 begins in 2020
        if (began.naming == "split" or late) and year_end is None and real:
            last = options.valuation.closing.month if options.valuation else int(ends.max())
            year_end = _year_end_of(ends - starts, last)
            notes.append(reading_doubt(guessed_year_end(year_end, "the dates of the payments")))
        earliest = int((ends - starts).min()) if real else None
        first = names[int(began.month.argmin())]
        place = placed(
            began.naming, int(starts.min()), began.length or 1, year_end, first, earliest
        )
        starts = starts + place.shift
        if not real:  # fiscal labels of payments go with the origins
            ends = ends + (place.year_end or 12) % 12
            ends -= 12 * (place.year_end != 12 and (ends - starts).min() // 12 == 1)
        early = ends < starts
        if paid.day is not None and began.day is not None:
            early |= (ends == starts) & (paid.day[cols] < began.day[rows])
        if early.any():
            k = int(np.argmax(early))
            raise DataError(
                f"Row {df.index[k]} is paid on {label(dates[cols[k]])}, before its origin "
                f"{label(names[rows[k]])}. Correct the date, give year_end= if the years are "
                "fiscal, or check that the columns aren't swapped."
            )
        own = began.length == (options.origin_months or 12) and place.year_end != 12
        return cls(
            starts,
            ends,
            None if paid.day is None else paid.day[cols],
            values,
            dict(zip((began.month + place.shift).tolist(), names, strict=True)) if own else {},
            ((origin, began.length or 1), (valuation, paid.length or 1)),
            replace(options, year_end=place.year_end, kind=options.kind or says_kind(value)),
            (*notes, *place.notes),
        )

    @property
    def _year_end(self) -> int:
        return self.options.last_month or 12

    @property
    def _step(self) -> int:
        return self.options.dev_months or self.options.origin_months or 12

    def dated(self, *, strict: bool = False) -> "Payments":
        """With the valuation settled. If `strict`, even an ordinary long gap is warned of."""
        if self.options.as_of is not None:
            return self
        last = int(self.paid.max())
        gap = (self._year_end - 1 - last) % self._step
        ordinary = _is_ordinary(self.paid, gap)
        date, when = label(date_in(last + gap * ordinary)), period_label(last, 1)
        text = f"The last payment is in {when}, and the valuation is taken as {date}"
        cure = "If the data run to another date, give as_of=."
        if not ordinary:
            note: str = reading_doubt(f"{text}, from which the diagonals count back. {cure}")
        elif gap:
            kind = reading_doubt if strict and gap >= self._step / 4 else str
            note = kind(
                f"{text}, as such a gap is ordinary in these data. If the latest diagonal is only "
                "part of a period, that understates the reserve: give as_of=."
            )
        elif self._ends_early():
            note = reading_doubt(f"{text}, though they stop early in that month. {cure}")
        else:
            note = f"{text}."
        return replace(self, options=replace(self.options, as_of=date), notes=(*self.notes, note))

    def taken(self, rows: Array) -> "Payments":
        """Some of the rows."""
        days = None if self.days is None else self.days[rows]
        own = {name: getattr(self, name)[rows] for name in ("began", "paid", "values")}
        return replace(self, days=days, **own)

    def _ends_early(self) -> bool:
        """Whether payments usually run to the end of a month, and in the last one don't."""
        if self.days is None:
            return False
        ends = pd.Series(self.days).groupby(self.paid).max().to_numpy()[-13:]
        return len(ends) > 6 and ends[:-1].min() > 24 and ends[-1] < 20

    def _valuation(self) -> Valuation:
        given = self.options.valuation
        assert given is not None
        # A date just after a month's end closes that month, unless payments have come since.
        return given if (self.paid == given.month).any() else given.closing

    def draft(self, exposure: Any = None, repeated: pd.Series | None = None) -> ProvisionalGrid:
        """The payments up to the valuation, summed by period. `repeated` is exposure by row."""
        options, step, end = self.options, self._step, self._valuation()
        months = options.origin_months or 12
        if step > months:
            raise DataError(
                f"dev_grain={options.dev_grain!r} is longer than grain={GRAINS[months]!r}, so the "
                f"origins' ages would not line up. Give grain={options.dev_grain!r} too."
            )
        self._refuse_coarse(end)
        later = 0 if end.day is None or self.days is None else self.days > end.day
        kept = self.paid + later * (self.paid == end.month) <= end.month
        if not kept.any():
            raise DataError(f"Every payment is after as_of, {label(date_in(*end))}. Correct that.")
        began, paid = self.began[kept], (self.paid + later * bool(end.short))[kept]
        start = int(began.min() - (began.min() - self._year_end) % months)
        rows = (began - start) // months
        ends = np.array([*np.unique(paid), end.month])
        check_span(
            (ends - start) // step, [period_label(x, 1) for x in ends], "valuation", dense=False
        )
        m = (end.month - start) // step + 1
        cols = m - 1 - (end.month - paid) // step - rows * (months // step)
        closes = {end.month: end.day} if end.day else {}
        if end.short:
            closes = dict.fromkeys(range(end.month, start - 1, -step), end.day or 31)
        first_age = (end.month - start) % step + 1 - end.short
        timeline = Timeline(months, step, first_age, 1, start, options.last_month, True, closes)
        timeline, labels = self._origin_labels(timeline, (end.month - start) // months + 1)
        by_name = isinstance(exposure, dict | pd.Series)
        given = {plain(label(x)) for x in dict(exposure)} if by_name else set()
        # A new origin with an exposure counts, though nothing has been paid on it yet.
        n = max([rows.max(), *(k for k, x in enumerate(labels) if plain(label(x)) in given)]) + 1
        sums = np.bincount(rows * m + cols, self.values[kept], n * m).reshape(n, m)
        sums[np.arange(n)[:, None] * (months // step) + np.arange(m) >= m] = np.nan
        origins, devs = Axis(rows, labels[:n]), Axis(cols, timeline.age_labels(m))
        volumes = None if exposure is None else by_label(exposure, labels[:n], "exposure", "origin")
        yearly: list[str] = []
        if repeated is not None:
            ends = repeated[kept].groupby(rows).agg(["min", "max"]).reindex(range(n))
            if (differs := (ends["min"] < ends["max"]).to_numpy()).any():
                raise DataError(
                    f"Column {repeated.name!r} has several figures for origin "
                    f"{listed(labels[:n][differs], 3)}. Repeat the origin's whole exposure in it."
                )
            volumes = ends["max"].to_numpy()
            years = ends["max"].groupby((start - self._year_end + months * np.arange(n)) // 12)
            if years.count().max() > 1 and years.nunique().max() == 1:
                yearly = [
                    reading_doubt(
                        f"Column {repeated.name!r} has one figure for all the origins of a year, "
                        "and each of them is given the whole of it. If it is the year's premium, "
                        f"divide it by {12 // months}, or use yearly origins."
                    )
                ]
        options = replace(options, cumulative=False, as_of=None)
        grid = grid_of(origins, devs, sums, volumes, timeline, options)
        notes = [*self.notes, *yearly, *self._part_origins(kept, start, labels, end)]
        return ProvisionalGrid(grid.noting(*notes, *self._remarks(kept, end)), options)

    def _refuse_coarse(self, end: Valuation) -> None:
        """Refuse periods in the two columns that the triangle's own would cut through."""
        (origin, first), (valuation, second) = self.lengths
        for name, length, grain in (
            (origin, first, self.options.origin_months or 12),
            (valuation, second, self._step),
        ):
            if length > grain:
                raise DataError(f"Column {name!r} is too coarse for the grain. Use a longer grain.")
        if ((self.began - self._year_end) % first).any():
            raise DataError(
                f"The periods in column {origin!r} straddle year_end. Give dates there."
            )
        over = int((end.month - self.paid[0]) % second) or second * bool(end.short)
        if over and self.days is None:
            whole = label(date_in(end.month - over))
            raise DataError(
                f"as_of falls inside a period of column {valuation!r}, which can't be split. Give "
                f'dates there, or stop at the last whole one with as_of="{whole}". '
                "A later date would count a part of a period as all of it."
            )

    def _origin_labels(self, timeline: Timeline, count: int) -> tuple[Timeline, pd.Index]:
        timeline, labels = timeline.with_origin_labels(count)
        if timeline.year_end is None:  # years such as 2019/20 in both columns
            labels = pd.Index([period_label(12 * year + 1, 12) for year in labels])
        starts = [(timeline.start or 0) + k * timeline.origin_months for k in range(count)]
        if self.names and all(plain(x).isdigit() for x in self.names.values()):
            month, year = next(iter(self.names.items()))
            first = int(plain(year)) - (month - starts[0]) // 12
            if timeline.origin_months == 12:
                return replace(timeline, first_origin=first), pd.Index(first + np.arange(count))
        if self.names and isinstance(period := next(iter(self.names.values())), pd.Period):
            return timeline, pd.period_range(date_in(starts[0]), periods=count, freq=period.freq)
        return timeline, labels

    def _part_origins(self, kept: Array, start: int, labels: pd.Index, end: Valuation) -> list[str]:
        """Warn of a book that starts or stops within an origin period."""
        notes, length = [], self.options.origin_months or 12
        lags = pd.Series((self.paid - self.began)[kept]).groupby(self.began[kept]).min()
        months, missing = lags.index.to_numpy(), int(self.began.min()) - start
        # A few months tell as much as many, if each has several payments.
        busy = len(months) > 2 and kept.sum() > 3 * len(months)
        if (len(months) > 12 or (busy and missing > 2)) and not _is_ordinary(-months, missing):
            notes.append(part_origin_note(labels[0], missing))
        row = (months[-1] - start) // length
        # The latest losses may be missing only because nothing has been paid on them yet.
        seen = min(start + (row + 1) * length - 1, end.month - int(lags.max()))
        idle = seen - months[-1] - self.lengths[0][1] + 1
        if len(months) > 12 and idle > 1 and not _is_ordinary(months, idle // 2):
            notes.append(
                reading_doubt(
                    f"Origin {label(labels[row])} has no claims after "
                    f"{period_label(months[-1], 1)}. If the business stopped then, its claims are "
                    "older than the others' at each age, and its reserve is overstated. Use a "
                    "shorter grain=."
                )
            )
        return notes

    def _remarks(self, kept: Array, end: Valuation) -> list[str]:
        notes: list[str] = []
        if not kept.all():
            notes.append(
                reading_doubt(
                    f"{(~kept).sum():,} payments after as_of, {label(date_in(*end))}, are left "
                    f"out. They sum to {number(self.values[~kept].sum())}."
                )
            )
        paid = np.unique(self.paid[kept])
        if len(paid) > 12 and not _is_ordinary(paid[:-1], (paid[-1] - paid[-2]) // 3):
            notes.append(
                reading_doubt(
                    f"No payment stands between {period_label(paid[-2], 1)} and the last, in "
                    f"{period_label(paid[-1], 1)}. Check that date, or give an earlier as_of=."
                )
            )
        elif len(paid) > 12 and not _is_ordinary(paid, (end.month - paid[-1]) // 2):
            notes.append(
                reading_doubt(
                    f"The last payment is in {period_label(paid[-1], 1)}, long before the "
                    "valuation, and the months since count as zero. Check that none is missing."
                )
            )
        return notes
