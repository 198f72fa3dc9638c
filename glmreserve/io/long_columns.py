"""Telling which columns of a long table hold the origin, the development and the amounts."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.block import MOST_COLUMNS_LISTED, SAMPLE_ROWS, Block
from glmreserve.io.labels import labels_of
from glmreserve.io.numbers import Numbers
from glmreserve.io.reading import Reading
from glmreserve.notes import say
from glmreserve.triangle.time.periods import is_period
from glmreserve.triangle.time.timeline import TIME_COLUMNS
from glmreserve.triangle.vocabulary import names_claims, role, says_kind

# Periods are slow to parse, and the first rows are enough to tell them from ages.
_ROWS_FOR_PERIODS = 50

TimeKind: TypeAlias = Literal["dev", "valuation"]


@dataclass(frozen=True)
class KeyColumns:
    """The columns that say to which segment and which cell a row belongs."""

    segments: list[int]
    origin: int
    time: int
    time_kind: TimeKind  #: whether the column `time` holds ages or valuations

    @property
    def places(self) -> list[int]:
        """All of these columns, as one list."""
        return [*self.segments, self.origin, self.time]


@dataclass(frozen=True)
class LongColumns:
    """The place of each column of a long table that is read."""

    keys: KeyColumns
    value: int
    exposure: int | None
    claim: int | None

    @property
    def amounts(self) -> list[int]:
        """The columns that are read as numbers: the value, and the exposure if there is one."""
        return [self.value] if self.exposure is None else [self.value, self.exposure]

    def others(self, block: Block) -> list[int]:
        """List the columns that hold neither keys nor amounts. That of the claims is one."""
        taken = [*self.keys.places, *self.amounts]
        return [k for k in range(len(block.names)) if k not in taken]


def key_columns(block: Block, reading: Reading) -> KeyColumns:
    """Find the columns of the segments, the origin and the time, by the options or the headers."""
    segments = [block.column(name, "by") for name in reading.by]
    given = {
        option: block.column(reading.options[option], option)
        for option in ("origin", "dev", "valuation")
        if reading.options[option] is not None
    }
    if "dev" in given and "valuation" in given:
        raise DataError(
            say("Give one of {dev} (a column of ages) and {valuation} (dates or years).")
        )
    origin = given.get("origin")
    if origin is None:
        origin = _origin_column(block, [*segments, *given.values()])
    if "dev" in given:
        return KeyColumns(segments, origin, given["dev"], "dev")
    if "valuation" in given:
        return KeyColumns(segments, origin, given["valuation"], "valuation")
    time, time_kind = _time_column(block, [*segments, origin])
    return KeyColumns(segments, origin, time, time_kind)


def _origin_column(block: Block, taken: list[int]) -> int:
    """Find the column whose header names the origin, or else just a period."""
    candidates = _free_columns(block, taken, "origin") or _free_columns(block, taken, "period")
    column = block.one_of(candidates, "the origin", "origin")
    if column is None:
        raise DataError(
            "No header names the origin.", say("Choose from {} with {origin}.", _headers(block))
        )
    return column


def _time_column(block: Block, taken: list[int]) -> tuple[int, TimeKind]:
    """Find the column of ages, or else that of valuations, and say which it is."""
    # A "development year" may hold ages, or calendar years.
    ages = [k for k in _free_columns(block, taken, "dev") if not _holds_periods(block, k)]
    column = block.one_of(ages, "the age", "dev")
    if column is not None:
        return column, "dev"
    dates = _free_columns(block, taken, "valuation", "payment", "dev")
    if not dates:
        dates = _free_columns(block, taken, "period")
    column = block.one_of(dates, "the valuation", "valuation")
    if column is None:
        raise DataError(
            "No header names the development.",
            say("Choose from {} with {dev} or {valuation}.", _headers(block)),
        )
    if role(block.names[column]) == "period" and not _holds_periods(block, column):
        return column, "dev"
    return column, "valuation"


def long_columns(block: Block, reading: Reading, keys: KeyColumns, rows: Array) -> LongColumns:
    """Find the columns of the amounts, the exposure and the claims, beside the `keys`."""
    value = None
    if reading.options["value"] is not None:
        value = block.column(reading.options["value"], "value")
    exposure = reading.exposure_column(block)
    if exposure == value:  # the user wants a triangle of the premium itself
        exposure = None
    claim = _claim_column(block, reading, keys.places)
    if value is None:
        taken = keys.places + [k for k in (exposure, claim) if k is not None]
        value = _value_column(block, reading, taken, rows)
    return LongColumns(keys, value, exposure, claim)


def _claim_column(block: Block, reading: Reading, taken: list[int]) -> int | None:
    """Find the column that identifies single claims, if there is one."""
    if reading.options["claim"] is not None:
        return block.column(reading.options["claim"], "claim")
    for k, name in enumerate(block.names):
        if names_claims(name) and k not in taken:
            return k
    return None


def _value_column(block: Block, reading: Reading, taken: list[int], rows: Array) -> int:
    """Find the only column of numbers that is left, or the only one of the user's kind."""
    candidates = []
    for k, name in enumerate(block.names):
        if k in taken or not name or role(name) not in (None, "summary") or _is_derived(block, k):
            continue
        numbers = Numbers(block.body.cells[rows[:SAMPLE_ROWS], k])
        if numbers.numeric.sum() > (~numbers.empty).sum() / 2:
            candidates.append(k)
    if kind := reading.options["kind"]:
        of_that_kind = [k for k in candidates if says_kind(block.names[k]) == kind]
        if len(of_that_kind) == 1:
            return of_that_kind[0]
    column = block.one_of(candidates, "the amounts", "value")
    if column is None:
        raise DataError(
            "No column holds amounts.", say("Choose from {} with {value}.", _headers(block))
        )
    return column


def _free_columns(block: Block, taken: list[int], *roles: str) -> list[int]:
    """List the columns that have one of some roles, and are neither taken nor derived."""
    return [k for k in block.with_role(*roles) if k not in taken and not _is_derived(block, k)]


def _is_derived(block: Block, column: int) -> bool:
    """Tell whether `Triangle.to_long` wrote the table, and made this column from its others."""
    return "dev_label" in block.names and block.names[column] in TIME_COLUMNS


def _holds_periods(block: Block, column: int) -> bool:
    """Tell whether most of a column's first labels are periods or dates."""
    labels = labels_of(block.body.cells[:_ROWS_FOR_PERIODS, column])
    return sum(map(is_period, labels)) > len(labels) / 2


def _headers(block: Block) -> str:
    """List a table's headers for a message."""
    return listed(block.names, MOST_COLUMNS_LISTED)
