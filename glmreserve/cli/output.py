"""What the command prints or writes, in each format."""

import json
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from glmreserve.cli.advice import in_flags
from glmreserve.errors import ReservingError
from glmreserve.io.export import as_csv, rows_of, write_file
from glmreserve.notes import is_doubt, is_warning
from glmreserve.results.display import wrapped
from glmreserve.results.summary import Summary, workbook_of

_FORMAT_VERSION = 1  # of the JSON
_FORMATS_BY_SUFFIX = ("csv", "json", "xlsx")
# Plain text under one of these suffixes would pass for a file of another format.
_REFUSED_SUFFIXES = ("xls", "xlsm", "ods", "html", "pdf", "tsv")


@dataclass(frozen=True, eq=False)
class Output:
    """All that a command has to show, from which each format takes what it can hold."""

    summary: Summary
    tables: Mapping[str, pd.DataFrame]
    csv_table: str  #: the name of the one table that a CSV file holds
    source: Mapping[str, str]  #: how the data were read
    figures: Mapping[str, float | str | None]  #: single figures, which JSON gives by name

    def emit(self, form: str | None, path: str | None) -> None:
        """Print, or write a file. What the format can't hold goes to standard error."""
        form = _chosen_format(form, path)
        notes = [in_flags(note) for note in self.summary.notes]
        output = replace(self, summary=replace(self.summary, notes=notes))
        if path is None:
            output._print(form)
        else:
            output._write(form, path)

    @property
    def _reading(self) -> str:
        return "; ".join(f"{name}: {value}" for name, value in self.source.items())

    @property
    def _warnings(self) -> list[str]:
        return [note for note in self.summary.notes if is_warning(note)]

    def _print(self, form: str) -> None:
        """Print to standard output. A doubt on the data comes before the figures."""
        if form == "xlsx":
            raise ReservingError("A workbook needs a file. Give -o results.xlsx.")
        if form == "text":  # which holds the reading and the warnings itself
            sys.stdout.write(self._as_text(form))
            return
        print_warnings(note for note in self._warnings if is_doubt(note))
        sys.stdout.write(self._as_text(form))
        if form == "csv":
            print(f"Read {self._reading}", file=sys.stderr)
        print_warnings(note for note in self._warnings if not is_doubt(note))

    def _write(self, form: str, path: str) -> None:
        """Write a file, and print how the data were read and the warnings."""
        if form == "xlsx":
            summary = replace(self.summary, facts={**self.summary.facts, "Data": self._reading})
            content = workbook_of(summary, self.tables)
        elif form == "csv":
            content = self._as_text(form).encode("utf-8-sig")  # by its mark, Excel knows UTF-8
        else:
            content = self._as_text(form).encode("utf-8")
        write_file(path, content)
        print(f"Read {self._reading}", file=sys.stderr)
        print_warnings(self._warnings)

    def _as_text(self, form: str) -> str:
        """Write the output as CSV, as JSON or as plain text."""
        if form == "csv":
            return as_csv(self.tables[self.csv_table])
        if form == "json":
            return self._as_json()
        reading = wrapped(f"Read {self._reading}")
        return f"{reading}\n\n{self.summary}\n"

    def _as_json(self) -> str:
        from importlib.metadata import version  # slow to import, and only JSON needs it

        content: dict[str, Any] = {
            "format_version": _FORMAT_VERSION,
            "version": version("glmreserve"),
            "title": self.summary.title,
            **{name: None if pd.isna(value) else value for name, value in self.figures.items()},
            "source": dict(self.source),
            "facts": dict(self.summary.facts),
            "warnings": self._warnings,
            "notes": [note for note in self.summary.notes if not is_warning(note)],
            "tables": {name: _records(table) for name, table in self.tables.items()},
        }
        return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _chosen_format(form: str | None, path: str | None) -> str:
    """Take the format that was asked for, or else that of the file's suffix, or else text."""
    if form is not None:
        return form
    suffix = Path(path or "").suffix.lower().removeprefix(".")
    if suffix in _REFUSED_SUFFIXES:
        raise ReservingError(f"{path} can't be written. Use .xlsx, .csv, .json or .txt.")
    return suffix if suffix in _FORMATS_BY_SUFFIX else "text"


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Turn each row of a table into a dict by the names of its columns."""
    header, *rows = rows_of(table)
    names = [str(name) for name in header]
    return [dict(zip(names, row, strict=True)) for row in rows]


def print_warnings(notes: Iterable[str]) -> None:
    """Print each note to standard error as a warning."""
    for note in notes:
        print(f"Warning: {note}", file=sys.stderr)
