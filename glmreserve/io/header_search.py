"""The search for headers down a sheet, in which each row is judged beside its neighbours."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from glmreserve._types import Array
from glmreserve.io.headers import (
    KEY_ROLES,
    TIME_ROLES,
    is_long_header,
    period_columns,
    with_plain_ages,
)
from glmreserve.io.labels import is_origin, text_of
from glmreserve.io.numbers import Numbers
from glmreserve.io.sheet import Sheet
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.periods import is_period
from glmreserve.triangle.vocabulary import role

# Only this corner of a sheet is searched, so that a large file stays quick to read.
_SEARCHED_ROWS = 1000
#: The columns that are searched have room for 37 years by month.
SEARCHED_COLUMNS = 450
# Steps between ages count as equal within this, since ages such as 0.33 and 0.67 are rounded.
_STEP_TOLERANCE = 0.1


@dataclass(frozen=True)
class Header:
    """The names of a table's columns, and the rows of the sheet that hold them."""

    start: int
    stop: int  #: the first row of the table's body
    names: list[str]
    periods: list[int]  #: the development columns, of which a long table has none


class HeaderSearch:
    """The top of a sheet as text. `requested` are the columns that the user names."""

    def __init__(self, sheet: Sheet, requested: Sequence[Hashable], layout: str | None) -> None:
        self.sheet = sheet
        self.requested = requested
        self.may_be_wide = layout in (None, "wide")
        self.may_be_long = layout != "wide"
        corner = sheet.cells[:_SEARCHED_ROWS, :SEARCHED_COLUMNS]
        self.rows = [with_plain_ages([text_of(cell) for cell in row]) for row in corner]
        self.numeric: Array = Numbers(corner).numeric
        self.cells_filled = (corner != "").sum(axis=1)

    def headers(self) -> list[Header]:
        """Find the headers of the tables that stand one below the other."""
        headers: list[Header] = []
        for r in range(len(self.rows)):
            periods = self._wide_periods(r, first=not headers)
            if periods:
                if headers and r == headers[-1].stop:
                    # The ages are given in two units, and those of the lower line count.
                    self._fill_blanks(r, headers.pop().names)
                headers.append(self._wide_header(r, periods))
            elif long_header := self._long_header(r):
                return [*headers, long_header]  # a long table runs to the end of the sheet
        return headers

    def is_words(self, r: int) -> bool:
        """Tell whether a row exists and holds only words, as a title or a line of names does."""
        if not 0 <= r < len(self.rows) or self.numeric[r].any():
            return False
        first_text = next(filter(None, self.rows[r]), "")
        return not is_origin(first_text)

    def _fill_blanks(self, r: int, names: list[str]) -> None:
        """Put the `names` in the empty cells of a row."""
        self.rows[r] = [text or name for text, name in zip(self.rows[r], names, strict=True)]

    def _wide_periods(self, r: int, *, first: bool) -> list[int]:
        """List the development columns if a row is a wide header. The `first` needs less proof."""
        if not self.may_be_wide or r + 1 >= len(self.rows):
            return []
        periods = self._periods_before_stray(self.rows[r])
        if not periods:
            return []
        if periods[0] == 0:
            # Only R leaves out the corner, which makes its header one cell short.
            is_header = first and self.cells_filled[r + 1] == self.cells_filled[r] + 1
        else:
            is_header = first or self._starts_another_table(r)
        return periods if is_header else []

    def _starts_another_table(self, r: int) -> bool:
        """Tell whether a row below a table is a new header, and not small amounts like ages."""
        corner = self.rows[r][0]
        if not corner:
            return True
        if role(corner):
            return role(corner) != "summary"
        after_empty_row = self.sheet.lines[r] > self.sheet.lines[r - 1] + 1
        return self.is_words(r - 1) or bool(after_empty_row)

    def _periods_before_stray(self, row: list[str]) -> list[int]:
        """List a row's development columns, up to an empty column after which the ages jump."""
        parsed = map(parse_age, row)
        ages = {k: age[0] for k, age in enumerate(parsed) if age}
        columns = list(ages)
        for before, left, right in zip(columns, columns[1:], columns[2:], strict=False):
            if not self.sheet.apart(left, right):
                continue
            step = ages[left] - ages[before]
            runs_on = np.isclose(ages[right] - ages[left], step, atol=_STEP_TOLERANCE)
            starts_again = ages[right] == ages[columns[0]]  # a second table, to be parted later
            if runs_on or starts_again:
                continue
            if periods := period_columns(row[:right]):
                return periods
        return period_columns(row)

    def _wide_header(self, r: int, periods: list[int]) -> Header:
        """Name each column of a wide table whose ages or valuations stand in a row."""
        lines = [self.rows[r]]
        # The name of any other column may stand a line below the ages, or a line above.
        if self.is_words(r + 1):
            lines.append(self.rows[r + 1])
        if self.is_words(r - 1) and not self._is_title(r - 1):
            lines.append(self.rows[r - 1])
        names = [
            parts[0] if k in periods else _best_name(parts)
            for k, parts in enumerate(zip(*lines, strict=True))
        ]
        if periods[0] == 0:  # without a corner, each name stands one column too far left
            names = ["", *names[:-1]]
            periods = [k + 1 for k in periods]
        return Header(r, r + 1, names, periods)

    def _is_title(self, r: int) -> bool:
        """Tell whether a row of words is a single text that doesn't name the first column."""
        return bool(self.cells_filled[r] == 1) and not role(self.rows[r][0])

    def _long_header(self, r: int) -> Header | None:
        """Return the header of a long table, of one line or two, if one starts in a row."""
        if not self.may_be_long or not self.is_words(r):
            return None
        has_second_line = False
        if self.is_words(r + 1):
            below = self.rows[r + 1]
            # A row with a date is no line of a header, even if its amount is missing.
            has_second_line = not any(map(is_period, below))
            if has_second_line and (names := self._names_on_two_lines(r)):
                return Header(r, r + 2, names, [])
            if self._is_long(below) or (has_second_line and period_columns(below)):
                return None  # the header is the next row
        if self._is_above_wide_header(r) or not self._is_long(self.rows[r]):
            return None
        height = 2 if has_second_line else 1
        return Header(r, r + height, self.rows[r], [])

    def _is_long(self, names: list[str]) -> bool:
        """Tell whether names head a long table, given the columns that the user asks for."""
        return is_long_header(names, self.requested)

    def _names_on_two_lines(self, r: int) -> list[str] | None:
        """Join a row with the next, if together they make a better long header than the next."""
        below = self.rows[r + 1]
        joined = [
            " ".join(dict.fromkeys(filter(None, parts)))
            for parts in zip(self.rows[r], below, strict=True)
        ]
        if not self._is_long(joined) or self.cells_filled[r] <= 1:
            return None
        if _count_clear_keys(joined) > _count_clear_keys(below) or not self._is_long(below):
            return joined
        return None

    def _is_above_wide_header(self, r: int) -> bool:
        """Tell whether the next row is a wide header, and not a long table's first row."""
        periods = self._wide_periods(r + 1, first=True)
        if not periods:
            return False
        # Dates under the headers of an origin and a payment are a row that lacks its amount.
        above = {self.rows[r][k] for k in periods}
        if len(above) > 1 and all(role(name) in KEY_ROLES for name in above):
            return False
        return not self._is_above_payment(r)

    def _is_above_payment(self, r: int) -> bool:
        """Tell whether the next row has periods under both an origin's header and a date's."""
        pairs = zip(self.rows[r], self.rows[r + 1], strict=True)
        roles = {role(name) for name, cell in pairs if name and is_period(cell)}
        return "origin" in roles and not roles.isdisjoint(TIME_ROLES)


def _count_clear_keys(names: list[str]) -> int:
    """Count the names that clearly stand for an origin, an age or a date of development."""
    return sum(role(name) in ("origin", *TIME_ROLES) for name in names)


def _best_name(parts: Sequence[str]) -> str:
    """Choose a column's name from the texts on several lines, preferring one that is known."""
    candidates = [*parts, " ".join(filter(None, parts[::-1]))]
    for wanted in ("origin", "exposure", "summary"):
        for name in candidates:
            if name and role(name) == wanted:
                return name
    return next(filter(None, candidates), "")
