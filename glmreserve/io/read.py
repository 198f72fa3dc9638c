"""Reading a triangle from a file, step by step."""

import inspect
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from glmreserve._types import LabelValues, When
from glmreserve.errors import DataError
from glmreserve.io.choose import choose_table
from glmreserve.io.doubts import doubts, payment_doubts, title_doubts
from glmreserve.io.filling import without_filling
from glmreserve.io.long import parse_long
from glmreserve.io.reading import Parsed, Reading
from glmreserve.io.source import Source
from glmreserve.io.split_periods import with_joined_periods
from glmreserve.io.wide import parse_wide
from glmreserve.triangle.building.provisional import ProvisionalGrid
from glmreserve.triangle.building.segments import one_segment
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.fiscal import is_fiscal
from glmreserve.triangle.time.periods import plain
from glmreserve.triangle.triangle import Triangle
from glmreserve.triangle.vocabulary import Grain, Kind
from glmreserve.validation import check_choice, check_count
from glmreserve.warn import issue, reading_doubt

# Zeros for the future are so usual that they are recorded in the source, and not among the notes.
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
        A folder of Parquet parts is read as one table, with a column for each partition.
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
    """Return the keywords of `read_triangle`, with their defaults."""
    parameters = inspect.signature(read_triangle).parameters
    return {name: parameter.default for name, parameter in parameters.items() if name != "path"}


def parse(
    path: Source, options: dict[str, Any], by: Sequence[Hashable] = ()
) -> tuple[Reading, Parsed]:
    """Find the table in a file, and read its rows. `by` names the columns of the segments."""
    check_choice("layout", options["layout"], (None, "wide", "long", "transactions"), DataError)
    check_choice("decimal", options["decimal"], (None, ".", ","), DataError)
    if options["table"] is not None:
        check_count("table", options["table"], 1)
    check_choice("kind", options["kind"], (None, *get_args(Kind)), DataError)
    reading = Reading(options, by)
    block = with_joined_periods(choose_table(path, reading), reading)
    parsed = parse_wide(block, reading) if block.periods else parse_long(block, reading)
    reading.record_rows()
    return reading, parsed


def finish(
    reading: Reading, parsed: Parsed, provisional: ProvisionalGrid, *, filled: bool = True
) -> Grid:
    """Turn a provisional grid into the final one, with every doubt about how it was read.

    With `filled`, a lower triangle of zeros or of repeats is taken for the future.
    """
    if parsed.transactions:
        return provisional.settled().noting(*payment_doubts(provisional.grid))
    grid = provisional.grid
    if filled and not provisional.of_claims:
        grid = _with_future_cleared(grid, reading.cumulative)
    origins_in_file = grid.origins
    grid = _with_plain_ages(grid)
    if not _has_fiscal_origins(provisional, reading.options):
        grid = _with_plain_origins(grid)
    stated = {name for name, given in reading.options.items() if given is not None}
    grid = grid.noting(*doubts(grid, reading.cumulative, stated))
    if reading.given_exposure is not None:
        grid = _with_exposure(grid, reading.given_exposure, origins_in_file)
    grid = replace(provisional, grid=grid).settled()
    if "as_of" not in stated:
        grid = grid.noting(*title_doubts(reading.title, grid))
    return grid


def _with_future_cleared(grid: Grid, cumulative: bool) -> Grid:
    """Cut off any zeros or repeats that fill the future, and note which of the two they were."""
    cut = without_filling(grid, cumulative)
    if cut is grid:
        return grid
    were_repeats = cumulative and np.nansum(grid.cumulative) != np.nansum(cut.cumulative)
    return cut.noting(_REPEATS if were_repeats else _ZEROS)


def _with_plain_ages(grid: Grid) -> Grid:
    """Turn development labels such as "Dev 1" or "12m" into numbers, if all of them are ages."""
    ages = [parse_age(label) for label in grid.devs]
    if not all(ages):
        return grid
    numbers = np.array([age[0] for age in ages if age])
    if not (numbers % 1).any():
        numbers = numbers.astype(int)
    return replace(grid, devs=pd.Index(numbers))


def _has_fiscal_origins(provisional: ProvisionalGrid, options: dict[str, Any]) -> bool:
    """Tell whether the origins may be named by fiscal years, so that their labels must stay."""
    grid = provisional.grid
    if provisional.naming == "split":
        return True
    if provisional.naming == "year" and grid.origin_months < 12:
        return True
    is_placed = (options["as_of"] or options["year_end"]) is not None
    return is_fiscal(grid.origins[0]) and is_placed


def _with_plain_origins(grid: Grid) -> Grid:
    """Relabel origins that are calendar periods, so that AY2019 and 2019-01-01 are 2019."""
    start = grid.timeline.start
    if start is None or start % grid.origin_months:
        return grid
    ends = [plain(label) for label in grid.origins[[0, -1]]]
    if grid.origin_months == 12 and all(re.fullmatch(r"\D+\d\d", text) for text in ends):
        return grid  # AY18 may be a count, and stays as it is
    timeline, labels = grid.timeline.with_origin_labels(grid.shape[0])
    return replace(grid, origins=labels, timeline=timeline)


def _with_exposure(grid: Grid, exposure: LabelValues, origins_in_file: pd.Index) -> Grid:
    """Give a grid the user's exposures, which may go by the file's labels or by the plain ones."""
    origins = grid.origins
    if isinstance(exposure, dict | pd.Series) and origins_in_file[0] in dict(exposure):
        origins = origins_in_file
    return replace(grid, exposure=by_label(exposure, origins, "exposure", "origin"))


def triangle_of(reading: Reading, grid: Grid) -> Triangle:
    """Make the triangle of a finished grid, with the record of how it was read."""
    facts = dict(reading.facts)
    for remark, filling in ((_ZEROS, "zeros"), (_REPEATS, "repeats")):
        if remark in grid.remarks:
            facts["future cells"] = f"{filling} below the latest diagonal"
    distinct = dict.fromkeys([*reading.notes, *grid.remarks])
    remarks = tuple(note for note in distinct if note != _ZEROS)
    return Triangle._of(replace(grid, remarks=remarks), facts)
