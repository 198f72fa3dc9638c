"""A worksheet that is written from the top down, and cells that formulas can name."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from glmreserve._text import label

_LONGEST = 8000  # Excel's limit on a formula, nearly


@dataclass(frozen=True)
class Cell:
    """What to write: a value, the formula that gives it if any, and the name of its look."""

    value: Any
    formula: str | None = None
    look: str = "amount"


@dataclass(frozen=True)
class Place:
    """Where a cell stands, with the value that it holds."""

    sheet: str
    row: int
    column: int
    value: Any

    @property
    def local(self) -> str:
        """As a formula on its own sheet names it."""
        from xlsxwriter.utility import xl_rowcol_to_cell

        return str(xl_rowcol_to_cell(self.row, self.column))

    def __str__(self) -> str:
        return f"'{self.sheet}'!{self.local}"

    def linked(self, look: str = "amount") -> Cell:
        """A cell elsewhere that shows this one."""
        return Cell(self.value, str(self), look)


def span(places: Sequence[Place]) -> str:
    """The range from the first of some places to the last."""
    return f"{places[0]}:{places[-1].local}"


def summed(places: Sequence[Place]) -> Cell:
    """The total of a column."""
    values = [x.value for x in places if is_number(x.value)]
    return Cell(sum(values), f"SUM({span(places)})", "total")


def is_number(value: object) -> bool:
    """Whether a value is a finite number."""
    return isinstance(value, int | float) and math.isfinite(value)


class Sheet:
    """Text is always written as text, so that no label can run as a formula."""

    def __init__(self, worksheet: Any, looks: dict[str, Any], title: str) -> None:
        self._sheet, self._looks, self.name, self.next = worksheet, looks, worksheet.name, 0
        worksheet.set_column(0, 0, 24)
        worksheet.set_column(1, 500, 15)
        worksheet.set_landscape()
        worksheet.fit_to_pages(1, 0)
        self.row([Cell(title, look="title")])

    def place(self, column: int, ahead: int = 0, value: object = None) -> Place:
        """A place in the row that is written next, or so many after it."""
        return Place(self.name, self.next + ahead, column, value)

    def row(self, cells: Iterable[object]) -> list[Place]:
        """Write the next row. What isn't a `Cell` is a label."""
        places = []
        for column, given in enumerate(cells):
            cell = given if isinstance(given, Cell) else Cell(given, look="text")
            value, look = (
                getattr(cell.value, "item", lambda x=cell.value: x)(),
                self._looks[cell.look],
            )
            if not is_number(value) and (value is None or isinstance(value, float)):
                self._sheet.write_blank(self.next, column, None, look)
            elif cell.formula and len(cell.formula) < _LONGEST:
                formula = "=" + cell.formula.replace(f"'{self.name}'!", "")
                self._sheet.write_formula(self.next, column, formula, look, value)
            elif is_number(value):
                self._sheet.write_number(self.next, column, value, look)
            else:
                self._sheet.write_string(self.next, column, label(value)[:32_000], look)
            places.append(self.place(column, value=value))
        self.next += 1
        return places

    def heading(self, names: Iterable[Hashable], caption: str = "") -> None:
        """Leave a row empty, and head a table."""
        self.next += 1
        if caption:
            self.row([Cell(caption, look="caption")])
        self.row(Cell(x, look="heading" if k else "first_heading") for k, x in enumerate(names))

    def total(self, rows: list[list[Place]], columns: Iterable[int]) -> dict[int, Place]:
        """Write the sums of some columns of the `rows` above."""
        wanted = set(columns)
        sums = [
            summed([x[k] for x in rows]) if k in wanted else Cell(None, look="total")
            for k in range(1, len(rows[0]))
        ]
        return dict(enumerate(self.row([Cell("Total", look="total"), *sums])))
