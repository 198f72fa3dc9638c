"""One reading of a file: the user's options, and the record of what was done."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, LabelValues
from glmreserve.io.locate import Block, text_of
from glmreserve.io.numbers import Numbers
from glmreserve.triangle.building.options import Options
from glmreserve.triangle.building.provisional import ProvisionalGrid
from glmreserve.triangle.vocabulary import Kind, says_cumulative, says_kind
from glmreserve.warn import reading_doubt


@dataclass(eq=False)
class Reading:
    """The options are those of `read_triangle`."""

    options: dict[str, Any]
    by: Sequence[Any]
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cumulative: bool = True
    kind: Kind | None = None
    title: str = ""
    skipped: list[int] = field(default_factory=list)

    def warn(self, text: str) -> None:
        """Record a warning."""
        self.notes.append(reading_doubt(text))

    def settle_kind(self, *texts: str) -> None:
        """What the amounts are: the user's word, or the first of `texts` that is clear."""
        self.kind = self.options["kind"] or says_kind(*texts, self.facts.get("sheet", ""))
        if self.options["cumulative"] is not None:
            self.cumulative = self.options["cumulative"]
        else:
            said = map(says_cumulative, [*texts, self.facts.get("sheet", "")])
            self.cumulative = next((x for x in said if x is not None), True)
        self.facts["amounts"] = "cumulative" if self.cumulative else "incremental"

    @property
    def settled(self) -> Options:
        """The options for building a triangle."""
        given = {field.name: self.options[field.name] for field in fields(Options)}
        given.update(cumulative=self.cumulative, kind=self.kind)
        return Options(**given)

    @property
    def given_exposure(self) -> LabelValues | None:
        """The user's own figures by origin."""
        given = self.options["exposure"]
        return None if isinstance(given, str | bool) else given

    def exposure_column(self, block: Block) -> int | None:
        """The column of exposures, unless the user gives figures or wants none."""
        given = self.options["exposure"]
        if given is None:
            return block.one_of(block.with_role("exposure"), "the exposure", "exposure")
        return block.column(given, "exposure") if isinstance(given, str) else None

    def amounts(self, block: Block, rows: Array, columns: list[int], others: list[int]) -> Array:
        """Some columns as numbers. The `others` may help to tell the convention."""
        body = block.body
        numbers = Numbers(body.cells[rows[:, None], columns])
        mark = self.options["decimal"] or numbers.decimal_mark(
            body.sep, Numbers(body.cells[rows[:2000]][:, others]), self.notes
        )
        if body.sep is not None or mark == ",":
            self.facts["decimal mark"] = "point" if mark == "." else "comma"

        def where(k: int) -> str:
            row, column = divmod(k, len(columns))
            return f"Row {body.lines[rows[row]]} of column {block.names[columns[column]]!r}"

        return numbers.values(mark, where)

    def record_columns(self, block: Block, used: dict[str, int | None], others: list[int]) -> None:
        """Record which columns were read as what."""
        named = {k: repr(x) if x else f"no. {k + 1}" for k, x in enumerate(block.names)}
        parts = [f"{what} {named[k]}" for what, k in used.items() if k is not None]
        if block.periods:
            parts.append(f"development {named[block.periods[0]]} to {named[block.periods[-1]]}")
        self.facts["columns used"] = ", ".join(parts)
        if others:
            self.facts["columns skipped"] = listed([named[k] for k in others], 12)

    def record_rows(self) -> None:
        """Record the rows that were passed over, as runs."""
        runs = [
            [x for _, x in run]
            for _, run in groupby(enumerate(sorted(self.skipped)), lambda p: p[1] - p[0])
        ]
        texts = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
        self.facts["rows skipped"] = listed(texts, 12) or "none"


@dataclass(frozen=True, eq=False)
class Parsed:
    """A table's rows, and how to turn any of them into a grid."""

    frame: pd.DataFrame
    keys: pd.DataFrame  #: the columns of `by`
    others: pd.DataFrame  #: the columns that aren't read, which may name segments
    build: Callable[[pd.DataFrame], ProvisionalGrid]
    transactions: bool = False


def labels_of(cells: Array) -> Array:
    """The labels of `coded_labels`, one by one."""
    return np.asarray(coded_labels(cells), dtype=object)


def coded_labels(cells: Array) -> pd.Categorical:
    """Cells as labels, without footnote stars, times of day or a year's thousands mark."""
    codes, found = pd.factorize(cells)
    texts = pd.Series([text_of(x) for x in found], dtype=object)
    if len(texts) > 20_000:  # times of day make every label differ
        short = np.array(
            [x.partition(":")[0][:-2].rstrip(" T") if ":" in x else x for x in texts], dtype=object
        )
        again, found = pd.factorize(short)
        codes, texts = again[codes], pd.Series(found, dtype=object)
    for pattern, new in (
        (r"\s*\*+$|[ T]+\d{1,2}:\d\d.*$|^'", ""),
        (r"^([12])[,.'’\s](\d{3})(?:[.,]0+)?$", r"\1\2"),
        (r"^(\d+)[.,]0{1,2}$", r"\1"),
    ):
        texts = texts.str.replace(pattern, new, regex=True)
    serial = texts.str.fullmatch(r"[2-6]\d{4}").to_numpy(dtype=bool)
    days = texts[serial].astype(int)
    if serial.sum() * 2 > len(texts) and days.min() > 21_000:  # dates that have lost their format
        texts[serial] = pd.to_datetime(days, unit="D", origin="1899-12-30").dt.strftime("%Y-%m-%d")
    again, found = pd.factorize(texts)
    return pd.Categorical.from_codes(again[codes], pd.Index(found, dtype=object))


def unread(block: Block, rows: Array, columns: list[int]) -> pd.DataFrame:
    """Some columns as they stand."""
    names = [block.names[k] or f"no. {k + 1}" for k in columns]
    return pd.DataFrame(block.body.cells[:, columns][rows], columns=names, dtype=object)


def keys_of(block: Block, rows: Array, columns: list[int], reading: Reading) -> pd.DataFrame:
    """The columns that name the segments, with plain whole numbers as numbers."""
    keys = {}
    for name, k in zip(reading.by, columns, strict=True):
        codes, found = pd.factorize(block.body.cells[rows, k])
        texts = [text_of(x) for x in found]
        blank = np.array([not x for x in texts])[codes]
        # Merged cells and pivot tables leave such gaps. In Parquet one is a missing value.
        if blank.any() and not blank[0] and "format" not in block.body.facts:
            codes = codes[np.maximum.accumulate(np.arange(len(codes)) * ~blank)]
            reading.warn(
                f"Column {name!r} is empty in row {listed(block.body.lines[rows[blank]], 3)}, and "
                "is read as repeating the name above. Fill it in to confirm that."
            )
        counts = all(x.isascii() and x.isdigit() and x == str(int(x)) for x in texts if x)
        keys[name] = np.array(
            [(int(x) if counts else x) if x else None for x in texts], dtype=object
        )[codes]
    return pd.DataFrame(keys, block.body.lines[rows])
