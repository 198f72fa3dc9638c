"""A worksheet that is written from the top down, and cells that formulas can name."""

import math
import re
import textwrap
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmreserve._text import decimals_for, label

# Excel allows 32,767 units of UTF-16 in a cell, and a character takes at most two.
_LONGEST_TEXT = 16_000
# XML can't hold these. The first are what Python makes of the bytes that it couldn't decode.
_NOT_IN_XML = re.compile(r"[\ud800-\udfff\ufffe\uffff]")
# The widths, in characters, have room for a fit's name and for an amount in billions.
_LABEL_WIDTH = 24
_FIGURE_WIDTH = 15
_LINE_HEIGHT = 15  # in points, which is Excel's own
_WIDEST_LABEL = 70  # so that the figures stay on the screen
_WIDENED_COLUMNS = 500  # enough for forty years of monthly development
_INPUT = {"font_color": "#0000C0", "bg_color": "#FFF9E5"}  # blue on yellow


@dataclass(frozen=True)
class Cell:
    """What to write: a value, the formula that gives it if any, and the name of its style."""

    value: Any
    formula: str | None = None
    style: str = "amount"


@dataclass(frozen=True)
class Place:
    """Where a cell stands, with the value that it holds. As text, it is the cell's address."""

    sheet: str
    row: int
    column: int
    value: Any

    @property
    def local(self) -> str:
        """The address without the sheet, such as B4."""
        from xlsxwriter.utility import xl_rowcol_to_cell

        return str(xl_rowcol_to_cell(self.row, self.column))

    def __str__(self) -> str:
        return f"'{self.sheet}'!{self.local}"

    def linked(self, style: str = "amount") -> Cell:
        """Make a cell that shows this one elsewhere."""
        return Cell(self.value, str(self), style)

    def times(self, factor: float) -> Cell:
        """Make a cell that shows a multiple of this one."""
        if factor == 1:
            return self.linked()
        return Cell(self.value * float(factor), f"{self}*{literal(factor)}")


def literal(number: float) -> str:
    """Write a Python or a numpy number for a formula, with all of its digits."""
    text = repr(float(number)).upper().removesuffix(".0")
    return f"({text})" if number < 0 else text


def as_text(value: object) -> str:
    """Write a label, with the replacement character for any that a workbook can't hold."""
    return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", label(value))


def span(places: Sequence[Place]) -> str:
    """Write the range from the first of some places to the last."""
    return f"{places[0]}:{places[-1].local}"


def _is_number(value: object) -> bool:
    """Tell whether a value is a finite number."""
    return isinstance(value, int | float) and math.isfinite(value)


def sum_of(places: Sequence[Place]) -> Cell:
    """Make the cell that totals a column."""
    values = [place.value for place in places if _is_number(place.value)]
    return Cell(sum(values), f"SUM({span(places)})", "total")


def add_styles(workbook: Any, size: float) -> dict[str, Any]:
    """Add the styles to a workbook, and give them by name. Its amounts run up to `size`."""
    decimals = decimals_for(size)
    amount = {"num_format": "#,##0." + "0" * decimals if decimals > 0 else "#,##0"}
    ratio = {"num_format": "0.0000"}
    share = {"num_format": "0.0%"}
    styles: dict[str, dict[str, Any]] = {
        "amount": amount,
        "ratio": ratio,
        "share": share,
        "input": amount | _INPUT,
        "ratio_input": ratio | _INPUT,
        "share_input": share | _INPUT,
        "text": {"align": "left"},
        "title": {"bold": True, "font_size": 14},
        "caption": {"italic": True},
        "heading": {"bold": True, "bottom": 1, "text_wrap": True, "align": "right"},
        "first_heading": {"bold": True, "bottom": 1},
        "total_label": {"bold": True, "top": 1, "align": "left"},
        "count": {"num_format": "0", "align": "right"},
        "total": {**amount, "bold": True, "top": 1},
    }
    return {name: workbook.add_format(style) for name, style in styles.items()}


class Sheet:
    """A worksheet on which text is always written as text, so that no label runs as a formula."""

    def __init__(self, worksheet: Any, styles: dict[str, Any], title: str) -> None:
        self._worksheet = worksheet
        self._styles = styles
        self._name = worksheet.name
        self._next_row = 0
        worksheet.set_column(0, 0, _LABEL_WIDTH)
        worksheet.set_column(1, _WIDENED_COLUMNS, _FIGURE_WIDTH)
        worksheet.set_landscape()
        worksheet.fit_to_pages(1, 0)
        self.row([Cell(title, style="title")])

    def place(self, column: int, ahead: int = 0, value: object = None) -> Place:
        """Give a place in the row that is written next, or so many rows after it."""
        return Place(self._name, self._next_row + ahead, column, value)

    def fit_labels(self, labels: Iterable[str]) -> None:
        """Widen the first column, so that the figures beside some labels don't cut them off."""
        width = max(_LABEL_WIDTH, *map(len, labels))
        self._worksheet.set_column(0, 0, min(width, _WIDEST_LABEL))

    def skip_row(self) -> None:
        """Leave a row empty."""
        self._next_row += 1

    def row(self, cells: Iterable[object]) -> list[Place]:
        """Write the next row, and give the places of its cells. What isn't a `Cell` is a label."""
        places = []
        for column, given in enumerate(cells):
            cell = given if isinstance(given, Cell) else Cell(given, style="text")
            places.append(self._write(column, cell))
        self._next_row += 1
        return places

    def _write(self, column: int, cell: Cell) -> Place:
        """Write one cell of the next row. Without a value it is blank, whatever its formula."""
        row = self._next_row
        style = self._styles[cell.style]
        value = cell.value
        if isinstance(value, np.generic | np.ndarray):
            value = value.item()
        if value is None or (isinstance(value, float) and not math.isfinite(value)):
            self._worksheet.write_blank(row, column, None, style)
        elif cell.formula:
            formula = "=" + cell.formula.replace(f"'{self._name}'!", "")
            self._worksheet.write_formula(row, column, formula, style, value)
        elif _is_number(value):
            self._worksheet.write_number(row, column, value, style)
        else:
            self._worksheet.write_string(row, column, as_text(value)[:_LONGEST_TEXT], style)
        return self.place(column, value=value)

    def caption(self, text: str) -> None:
        """Write a line that explains what follows."""
        self.row([Cell(text, style="caption")])

    def heading(self, names: Iterable[Hashable], caption: str = "") -> None:
        """Leave a row empty, and head a table."""
        self.skip_row()
        if caption:
            self.caption(caption)
        first, *others = names
        # LibreOffice doesn't make room for a heading that wraps. Bold letters are a little wider.
        lines = [len(textwrap.wrap(label(name), _FIGURE_WIDTH - 1)) for name in others]
        self._worksheet.set_row(self._next_row, _LINE_HEIGHT * max([1, *lines]))
        cells = [Cell(name, style="heading") for name in others]
        self.row([Cell(first, style="first_heading"), *cells])

    def total(self, rows: list[list[Place]], columns: Iterable[int]) -> list[Place]:
        """Write the sums of some columns of the `rows` above, and give the places of that row."""
        cells = [Cell(None, style="total") for _ in rows[0]]
        cells[0] = Cell("Total", style="total_label")
        for column in columns:
            cells[column] = sum_of([row[column] for row in rows])
        return self.row(cells)
