"""Files to triangles."""

import inspect
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from glmreserve._text import listed
from glmreserve._types import LabelValues
from glmreserve.errors import Caution, DataError, check_choice, check_count, issue
from glmreserve.io.locate import Block, find_tables, text_of
from glmreserve.io.long import parse_long
from glmreserve.io.plausibility import doubts, payment_doubts, with_plain_labels, without_filling
from glmreserve.io.reading import Parsed, Reading
from glmreserve.io.source import Source, read_sheets
from glmreserve.io.wide import parse_wide
from glmreserve.triangle.axes import by_label
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.periods import Grain
from glmreserve.triangle.triangle import Triangle


def read_triangle(
    path: Source,
    *,
    sheet: str | int | None = None,
    table: int | None = None,
    layout: Literal["wide", "long", "transactions"] | None = None,
    origin: str | None = None,
    dev: str | None = None,
    valuation: str | None = None,
    value: str | None = None,
    exposure: str | LabelValues | Literal[False] | None = None,
    cumulative: bool | None = None,
    transpose: bool | None = None,
    duplicates: Literal["error", "sum"] = "error",
    grain: Grain | None = None,
    dev_grain: Grain | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    sep: str | None = None,
    encoding: str | None = None,
) -> Triangle:
    r"""Read a triangle from a workbook or from delimited text, as it stands.

    Every option is worked out from the file. Where the file is ambiguous, an error or a warning
    names the option that settles it. `Triangle.source` records how it was read.

    Parameters
    ----------
    path : path, open file or str
        An xlsx, xls, ods, CSV or TSV file, or text of several lines pasted from a spreadsheet.
    sheet : str or int, optional
        By name, or by place from 0. Needed if several sheets hold a table.
    table : int, optional
        Which of several tables, one below the other, counted from 1.
    layout : {"wide", "long", "transactions"}, optional
        One row per origin, per cell, or per payment.
    origin, dev, valuation, value : str, optional
        Column names, in any case and spacing, as for `Triangle.from_long`.
    exposure : str, Series, dict, array or False, optional
        A column name, figures by origin, or False for none. A premium column by default.
    cumulative : bool, optional
        True by default, unless the title or the amounts' header says that they are incremental.
    transpose : bool, optional
        True if a wide table has its origins in columns.
    duplicates, grain, dev_grain, dayfirst
        As for `Triangle.from_long`. Transactions are summed by year unless `grain` is given.
    decimal : {".", ","}, optional
        The decimal mark.
    sep, encoding : str, optional
        Of a text file.

    Returns
    -------
    Triangle

    Raises
    ------
    DataError
        If the file can't be read, or could be read in more than one way.

    Examples
    --------
    >>> tri = gr.read_triangle("Anfalljahr;12;24\n2019;1.038,5;1.500\n2020;990;-")
    >>> tri.latest.to_dict()
    {2019: 1500.0, 2020: 990.0}
    """
    options = {name: given for name, given in locals().items() if name != "path"}
    reading, parsed = parse(path, options)
    triangle = finish(reading, parsed, parsed.build(parsed.frame))
    issue(triangle._notes)
    return triangle


def default_options() -> dict[str, Any]:
    """The keywords of `read_triangle`, with their defaults."""
    parameters = inspect.signature(read_triangle).parameters
    return {name: p.default for name, p in parameters.items() if name != "path"}


def _table(path: Source, options: dict[str, Any], reading: Reading) -> Block:
    name, sheets = read_sheets(path, options["sheet"], options["encoding"], options["sep"])
    named = [options[k] for k in ("origin", "dev", "valuation", "value") if options[k] is not None]
    found = [
        (sheet, find_tables(sheet, named, options["layout"]))
        for sheet in sheets
        if sheet.cells.size
    ]
    if not any(blocks for _, blocks in found):
        start = (
            listed((repr(text_of(x)[:20]) for x in found[0][0].cells[0] if x != ""), 6)
            if found
            else "nothing"
        )
        raise DataError(
            f"No table was found in {name}, which starts with {start}. A wide table needs a row "
            "of evenly spaced ages or of valuations, as stored values. For a long one, name the "
            "columns with origin=, dev= or valuation=, and value=."
        )
    found = [(sheet, blocks) for sheet, blocks in found if blocks]
    if len(found) > 1:
        names = listed((repr(sheet.facts["sheet"]) for sheet, _ in found), 30)
        raise DataError(f"Several sheets hold a table: {names}. Choose one with sheet=.")
    (sheet, blocks), number = found[0], options["table"]
    if (number is None and len(blocks) > 1) or (number or 1) > len(blocks):
        raise DataError(
            f"The tables start in row {listed((block.line for block in blocks), 20)}. Choose one "
            f"with table=, from 1 to {len(blocks)}."
        )
    block = blocks[(number or 1) - 1]
    reading.facts.update(file=name, **sheet.facts)
    outside = np.isin(sheet.lines, block.body.lines, invert=True) & (sheet.lines != block.line)
    reading.skipped += sheet.lines[outside].tolist()
    return block


def parse(
    path: Source, options: dict[str, Any], by: Sequence[Hashable] = ()
) -> tuple[Reading, Parsed]:
    """Find the table in a file, and read its rows."""
    check_choice("layout", options["layout"], (None, "wide", "long", "transactions"), DataError)
    check_choice("decimal", options["decimal"], (None, ".", ","), DataError)
    if options["table"] is not None:
        check_count("table", options["table"], 1)
    reading = Reading(options, by)
    block = _table(path, options, reading)
    parsed = (parse_wide if block.periods else parse_long)(block, reading)
    reading.record_rows()
    return reading, parsed


def finish(reading: Reading, parsed: Parsed, grid: Grid, *, filled: bool = True) -> Triangle:
    """The triangle of a grid, with the record of its reading."""
    options, facts, notes = reading.options, dict(reading.facts), list(reading.notes)
    if parsed.transactions:
        notes += payment_doubts(grid, parsed.last_payment)
    else:
        cut = without_filling(grid, reading.cumulative) if filled else grid
        if cut is not grid:
            facts["future cells"] = "zeros below the latest diagonal"
            if reading.cumulative and np.nansum(grid.cumulative) != np.nansum(cut.cumulative):
                facts["future cells"] = "repeats below the latest diagonal"
                notes.append(
                    Caution(
                        "Below the latest diagonal every row repeats its last amount, and that is "
                        "read as the future. If it is real, build it with Triangle(data)."
                    )
                )
        grid = with_plain_labels(cut)
        stated = {name for name, given in options.items() if given is not None}
        notes += doubts(grid, reading.cumulative, stated)
    if not isinstance(options["exposure"], str | bool | None):
        grid = replace(
            grid, exposure=by_label(options["exposure"], grid.origins, "exposure", "origin")
        )
    return Triangle._of(grid, facts, tuple(notes))
