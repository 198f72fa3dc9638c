"""Facts, tables and notes, shown as text in a terminal and as HTML in a notebook."""

import html
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from glmreserve.io.export import as_workbook, write_file
from glmreserve.notes import is_doubt, is_warning
from glmreserve.results.display import as_html, as_lines, wrapped


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A titled account of a result. Print it, or show it in a notebook."""

    title: str
    facts: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame]
    notes: Sequence[str] = ()

    def _sheets(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """The facts and the notes as a first table, before others."""
        doubts, rest = ([text.split(": ", 1) for text in self._remarks(x)] for x in (True, False))
        lines = [*doubts, *self.facts.items(), *rest]
        first = pd.DataFrame([("Title", self.title), *lines], columns=["item", "value"])
        return {"summary": first.set_index("item"), **tables}

    def _remarks(self, doubts: bool) -> list[str]:
        """The `doubts` on the data, which come before the figures, or the other notes."""
        notes = [note for note in self.notes if is_doubt(note) == doubts]
        return [f"{'Warning' if is_warning(n) else 'Note'}: {n}" for n in notes]

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0)
        facts = [f"{name:<{width}}  {value}" for name, value in self.facts.items()]
        blocks = ["\n".join([self.title, "=" * len(self.title), *facts])]
        for name, table in self.tables.items():
            blocks.append(f"{name}\n{as_lines(table)}")
        doubts, rest = ([wrapped(text) for text in self._remarks(first)] for first in (True, False))
        return "\n\n".join([*doubts, *blocks, *rest])

    def _repr_html_(self) -> str:
        safe = html.escape
        left = ' style="text-align: left"'
        facts = "".join(
            f"<tr><th{left}>{safe(name)}</th><td{left}>{safe(value)}</td></tr>"
            for name, value in self.facts.items()
        )
        doubts = [f"<p><b>{safe(text)}</b></p>" for text in self._remarks(True)]
        parts = [f"<h3>{safe(self.title)}</h3>", *doubts, f'<table class="facts">{facts}</table>']
        parts += [f"<h4>{safe(name)}</h4>{as_html(table)}" for name, table in self.tables.items()]
        parts += [f"<p>{safe(text)}</p>" for text in self._remarks(False)]
        return f"<div>{''.join(parts)}</div>"


def workbook_of(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> bytes:
    """An xlsx file with the facts and the notes on its first sheet."""
    return as_workbook(summary._sheets(tables))


class Exported:
    """A result with a summary and tables."""

    def summary(self) -> Summary:
        """The main figures and tables."""
        raise NotImplementedError

    def _sheets(self) -> Mapping[str, pd.DataFrame]:
        """The tables to export."""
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
