"""Files to triangles."""

import inspect
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import LabelValues, When
from glmreserve.errors import DataError
from glmreserve.io.columns import with_joined_periods
from glmreserve.io.findings import Parsed, Reading
from glmreserve.io.locate import Block, find_tables, text_of
from glmreserve.io.long import parse_long
from glmreserve.io.plausibility import (
    doubts,
    payment_doubts,
    title_doubts,
    with_plain_labels,
    without_filling,
)
from glmreserve.io.source import Source, read_sheets
from glmreserve.io.wide import parse_wide
from glmreserve.triangle.building.provisional import ProvisionalGrid
from glmreserve.triangle.building.segments import one_segment
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.time.fiscal import is_fiscal
from glmreserve.triangle.triangle import Triangle
from glmreserve.triangle.vocabulary import Grain, Kind, says_kind
from glmreserve.validation import check_choice, check_count
from glmreserve.warn import issue, reading_doubt

_ZEROS = "Zeros below the latest diagonal are read as the future."
_REPEATS = reading_doubt(
    "Below the latest diagonal every row repeats its last amount, and that is read as the future. "
    "If it is real, build it with Triangle(data)."
)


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
    as_of: When = None,
    year_end: int | str | None = None,
    kind: Kind | None = None,
    claim: str | None = None,
) -> Triangle:
    r"""Read a triangle from a workbook or from delimited text, as it stands.

    Every option is worked out from the file. Where the file is ambiguous, an error or a warning
    names the option that settles it. `Triangle.source` records how it was read.

    Parameters
    ----------
    path : path, open file or str
        An xlsx, xls, ods, CSV, TSV or Parquet file, or several lines pasted from a spreadsheet.
    sheet : str or int, optional
        By name, or by place from 0. Needed if several sheets hold a table.
    table : int, optional
        Which of several tables, below or beside each other, counted from 1.
    layout : {"wide", "long", "transactions"}, optional
        One row per origin, per cell, or per payment.
    origin, dev, valuation, value, claim : str, optional
        Column names, in any case and spacing, as for `Triangle.from_long`.
    exposure : str, Series, dict, array or False, optional
        A column name, figures by origin, or False for none. A premium column by default.
    cumulative : bool, optional
        True by default, unless the title or the amounts' header says that they are incremental.
    transpose : bool, optional
        True if a wide table has its origins in columns.
    duplicates, grain, dev_grain, dayfirst, as_of, year_end
        As for `Triangle.from_long`. Transactions are summed by year unless `grain` is given.
    decimal : {".", ","}, optional
        The decimal mark.
    sep, encoding : str, optional
        Of a text file.
    kind : {"paid", "incurred", "count"}, optional
        By default from the amounts' header, the title or the sheet's name. Among several columns,
        tables or sheets, it chooses the one that is called so.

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
    grid = one_segment(
        parsed.frame,
        parsed.others,
        lambda rows: finish(reading, parsed, parsed.build(rows)),
        "Portfolio.from_file",
    )
    triangle = triangle_of(reading, grid)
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
    if options["kind"] and options["table"] is None:
        called = [
            (sheet, [block])
            for sheet, blocks in found
            for block in blocks
            if says_kind(block.title, sheet.facts.get("sheet", "")) == options["kind"]
        ]
        found = called if len(called) == 1 else found
    if len(found) > 1:
        names = listed((repr(sheet.facts["sheet"]) for sheet, _ in found), 30)
        raise DataError(f"Several sheets hold a table: {names}. Choose one with sheet=.")
    (sheet, blocks), number = found[0], options["table"]
    if (number is None and len(blocks) > 1) or (number or 1) > len(blocks):
        lines = [block.line for block in blocks]
        where = f"start in row {listed(lines, 20)}"
        if len({block.body.places[-1] for block in blocks}) > 1 or len(set(lines)) < len(lines):
            titles = listed(
                repr(x[:40]) for block in blocks if (x := " ".join(block.title.split()))
            )
            where = "stand side by side" + (f" ({titles})" if titles else "")
        raise DataError(f"The tables {where}. Choose one with table=, from 1 to {len(blocks)}.")
    block = blocks[(number or 1) - 1]
    reading.title = block.title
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
    check_choice("kind", options["kind"], (None, *get_args(Kind)), DataError)
    block = with_joined_periods(_table(path, options, reading), reading)
    parsed = (parse_wide if block.periods else parse_long)(block, reading)
    reading.record_rows()
    return reading, parsed


def finish(
    reading: Reading, parsed: Parsed, draft: ProvisionalGrid, *, filled: bool = True
) -> Grid:
    """The grid of a draft, with every doubt on its reading."""
    options, grid = reading.options, draft.grid
    if parsed.transactions:
        return draft.settled().noting(*payment_doubts(grid))
    cut = without_filling(grid, reading.cumulative) if filled and not draft.of_claims else grid
    if cut is not grid:
        repeats = reading.cumulative and np.nansum(grid.cumulative) != np.nansum(cut.cumulative)
        cut = cut.noting(_REPEATS if repeats else _ZEROS)
    fiscal = draft.naming == "split" or (draft.naming == "year" and grid.origin_months < 12)
    fiscal |= is_fiscal(grid.origins[0]) and (options["as_of"] or options["year_end"]) is not None
    grid = with_plain_labels(cut, fiscal)
    stated = {name for name, given in options.items() if given is not None}
    grid = grid.noting(*doubts(grid, reading.cumulative, stated))
    if reading.given_exposure is not None:
        given = reading.given_exposure
        as_in_file = isinstance(given, dict | pd.Series) and cut.origins[0] in dict(given)
        volumes = by_label(given, (cut if as_in_file else grid).origins, "exposure", "origin")
        grid = replace(grid, exposure=volumes)
    grid = replace(draft, grid=grid).settled()
    return grid if "as_of" in stated else grid.noting(*title_doubts(reading.title, grid))


def triangle_of(reading: Reading, grid: Grid) -> Triangle:
    """The triangle of a finished grid, with the record of its reading."""
    facts = dict(reading.facts)
    for remark, what in ((_ZEROS, "zeros"), (_REPEATS, "repeats")):
        if remark in grid.remarks:
            facts["future cells"] = f"{what} below the latest diagonal"
    remarks = dict.fromkeys(x for x in (*reading.notes, *grid.remarks) if x != _ZEROS)
    return Triangle._of(replace(grid, remarks=tuple(remarks)), facts)
