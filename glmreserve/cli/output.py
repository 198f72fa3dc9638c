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

_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Output:
    """A summary, the tables behind it with the one for CSV named, and single figures for JSON."""

    summary: Summary
    tables: Mapping[str, pd.DataFrame]
    main: str
    source: Mapping[str, str]
    figures: Mapping[str, float | str | None]

    def _json(self) -> str:
        from importlib.metadata import version

        tables = {}
        for name, table in self.tables.items():
            header, *rows = rows_of(table)
            tables[name] = [dict(zip(map(str, header), row, strict=True)) for row in rows]
        notes = self.summary.notes
        content: dict[str, Any] = {
            "format_version": _FORMAT_VERSION,
            "version": version("glmreserve"),
            "title": self.summary.title,
            **{name: None if pd.isna(value) else value for name, value in self.figures.items()},
            "source": dict(self.source),
            "facts": dict(self.summary.facts),
            "warnings": [note for note in notes if is_warning(note)],
            "notes": [note for note in notes if not is_warning(note)],
            "tables": tables,
        }
        return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"

    def emit(self, form: str | None, path: str | None) -> None:
        """Print, or write a file. What the format can't hold goes to standard error."""
        notes = [in_flags(note) for note in self.summary.notes]
        replace(self, summary=replace(self.summary, notes=notes)).write(form, path)

    def write(self, form: str | None, path: str | None) -> None:
        """The same, with the notes as they are."""
        suffix = Path(path or "").suffix.lower()[1:]
        if form is None and suffix in ("xls", "xlsm", "ods", "html", "pdf", "tsv"):
            raise ReservingError(f"{path} can't be written. Use .xlsx, .csv, .json or .txt.")
        form = form or (suffix if suffix in ("csv", "json", "xlsx") else "text")
        reading = "; ".join(f"{name}: {value}" for name, value in self.source.items())
        if form == "xlsx" and path is None:
            raise ReservingError("A workbook needs a file. Give -o results.xlsx.")
        warnings = [note for note in self.summary.notes if is_warning(note)]
        if path is None and form != "text":  # a doubt on the data comes before the figures
            _warn(note for note in warnings if is_doubt(note))
            warnings = [note for note in warnings if not is_doubt(note)]
        if form == "xlsx" and path is not None:
            summary = replace(self.summary, facts={**self.summary.facts, "Data": reading})
            write_file(path, workbook_of(summary, self.tables))
        else:
            text = wrapped(f"Read {reading}")
            text += f"\n\n{self.summary}\n"
            if form != "text":
                text = as_csv(self.tables[self.main]) if form == "csv" else self._json()
            if path is None:
                sys.stdout.write(text)
            else:
                write_file(path, text.encode("utf-8-sig" if form == "csv" else "utf-8"))
        if path is not None or form == "csv":
            print(f"Read {reading}", file=sys.stderr)
        if path is not None or form != "text":
            _warn(warnings)


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Warning: {note}", file=sys.stderr)
