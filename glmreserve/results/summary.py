"""Facts, tables and notes, shown as text in a terminal and as HTML in a notebook."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

from glmreserve.io.export import as_workbook, write_file
from glmreserve.notes import is_doubt, is_warning
from glmreserve.results.display import as_html, as_lines, wrapped


def _headed(note: str) -> str:
    """Put "Warning" or "Note" before a note."""
    return f"{_heading(note)}: {note}"


def _heading(note: str) -> str:
    """Give the word that a note is shown under."""
    return "Warning" if is_warning(note) else "Note"


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A titled account of a result. Print it, or show it in a notebook."""

    title: str
    facts: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame]
    notes: Sequence[str] = ()

    @property
    def _first_notes(self) -> list[str]:
        """The warnings on how the data were read, which are shown before any figure."""
        return [note for note in self.notes if is_doubt(note)]

    @property
    def _last_notes(self) -> list[str]:
        """The other notes, which are shown after the figures."""
        return [note for note in self.notes if not is_doubt(note)]

    def _sheets(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """Make a table of the facts and the notes, and put it before other `tables`."""
        rows = [("Title", self.title)]
        rows += [(_heading(note), str(note)) for note in self._first_notes]
        rows += self.facts.items()
        rows += [(_heading(note), str(note)) for note in self._last_notes]
        first = pd.DataFrame(rows, columns=["item", "value"]).set_index("item")
        return {"summary": first, **tables}

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0)
        facts = [f"{name:<{width}}  {value}" for name, value in self.facts.items()]
        blocks = [wrapped(_headed(note)) for note in self._first_notes]
        blocks.append("\n".join([self.title, "=" * len(self.title), *facts]))
        blocks += [f"{name}\n{as_lines(table)}" for name, table in self.tables.items()]
        blocks += [wrapped(_headed(note)) for note in self._last_notes]
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        left = ' style="text-align: left"'
        facts = "".join(
            f"<tr><th{left}>{escape(name)}</th><td{left}>{escape(value)}</td></tr>"
            for name, value in self.facts.items()
        )
        parts = [f"<h3>{escape(self.title)}</h3>"]
        parts += [f"<p><b>{escape(_headed(note))}</b></p>" for note in self._first_notes]
        parts.append(f'<table class="facts">{facts}</table>')
        for name, table in self.tables.items():
            parts.append(f"<h4>{escape(name)}</h4>{as_html(table)}")
        parts += [f"<p>{escape(_headed(note))}</p>" for note in self._last_notes]
        return f"<div>{''.join(parts)}</div>"


def workbook_of(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> bytes:
    """Make an xlsx file of some tables, with the facts and the notes on its first sheet."""
    return as_workbook(summary._sheets(tables))


class Exported:
    """A result with a summary and tables."""

    def summary(self) -> Summary:
        """Give the main figures and tables."""
        raise NotImplementedError

    def _sheets(self) -> Mapping[str, pd.DataFrame]:
        """Give the tables to export, by the names of their sheets."""
        return self.summary().tables

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write an xlsx workbook: the summary with every note, and then one sheet per table.

        Parameters
        ----------
        path : str or path
            An existing file is replaced, and only if all goes well.
        """
        write_file(path, workbook_of(self.summary(), self._sheets()))


class Summarised(Exported):
    """A result that shows itself as its summary."""

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
