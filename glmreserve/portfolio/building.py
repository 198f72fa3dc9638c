"""Building each segment's triangle from a long table, from payments or from a file."""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve.errors import DataError, ReservingError
from glmreserve.io import read
from glmreserve.io.filling import without_filling
from glmreserve.io.source import Source
from glmreserve.notes import Note, changed
from glmreserve.portfolio.splitting import (
    exposure_by_segment,
    levels_of,
    likely_totals,
    name_notes,
    rows_by_columns,
    rows_by_name,
    words_in,
)
from glmreserve.triangle.building.frames import long_frame
from glmreserve.triangle.building.many import LongTable
from glmreserve.triangle.building.options import Options
from glmreserve.triangle.building.transactions import Payments
from glmreserve.triangle.triangle import Triangle
from glmreserve.triangle.vocabulary import says_kind
from glmreserve.warn import data_warning, quietly

#: Each segment's triangle by its name, or the reason why it has none.
Segments: TypeAlias = dict[Any, Triangle | Note]


class Built(NamedTuple):
    """The segments of some data, with what was noticed in building them."""

    segments: Segments
    notes: list[str]  #: on the portfolio as a whole
    shared_notes: Sequence[str]  #: those that every segment's triangle has too
    source: dict[str, str]  #: how any file was read


def attempt(name: Hashable, build: Callable[[], Triangle]) -> Triangle | Note:
    """Build a segment's triangle, or give the reason why it is refused."""
    try:
        return build()
    except ReservingError as error:
        return changed(error._note, segment=name)


def with_named_kinds(segments: Segments) -> Segments:
    """Give each triangle that has no kind the one that its name states, such as "incurred"."""
    if not any(map(says_kind, words_in(segments))):
        return segments
    named = dict(segments)
    for name, segment in segments.items():
        if isinstance(segment, Triangle) and not segment.kind:
            kind = says_kind(*levels_of(name))
            if kind:
                named[name] = Triangle(segment, kind=kind)
    return named


def _is_named(column: Hashable, options: Mapping[str, Any]) -> bool:
    """Tell whether any of the keywords names a column."""
    names = (name for value in options.values() for name in levels_of(value))
    return any(isinstance(name, Hashable) and name == column for name in names)


def from_long(df: pd.DataFrame, by: object, options: dict[str, Any]) -> Built:
    """Build the segments of a table with one row per cell, all at once where that can be done."""
    df = long_frame(df)
    groups = rows_by_columns(df, by)
    inspect.signature(Triangle.from_long).bind(df, **options)  # refuses an unknown keyword

    def build(rows: pd.DataFrame) -> Triangle:
        return Triangle.from_long(rows, **options)

    grids = {}
    segments: Segments = {}
    with quietly():
        with suppress(ReservingError, KeyError):  # each segment then meets its own fault
            unused = [column for column in levels_of(by) if not _is_named(column, options)]
            table = LongTable(df.drop(columns=unused), options)
            grids = table.grids(groups, lambda rows: build(rows)._grid)
        for name, rows in groups.items():
            if name in grids:
                segments[name] = Triangle._of(grids[name])
            else:
                segments[name] = attempt(name, partial(build, df.take(rows)))
    return Built(segments, name_notes(segments), shared_notes=(), source={})


def from_transactions(
    df: pd.DataFrame, by: object, columns: dict[str, Any], exposure: Any, options: dict[str, Any]
) -> Built:
    """Build the segments of single payments, whose dates are read once for the whole table."""
    df = long_frame(df)
    call = inspect.signature(Triangle.from_transactions).bind(df, **columns, **options)
    groups = rows_by_columns(df, by)
    exposures = exposure_by_segment(exposure)
    unknown = [name for name in exposures if name not in groups]
    if unknown:
        raise DataError(
            f"exposure names {listed(unknown, 3)}, which is no segment. Give each segment's "
            f"figures by origin under its name, such as {next(iter(groups))!r}."
        )
    call.apply_defaults()
    data_keywords = ("df", "exposure", *columns)
    settings = {key: value for key, value in call.arguments.items() if key not in data_keywords}
    payments = Payments.of(df, Options(cumulative=False, **settings), **columns).dated()

    def build(name: Hashable) -> Triangle:
        return Triangle._of(payments.taken(groups[name]).draft(exposures.get(name)).settled())

    segments = {name: attempt(name, partial(build, name)) for name in groups}
    return Built(segments, name_notes(segments), payments.notes, source={})


def from_file(path: Source, by: object, options: dict[str, Any]) -> Built:
    """Read the segments of a file, and leave out any that is a total of the others."""
    defaults = read.default_options()
    unknown = options.keys() - defaults.keys()
    if unknown:
        raise TypeError(f"from_file() takes no keyword {listed(sorted(unknown))}.")
    reading, parsed = read.parse(path, defaults | options, levels_of(by))
    groups = rows_by_name(parsed.keys)
    notes: list[str] = []
    totals = likely_totals(groups)
    if totals:
        groups = {name: rows for name, rows in groups.items() if name not in totals}
        notes.append(
            data_warning(
                f"Segment {listed(totals, 3)} is taken for a sum of others, and is left out.",
                "If it is a segment, rename it.",
            )
        )
    drafts = {}
    for name, rows in groups.items():
        with suppress(ReservingError):  # it is met again below, and recorded there
            drafts[name] = parsed.build(parsed.frame.take(rows))
    # Filling stands for the future only if it does so in every segment that has any amount.
    grids = [draft.grid for draft in drafts.values() if np.nan_to_num(draft.grid.incremental).any()]
    is_filled = all(without_filling(grid, reading.cumulative) is not grid for grid in grids)

    def build(name: Hashable) -> Triangle:
        draft = drafts.get(name) or parsed.build(parsed.frame.take(groups[name]))
        return read.triangle_of(reading, read.finish(reading, parsed, draft, filled=is_filled))

    segments = {name: attempt(name, partial(build, name)) for name in groups}
    return Built(segments, notes + name_notes(groups), reading.notes, reading.facts)
