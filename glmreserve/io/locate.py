"""Finding the tables on a sheet: their headers, and what stands above them."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.numbers import Numbers
from glmreserve.io.sheet import Sheet
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.periods import is_period, parse_periods
from glmreserve.triangle.vocabulary import period_header, role, words

_SEARCHED_ROWS = 1000
_TIMES = ("dev", "valuation", "payment")


def text_of(cell: Any) -> str:
    """A cell as a label, where a workbook's 2019.0 is "2019"."""
    if isinstance(cell, str):
        text = cell.strip()
        if not (text[-3:-2] == "+" and re.fullmatch(r"\d(\.\d+)?[eE]\+\d\d", text)):
            return text
        cell = float(text)
    return str(int(cell)) if float(cell).is_integer() else str(cell)


def is_origin(text: str) -> bool:
    """Whether a label is a period or a plain count."""
    return role(text) not in ("summary", "exposure") and (text.isdigit() or is_period(text))


@dataclass(frozen=True, eq=False)
class Block:
    """One table: its column names, and the rows from there to the next table."""

    names: list[str]
    body: Sheet
    title: str
    periods: list[int]  #: the development columns; none in a long table
    line: int  #: of the header

    def column(self, name: Hashable, option: str) -> int:
        """The column that the user names, in any case and spacing."""
        found = [k for k, x in enumerate(self.names) if x == str(name)] or [
            k for k, x in enumerate(self.names) if _squeezed(x) == _squeezed(name)
        ]
        if len(found) != 1:
            raise DataError(
                f"{option}= must name one column, and {name!r} doesn't. The columns are "
                f"{listed(map(repr, filter(None, self.names)), 20)}."
            )
        return found[0]

    def one_of(self, columns: Sequence[int], what: str, option: str) -> int | None:
        """The only candidate, if there is any."""
        if len(columns) > 1:
            names = listed((repr(self.names[k]) for k in columns), 20)
            raise DataError(
                f"Several columns could hold {what}: {names}. Choose one with {option}=."
            )
        return columns[0] if columns else None

    def with_role(self, *roles: str) -> list[int]:
        """The columns whose headers give them one of these roles."""
        return [k for k, x in enumerate(self.names) if k not in self.periods and role(x) in roles]


def _squeezed(name: Hashable) -> str:
    return words(str(name)).replace(" ", "") or str(name)


def _period_columns(row: list[str]) -> list[int]:
    """The columns of a wide header: ages that start low and step evenly, or periods."""
    open_to = [k for k, x in enumerate(row) if x and role(x) not in ("summary", "exposure")]
    ages = {k: age for k in open_to if (age := parse_age(row[k])) and age[0] < 1500}
    ages = {k: age for k, age in ages.items() if not is_period(row[k])}  # Dec-21
    dated = [k for k in open_to if k not in ages and is_period(row[k])]
    if len(dated) > max(1, len(ages)):
        years = [int(row[k]) for k in dated if row[k].isdigit() and len(row[k]) == 4]
        steps = np.abs(np.diff(years))
        alone = len(dated) == sum(any(c.isdigit() for c in row[k]) for k in open_to)
        alone &= any(parse_periods([row[k] for k in dated], first) for first in (True, False))
        return dated if alone and (len(steps) == 0 or np.median(steps) == 1) else []
    if len(ages) < 2:
        return []
    usual = Counter(age[1].rstrip("s") for age in ages.values()).most_common(1)[0][0]
    found = [k for k, age in ages.items() if age[1].rstrip("s") == usual]
    values = np.unique([ages[k][0] for k in found])
    if len(values) < 2 or any(is_origin(x) for x in row[: found[0]]):
        return []
    steps = np.diff(values).round(1)
    even = np.mean(steps == steps.min()) >= 0.5 and steps.min() <= 12
    return found if even and values[0] <= max(2 * steps.min(), 12) else []


def _with_plain_ages(row: list[str]) -> list[str]:
    """A row in which "0-12, 12-24" is 12, 24, and the N before N+1 is age 0."""
    spans = [re.fullmatch(r"(\d+) ?[-–] ?(\d+)", x) for x in row]
    if next((span[1] for span in spans if span), None) == "0":
        return [span[2] if span else x for span, x in zip(spans, row, strict=True)]
    row = [period_header(x) if len(x) < 40 else x for x in row]
    for k in range(1, len(row) - 1):
        stem = re.fullmatch(r"(\D+?) ?\+ ?1", row[k + 1])
        if (stem and stem[1] == row[k]) or (row[k].startswith("当") and row[k + 1].startswith("1")):
            row[k] = row[k + 1].replace("1", "0")
    return row


def _is_decoration(row: Array) -> bool:
    """Whether a row numbers or codes the columns, or gives their unit."""
    texts = [x for x in map(text_of, row) if x]
    counted = texts == [f"({k + 1})" for k in range(len(texts))]
    coded = all(re.fullmatch(r"C0\d\d0|\D{1,4} ?'?000s?|'000s?", x) for x in texts)
    return len(texts) > 1 and (counted or coded)


def _is_long(names: list[str], named: Sequence[Hashable]) -> bool:
    if len(named) > 1 and {_squeezed(x) for x in named} <= set(map(_squeezed, names)):
        return True
    roles = [role(x) for x in names]
    asked = any(_squeezed(x) in map(_squeezed, names) for x in named)
    keys = sum(x in ("origin", "period", *_TIMES) for x in roles) + asked
    return keys > 1 and sum(map(bool, names)) > 2


def _joined(*rows: list[str]) -> list[str]:
    return [" ".join(dict.fromkeys(filter(None, parts))) for parts in zip(*rows, strict=True)]


class _Search:
    def __init__(self, sheet: Sheet, named: Sequence[Hashable], layout: str | None) -> None:
        self.sheet, self.named, self.layout = sheet, named, layout
        head = sheet.cells[:_SEARCHED_ROWS, :450]
        self.rows = [_with_plain_ages([text_of(x) for x in row]) for row in head]
        self.numeric: Array = Numbers(head).numeric
        self.filled = (head != "").sum(axis=1)

    def worded(self, r: int) -> bool:
        """Whether a row could be a line of a header."""
        inside = 0 <= r < len(self.rows)
        return (
            inside
            and not self.numeric[r].any()
            and not is_origin(next(filter(None, self.rows[r]), ""))
        )

    def long(self, r: int) -> tuple[list[str], int] | None:
        """The names of a long header that starts in a row, and its height."""
        if self.layout == "wide" or not self.worded(r):
            return None
        one = self.rows[r]
        # A row with a date is no line of a header, even if its amount is missing.
        second = self.worded(r + 1) and not any(map(is_period, self.rows[r + 1]))
        if self.worded(r + 1):
            below = self.rows[r + 1]
            if second and _is_long(both := _joined(one, below), self.named) and self.filled[r] > 1:
                better = sum(role(x) in ("origin", *_TIMES) for x in both) > sum(
                    role(x) in ("origin", *_TIMES) for x in below
                )
                if better or not _is_long(below, self.named):
                    return both, 2
            if _is_long(below, self.named) or (second and _period_columns(below)):
                return None
        across = self.wide(r + 1, True) if r + 1 < len(self.rows) else []
        # Dates under the headers of an origin and a payment are a row that lacks its amount.
        dated = all(role(one[k]) in ("origin", *_TIMES, "period") for k in across)
        if across and not (dated and len({one[k] for k in across}) > 1) and not self._is_payment(r):
            return None
        return (one, 1 + second) if _is_long(one, self.named) else None

    def _is_payment(self, r: int) -> bool:
        """Whether the next row has a period under an origin's header, and one under a date's."""
        pairs = zip(self.rows[r], self.rows[r + 1], strict=True)
        roles = {role(name) for name, cell in pairs if name and is_period(cell)}
        return "origin" in roles and not roles.isdisjoint(_TIMES)

    def wide(self, r: int, first: bool) -> list[int]:
        """The development columns, if a row is a wide header."""
        row = self.rows[r]
        if self.layout not in (None, "wide") or r + 1 == len(self.rows):
            return []
        periods = self._without_stray(row)
        if not periods or (first and periods[0] > 0):
            return periods
        if periods[0] == 0:  # only R leaves out the corner
            return periods if first and self.filled[r + 1] == self.filled[r] + 1 else []
        # Further down, a row of small amounts could pass for ages.
        apart = self.worded(r - 1) or self.sheet.lines[r] > self.sheet.lines[r - 1] + 1
        corner = role(row[0]) if row[0] else "period"
        return periods if corner != "summary" and (apart or corner) else []

    def _without_stray(self, row: list[str]) -> list[int]:
        """The columns of a wide header, up to an empty column after which the ages break off."""
        ages = [(k, age[0]) for k, x in enumerate(row) if (age := parse_age(x))]
        for (_, a), (j, b), (k, c) in zip(ages, ages[1:], ages[2:], strict=False):
            breaks = self.sheet.apart(j, k) and not np.isclose(c - b, b - a, atol=0.1)
            if breaks and c != ages[0][1] and (periods := _period_columns(row[:k])):
                return periods
        return _period_columns(row)

    def wide_names(self, r: int, periods: list[int]) -> list[str]:
        """Each other column's name may stand a line above the ages, or a line below."""
        lines = [self.rows[k] for k in (r, r + 1, r - 1) if k == r or self.worded(k)]
        if self.worded(r - 1) and self.filled[r - 1] == 1 and not role(self.rows[r - 1][0]):
            lines = lines[:-1]  # a title
        names = []
        for k, parts in enumerate(zip(*lines, strict=True)):
            tries = [*parts, " ".join(filter(None, parts[::-1]))]
            known = [
                x
                for wanted in ("origin", "exposure", "summary")
                for x in tries
                if role(x) == wanted
            ]
            names.append(parts[0] if k in periods else next(filter(None, [*known, *tries]), ""))
        return names


def find_tables(sheet: Sheet, named: Sequence[Hashable], layout: str | None) -> list[Block]:
    """Every table on a sheet. `named` are the columns that the user has asked for."""
    blocks = _stacked(sheet, named, layout)
    if blocks and not blocks[0].periods:
        return blocks
    for left, right in _halves(sheet, blocks):
        ours = _stacked(left, named, layout)
        theirs = find_tables(right, named, layout) if ours and ours[0].periods else []
        if theirs and all(x.periods and x.line for x in (ours[0], theirs[0])):
            return sorted(ours + theirs, key=lambda block: block.line // 4)
    return blocks


def _halves(sheet: Sheet, blocks: list[Block]) -> Iterator[tuple[Sheet, Sheet]]:
    """The ways to part a sheet into a table and what stands to its right."""
    width = len(sheet.places)
    for k in [k for k in range(3, min(width, 900) - 2) if sheet.apart(k - 1, k)][:3]:
        if np.mean([*map(is_origin, map(text_of, sheet.cells[:50, k]))]) > 0.3 and (
            Numbers(sheet.cells[:200, k + 1 : k + 3]).numeric.any()
        ):
            yield sheet.columns(slice(k)), sheet.columns(slice(k, None))
    for block in blocks[:1]:  # ages that start again
        heads = [block.names[k] for k in block.periods]
        again = next((k for k in range(2, len(heads) - 1) if heads[k : k + 2] == heads[:2]), 0)
        if again:
            k, side = block.periods[again - 1] + 1, block.periods[0]
            own = any(
                role(x) in ("origin", "period") for x in block.names[k : block.periods[again]]
            )
            shared = np.arange(0 if own else side)
            right = sheet.columns(np.append(shared, np.arange(k, width)))
            right.cells[right.lines < block.line, : len(shared)] = ""  # the left one's title
            yield sheet.columns(slice(k)), right


def _stacked(sheet: Sheet, named: Sequence[Hashable], layout: str | None) -> list[Block]:
    """The tables that stand one below the other."""
    if decorations := [k for k, row in enumerate(sheet.cells[:30]) if _is_decoration(row)]:
        sheet = sheet.rows(np.delete(np.arange(len(sheet.cells)), decorations))
    search = _Search(sheet, named, layout)
    heads: list[tuple[int, int, list[str], list[int]]] = []
    for r in range(len(search.rows)):
        if heads and r < heads[-1][1]:
            continue
        if heads and not heads[-1][3]:
            break  # a long table runs to the end
        if periods := search.wide(r, not heads):
            if heads and r == heads[-1][1]:  # ages in two units: the lower line counts
                upper = heads.pop()[2]
                search.rows[r] = [x or y for x, y in zip(search.rows[r], upper, strict=True)]
            names = search.wide_names(r, periods)
            if periods[0] == 0:
                names, periods = ["", *names[:-1]], [k + 1 for k in periods]
            heads.append((r, r + 1, names, periods))
        elif found := search.long(r):
            heads.append((r, r + found[1], found[0], []))
    blocks: list[Block] = []
    above = 0
    for (r, start, names, periods), after in zip(heads, [*heads[1:], None], strict=False):
        titles = [
            x for k in range(above, r) if search.worded(k) or not blocks for x in search.rows[k]
        ]
        body = sheet.rows(slice(start, after[0] if after else None))
        body = replace(body, cells=body.cells[:, : len(names)])
        blocks.append(Block(names, body, " ".join(titles), periods, int(sheet.lines[r])))
        above = max(start, (after[0] if after else 0) - 2)
    return blocks or _headless(search)


def _headless(search: _Search) -> list[Block]:
    """Periods down the side of a staircase of amounts can only be a wide table."""
    steps = np.diff(search.numeric[:, 1:].sum(axis=1))
    if len(steps) < 2 or not ((steps <= 0).all() or (steps >= 0).all()) or not steps.any():
        return []
    if search.layout not in (None, "wide") or not all(is_period(row[0]) for row in search.rows):
        return []
    columns = list(range(1, len(search.rows[0])))
    return [Block(["", *map(str, columns)], search.sheet, "", columns, 0)]
