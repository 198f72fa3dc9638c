"""One reading of a file: the user's options, and the record of what was done."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, LabelValues
from glmreserve.io.block import SAMPLE_ROWS, Block
from glmreserve.io.numbers import Numbers
from glmreserve.triangle.building.options import Options
from glmreserve.triangle.building.provisional import ProvisionalGrid
from glmreserve.triangle.vocabulary import Kind, says_cumulative, says_kind
from glmreserve.warn import reading_doubt

# The record lists this many skipped columns or runs of rows, so that each fact fits on a line.
_MOST_SKIPPED_LISTED = 12


@dataclass(eq=False)
class Reading:
    """What the user asked for, and what has been learnt of the file so far."""

    options: dict[str, Any]  #: the keywords of `read_triangle`
    by: Sequence[Any]  #: the names of the columns that tell a portfolio's segments
    facts: dict[str, str] = field(default_factory=dict)  #: what `Triangle.source` will show
    notes: list[str] = field(default_factory=list)
    cumulative: bool = True
    kind: Kind | None = None
    title: str = ""
    skipped: list[int] = field(default_factory=list)  #: the file's rows that were passed over

    def warn(self, *texts: str) -> None:
        """Record a warning of how the file was read, given sentence by sentence."""
        self.notes.append(reading_doubt(*texts))

    def settle_kind(self, *texts: str) -> None:
        """Decide the kind of the amounts, and whether they are cumulative.

        The user's options come first, then the first of `texts` that is clear, and then the name
        of the sheet.
        """
        clues = [*texts, self.facts.get("sheet", "")]
        self.kind = self.options["kind"] or says_kind(*clues)
        if self.options["cumulative"] is not None:
            self.cumulative = self.options["cumulative"]
        else:
            answers = map(says_cumulative, clues)
            self.cumulative = next((answer for answer in answers if answer is not None), True)
        self.facts["amounts"] = "cumulative" if self.cumulative else "incremental"

    @property
    def build_options(self) -> Options:
        """The options for building a triangle, with what the file says of its amounts."""
        given = {option.name: self.options[option.name] for option in fields(Options)}
        given.update(cumulative=self.cumulative, kind=self.kind)
        return Options(**given)

    @property
    def given_exposure(self) -> LabelValues | None:
        """The exposures by origin, if the user gives figures and not a column's name."""
        given = self.options["exposure"]
        return None if isinstance(given, str | bool) else given

    def exposure_column(self, block: Block) -> int | None:
        """Find the column of exposures, unless the user gives figures or wants none."""
        given = self.options["exposure"]
        if given is None:
            return block.one_of(block.with_role("exposure"), "the exposure", "exposure")
        return block.column(given, "exposure") if isinstance(given, str) else None

    def amounts(self, block: Block, rows: Array, columns: list[int], others: list[int]) -> Array:
        """Read some columns as numbers. The `others` may help to tell the decimal mark."""
        body = block.body
        numbers = Numbers(body.cells[rows[:, None], columns])
        mark = self.options["decimal"]
        if not mark:
            other_numbers = Numbers(body.cells[rows[:SAMPLE_ROWS]][:, others])
            mark = numbers.decimal_mark(body.sep, other_numbers, self.notes)
        if body.sep is not None or mark == ",":
            self.facts["decimal mark"] = "point" if mark == "." else "comma"

        def name_cell(k: int) -> str:
            row, column = divmod(k, len(columns))
            return f"Row {body.lines[rows[row]]} of column {block.names[columns[column]]!r}"

        return numbers.values(mark, name_cell)

    def record_columns(self, block: Block, used: dict[str, int | None], others: list[int]) -> None:
        """Record which columns were read as what, and that the `others` were skipped."""
        names = [repr(name) if name else block.name_of(k) for k, name in enumerate(block.names)]
        uses = [f"{use} {names[k]}" for use, k in used.items() if k is not None]
        if block.periods:
            uses.append(f"development {names[block.periods[0]]} to {names[block.periods[-1]]}")
        self.facts["columns used"] = ", ".join(uses)
        if others:
            self.facts["columns skipped"] = listed([names[k] for k in others], _MOST_SKIPPED_LISTED)

    def record_rows(self) -> None:
        """Record the rows that were passed over, with neighbours written as a range."""
        runs: list[list[int]] = []
        for line in sorted(self.skipped):
            if runs and line == runs[-1][-1] + 1:
                runs[-1].append(line)
            else:
                runs.append([line])
        ranges = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
        self.facts["rows skipped"] = listed(ranges, _MOST_SKIPPED_LISTED) or "none"


@dataclass(frozen=True, eq=False)
class Parsed:
    """A table's rows of data, and the function that turns any of them into a grid."""

    frame: pd.DataFrame
    keys: pd.DataFrame  #: the columns of `by`
    others: pd.DataFrame  #: the columns that aren't read, which may name segments
    build: Callable[[pd.DataFrame], ProvisionalGrid]
    transactions: bool = False  #: whether each row is a single payment
